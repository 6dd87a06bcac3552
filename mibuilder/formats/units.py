"""Units of voltage, as headers and recipes write them."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator

from mibuilder.core.records import Recording
from mibuilder.core.vocabulary.montage import electrode
from mibuilder.dsp.signals import Scaled

MICROVOLTS: dict[str, float] = {"V": 1e6, "mV": 1e3, "uV": 1.0, "nV": 1e-3}

# Only the micro sign is outside ASCII, so a garbled prefix must have been a micro sign.
_PREFIXES = {"V": "", "mV": "m|mill?i", "uV": r"u|mu|mk|mi[ck]ro|[^\0->@-~]{1,6}", "nV": "n|nano"}
_SPELLINGS = {
    unit: re.compile(rf"(?:{prefix})[ _-]?v(?:olts?)?", re.IGNORECASE)
    for unit, prefix in _PREFIXES.items()
}
_SIZED = re.compile(r"(?:(\d*[.,]?\d+(?:e[+-]?\d+)?)\s*)?(\D+)", re.IGNORECASE)
_SIZES = (1e-12, 1e12)
_CONVERTED_TWICE = ("1000 V", "1000000 V", "0.001 nV", "1e-06 nV")


def parse_unit(text: str) -> str | None:
    """Return the unit that a header's text stands for, or None."""
    bare = text.strip(" \t\0\xa0()[]")
    return next((unit for unit, spelling in _SPELLINGS.items() if spelling.fullmatch(bare)), None)


def microvolts(unit: str) -> float:
    """Return the size of a unit such as `mV` or `0.02235 uV`."""
    factor, _, name = unit.rpartition(" ")
    return float(factor or 1) * MICROVOLTS[name]


def _standard(given: object) -> str:
    match = _SIZED.fullmatch(given.strip()) if isinstance(given, str) else None
    if not match or not (name := parse_unit(match[2])):
        raise ValueError(
            "that is not a unit. Use V, mV, uV or nV, or the size of one of the amplifier's "
            "counts, such as 0.02235 uV"
        )
    factor = float((match[1] or "1").replace(",", "."))
    if not _SIZES[0] <= factor <= _SIZES[1]:
        raise ValueError(f"no amplifier counts in steps of {given}. Give the size of one count")
    return name if factor == 1 else f"{factor:.12g} {name}"


def standard_setting(given: object) -> object:
    if isinstance(given, Mapping):
        return {electrode(str(key)) or str(key): _standard(unit) for key, unit in given.items()}
    return _standard(given)


UnitSetting = Annotated[str | dict[str, str], BeforeValidator(standard_setting)]
"""One unit for everything, or one for each of some recordings and electrodes."""


def is_channel(key: str) -> bool:
    """Return whether a key of `unit` is a channel's name in the dataset, rather than a path."""
    return key.startswith("#") or electrode(key) is not None


def is_meant(key: str, recording: str) -> bool:
    """Return whether a key of `unit` matches the end of the recording's path, or a folder in it."""
    path, pattern = (text.replace("\\", "/").removeprefix("./") for text in (recording, key))
    pattern = pattern.rstrip("/").replace("[", "[[]")
    return any(fnmatchcase(f"/{path}", f"*/{pattern}{below}") for below in ("", "/*"))


def in_unit(recording: Recording, unit: str | Mapping[str, str] | None) -> Recording:
    """Rescale the recording as if it were stored in `unit`. Doing so again changes nothing."""
    given = {"*": unit} if isinstance(unit, str) else dict(unit or {})
    given = {key: text for key, text in given.items() if text.rpartition(" ")[2] in MICROVOLTS}
    files = [k for k in given if not is_channel(k) and is_meant(k, recording.origin.recording)]
    whole = given[max(files, key=lambda key: (len(key), key))] if files else None
    old = [recording.unit_of(name) for name in recording.channels]
    new = [given.get(name, whole or own) for name, own in zip(recording.channels, old, strict=True)]
    if new == old:
        return recording
    factors = np.array([[microvolts(a) / microvolts(b)] for a, b in zip(new, old, strict=True)])
    usual = whole or recording.stored_unit
    return replace(
        recording,
        pieces=tuple(replace(p, signal=Scaled(p.signal, factors)) for p in recording.pieces),
        stored_unit=usual,
        other_units={
            n: own for n, own in zip(recording.channels, new, strict=True) if own != usual
        },
        overridden_unit=recording.overridden_unit
        or (None if usual == recording.stored_unit else recording.stored_unit),
    )


def nearest_unit(size: float, assumed: str, expected: float) -> tuple[str, float]:
    """Return the unit that brings `size` µV nearest to `expected`, and the size it then has."""
    units = (*MICROVOLTS, *_CONVERTED_TWICE)
    sizes = {unit: size * microvolts(unit) / microvolts(assumed) for unit in units}
    return min(sizes.items(), key=lambda item: abs(math.log(item[1] / expected)))
