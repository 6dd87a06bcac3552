"""Units of voltage, and what size EEG has."""

from typing import Literal

Unit = Literal["V", "mV", "uV", "nV"]
MICROVOLTS: dict[str, float] = {"V": 1e6, "mV": 1e3, "uV": 1.0, "nV": 1e-3}

PLAUSIBLE_MICROVOLTS = (0.2, 2000.0)
"""The typical channel's spread: from the quietest EEG to EEG buried in mains noise."""
_TYPICAL_MICROVOLTS = 20.0

_SPELLINGS = {
    **dict.fromkeys(["v", "volt", "volts"], "V"),
    **dict.fromkeys(["mv", "millivolt", "millivolts"], "mV"),
    **dict.fromkeys(["uv", "\u03bcv", "microv", "microvolt", "microvolts"], "uV"),
    "\x83\xeav": "uV",  # Shift JIS, read as Latin-1
    **dict.fromkeys(["nv", "nanovolt", "nanovolts"], "nV"),
}


def parse_unit(text: str) -> str | None:
    """Return the unit that a header's text stands for, or None."""
    return _SPELLINGS.get(text.strip().casefold())


def likely_unit(microvolts: float, assumed: str) -> str | None:
    """Return the unit in which numbers that gave this amplitude would be EEG, if there is one."""
    low, high = PLAUSIBLE_MICROVOLTS
    ratios = {
        unit: max(size / _TYPICAL_MICROVOLTS, _TYPICAL_MICROVOLTS / size)
        for unit, scale in MICROVOLTS.items()
        if low <= (size := microvolts * scale / MICROVOLTS[assumed]) <= high
    }
    return min(ratios, key=ratios.__getitem__, default=None)
