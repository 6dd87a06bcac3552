"""Check that a recording's amplitudes are those of EEG, and suggest a `unit` if they are not."""

import json

import numpy as np

from mibuilder.core.arrays import Mask, Matrix
from mibuilder.core.decisions import DecisionLog
from mibuilder.core.errors import BrokenRecording
from mibuilder.core.records import Recording
from mibuilder.formats.units import microvolts, nearest_unit

PLAUSIBLE_MICROVOLTS = (0.2, 2000.0)
"""Limits on the typical channel's amplitude without mains hum, from very quiet to very noisy."""
_USUAL_MICROVOLTS = (2.0, 200.0)  # outside it, a unit 1000 times off would be plausible too
_TYPICAL_MICROVOLTS = 20.0
_FAR_APART = 30  # ratio to the typical channel that drops one of implausible amplitude
_OTHER_UNIT = 200  # the same for an amplitude that is only unusual; a wrong unit gives about 1000
_COUNTS = "If they are an amplifier's counts, give the size of one, as in `unit: 0.02235 uV`"


def check_amplitudes(recording: Recording, spreads: Matrix, log: DecisionLog) -> Mask:
    """Check (stretches, channels) amplitudes, and return the channels that cannot be EEG.

    Raises BrokenRecording if even the typical channel cannot be EEG.
    """
    if not (spreads > 0).any():
        raise BrokenRecording("flat", "its channels hardly ever change")
    # Not the median, which lies between the two if half of the channels have another unit.
    typical = float(np.quantile(spreads[spreads > 0], 0.5, method="lower"))
    if not _is_plausible(typical):
        raise BrokenRecording("implausible_amplitude", _implausible(recording, typical))
    if doubt := _doubt(recording, typical):
        log.note(
            "recording", recording.origin, "flagged", "doubtful_amplitude", doubt, score=typical
        )
    return _out_of_scale(recording, np.median(spreads, axis=0), typical, log)


def _is_plausible(size: float) -> bool:
    return PLAUSIBLE_MICROVOLTS[0] <= size <= PLAUSIBLE_MICROVOLTS[1]


def _implausible(recording: Recording, typical: float) -> str:
    low, high = PLAUSIBLE_MICROVOLTS
    seen = f"{_seen(recording, typical)}, but EEG lies between {low:g} and {high:g} µV"
    if _is_plausible(own := _by_its_header(recording, typical)):
        return f"{seen}. {_leave_it_out(recording, own)}"
    unit, size = nearest_unit(typical, recording.stored_unit, _TYPICAL_MICROVOLTS)
    if not _is_plausible(size):
        return f"{seen}, and no usual `unit` would fix that. {_COUNTS}"
    remedy = f"{seen}. {_if_in(recording, unit, size)}"
    return f"{remedy}. {_COUNTS}" if unit == "nV" or size > _USUAL_MICROVOLTS[1] else remedy


def _doubt(recording: Recording, typical: float) -> str:
    """Return why a plausible amplitude may still be a thousand times off, if it may."""
    if _USUAL_MICROVOLTS[0] <= typical <= _USUAL_MICROVOLTS[1]:
        return ""
    loud = typical > _TYPICAL_MICROVOLTS
    how = "large unless it is mostly noise" if loud else "small unless it was filtered"
    seen = f"{_seen(recording, typical)}, which for EEG is {how}"
    if recording.overridden_unit:
        own = _by_its_header(recording, typical)
        return f"{seen}. {_leave_it_out(recording, own)}" if _is_plausible(own) else seen
    unit, size = nearest_unit(typical, recording.stored_unit, typical * (1e-3 if loud else 1e3))
    # Noise and counts are common and nanovolts are not, and `unit: nV` would hide the noise.
    is_likely = unit != recording.stored_unit and not unit.endswith("nV")
    remedies = [_if_in(recording, unit, size)] if is_likely else []
    return ". ".join([seen, "It is stored as read", *remedies, *([_COUNTS] if loud else [])])


def _seen(recording: Recording, typical: float) -> str:
    unit = recording.stored_unit
    if recording.overridden_unit:
        unit += " as the recipe says"
    elif unit == "V":
        unit += " (its header says so, or names no unit)"
    return f"read as {unit}, its typical amplitude is {typical:.3g} µV"


def _by_its_header(recording: Recording, typical: float) -> float:
    header = recording.overridden_unit or recording.stored_unit
    return typical * microvolts(header) / microvolts(recording.stored_unit)


def _leave_it_out(recording: Recording, size: float) -> str:
    return (
        f"Its header's {recording.overridden_unit} would give {size:.3g} µV. If that is right, "
        f"remove `unit`, or keep it for the other files with {_beside(recording)}"
    )


def _if_in(recording: Recording, unit: str, size: float) -> str:
    start = f"If its numbers are in {unit}, which gives {size:.3g} µV,"
    if recording.overridden_unit:
        return f"{start} write `unit: {unit}`, or for this file alone {_beside(recording, unit)}"
    alone = _line({recording.origin.recording: unit})
    return f"{start} add `unit: {unit}` to the source, or for this file alone {alone}"


def _beside(recording: Recording, unit: str | None = None) -> str:
    own = unit or recording.overridden_unit or recording.stored_unit
    return _line({"*": recording.stored_unit, recording.origin.recording: own})


def _line(units: dict[str, str]) -> str:
    pairs = (
        f"{key if key.isalnum() else json.dumps(key, ensure_ascii=False)}: {unit}"
        for key, unit in units.items()
    )
    return f"`unit: {{{', '.join(pairs)}}}`"


def _out_of_scale(recording: Recording, sizes: Matrix, typical: float, log: DecisionLog) -> Mask:
    """Find channels whose amplitude suggests another unit. Flat ones are left to the steps."""
    (least, most), (low, high) = PLAUSIBLE_MICROVOLTS, _USUAL_MICROVOLTS
    upper = min(max(most, _FAR_APART * typical), max(high, _OTHER_UNIT * typical))
    lower = max(min(least, typical / _FAR_APART), min(low, typical / _OTHER_UNIT))
    odd: Mask = (sizes > upper) | ((sizes > 0) & (sizes < lower))
    found = {recording.channels[i]: float(sizes[i]) for i in np.flatnonzero(odd)}
    likely = {n: nearest_unit(size, recording.unit_of(n), typical) for n, size in found.items()}
    fixes = {name: unit for name, (unit, size) in likely.items() if lower <= size <= upper}
    line = _line(({"*": recording.stored_unit} if recording.overridden_unit else {}) | fixes)
    for name, size in found.items():
        detail = (
            f"read as {recording.unit_of(name)}, its amplitude is {size:.3g} µV while the other "
            f"channels have {typical:.3g} µV, so it is treated as a bad channel"
        )
        if name in fixes:
            detail += f". If it is not broken but in {fixes[name]}, write {line} in the source"
        log.note(
            "channel",
            recording.origin,
            "dropped",
            "implausible_amplitude",
            detail,
            item=name,
            score=size,
            threshold=upper if size > upper else lower,
        )
    return odd
