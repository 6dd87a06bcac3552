"""Events from an array file's other variables, which `events` names like a table's columns."""

import numpy as np

from mibuilder.core.errors import BrokenRecording, some
from mibuilder.formats.arrays.codes import code_texts, held_events
from mibuilder.formats.native import Event, NativeFile
from mibuilder.sources.events.selection import FoundEvents
from mibuilder.sources.events.settings import EventSettings
from mibuilder.sources.events.times import TimeAxis


def named_variables(
    file: NativeFile, settings: str | EventSettings | None, axis: TimeAxis
) -> FoundEvents | None:
    """Return a code for each onset, or else for each trial or sample; None if none is named."""
    if not isinstance(settings, EventSettings) or settings.table:
        return None
    if not settings.code or settings.code not in file.variables:
        return None
    codes = np.atleast_1d(file.variables[settings.code])
    if settings.onset:
        onsets = _onsets(file, settings, axis, len(codes))
    elif file.epoching:
        onsets = file.trial_onsets()
        _require_as_many(settings.code, len(codes), len(onsets), "trials")
    else:
        _require_as_many(settings.code, len(codes), axis.pieces[0].signal.samples, "samples")
        return FoundEvents(held_events(codes, axis.rate), settings.code)
    lengths = np.zeros(len(codes))
    if settings.duration and settings.unit:
        lengths = axis.lengths(_numbers(file, settings.duration, len(codes)), settings.unit)
    return FoundEvents(list(map(Event, onsets, lengths.tolist(), code_texts(codes))), settings.code)


def _onsets(file: NativeFile, settings: EventSettings, axis: TimeAxis, count: int) -> list[float]:
    times = _numbers(file, str(settings.onset), count)
    if settings.unit in (None, "clock"):
        raise BrokenRecording(
            "bad_event_table",
            f"the unit of its variable {settings.onset} is unknown. Under `events`, add `unit: "
            "samples_from_1` if it counts as MATLAB does, `unit: samples` if it counts from 0, "
            "or `unit: seconds`",
        )
    onsets = axis.onsets(times, settings.unit)
    if 2 * axis.outside(onsets) > count:
        raise BrokenRecording(
            "bad_event_table",
            f"read as {settings.unit}, most of {settings.onset} lies outside the recording. Check "
            "`events.unit`",
        )
    return [float(onset) for onset in onsets]


def _numbers(file: NativeFile, name: str, count: int) -> np.ndarray:
    values = np.atleast_1d(file.variables.get(name, np.array("")))
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        raise BrokenRecording(
            "bad_event_table",
            f"it has no vector of numbers named {name}. Its variables: {some(file.variables, 12)}",
        )
    _require_as_many(name, len(values), count, "codes")
    return values.astype(float)


def _require_as_many(name: str, count: int, expected: int, things: str) -> None:
    if count != expected:
        raise BrokenRecording(
            "bad_event_table",
            f"its variable {name} has {count:,} values, but there are {expected:,} {things}. "
            "Check the variables that `events` names as `code` and `onset`",
        )
