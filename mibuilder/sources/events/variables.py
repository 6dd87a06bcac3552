"""Events from an array file's variables, or from a file that lists a label for each trial."""

from collections.abc import Mapping
from pathlib import Path
from typing import NoReturn

import numpy as np

from mibuilder.core.encodings import TextError
from mibuilder.core.errors import BrokenRecording, some
from mibuilder.formats.arrays.codes import code_texts, held_events
from mibuilder.formats.csv.tables import read_table
from mibuilder.formats.native import Event
from mibuilder.formats.readers import ARRAY_SUFFIXES
from mibuilder.sources.events.columns import CODES, NAMES, ONSETS, columns_like
from mibuilder.sources.events.selection import EventChoice, FoundEvents, Tables
from mibuilder.sources.events.settings import EventSettings, table_settings
from mibuilder.sources.events.times import TimeAxis

_Vectors = Mapping[str, np.ndarray]


def named_variables(choice: EventChoice, tables: Tables) -> FoundEvents | None:
    """Return a code for each onset, or else for each trial or sample; None if none is named."""
    if choice.setting is None or not (settings := table_settings(choice.setting)):
        return None
    if not settings.table and settings.code:
        own = choice.file.variables
        if settings.code in own or (own and not tables.paths):
            return _events(own, settings, choice.axis)
    if len(tables.paths) != 1:
        return None
    (path,) = tables.paths
    try:
        if path.name.lower().endswith(ARRAY_SUFFIXES):
            vectors = _in_array_file(path)
        elif choice.file.epoching and not settings.onset:
            vectors = _in_list(path, choice)
        else:
            return None
        return (
            _events(vectors, settings, choice.axis)._replace(table=path.name) if vectors else None
        )
    except BrokenRecording as fault:
        raise BrokenRecording(fault.reason, f"{path.name}: {fault.detail}") from fault
    except TextError as fault:
        raise BrokenRecording("bad_event_table", fault.within(path.name)) from fault


def _in_array_file(path: Path) -> _Vectors:
    from mibuilder.formats.arrays.recording import event_vectors
    from mibuilder.formats.arrays.variables import load_variables

    vectors = event_vectors(load_variables(path)[0])
    if not vectors:
        raise BrokenRecording("bad_event_table", "it holds no vector of labels or onsets")
    # A .npy file has no names, so its columns are known by their numbers alone.
    return {name.removeprefix("array."): vector for name, vector in vectors.items()}


def _in_list(path: Path, choice: EventChoice) -> _Vectors:
    """Return the columns of a table without times, or nothing if it has times."""
    table = read_table(path, NAMES, choice.labels)
    trials = len(choice.file.trial_onsets())
    cells = [cell for row in (table.header, *(row.cells for row in table.rows)) for cell in row]
    if len(table.rows) == 1 and not table.header:
        return {"1": np.array(cells)}
    if len(cells) == len(table.rows) + bool(table.header):
        # In a list of words, the first label may have been taken for a header.
        has_header = bool(table.header) and not (len(cells) == trials and cells[0] in cells[1:])
        return {cells[0] if has_header else "1": np.array(cells[has_header:])}
    if not table.header or columns_like(table.header, ONSETS):
        return {}
    names = [table.header[i] for i in columns_like(table.header, CODES)]
    is_named = (table_settings(choice.setting) or EventSettings()).code or len(names) != 1
    return {
        name: np.array([text or "" for text in table.texts(table.column(name))])
        for name in (table.header if is_named else names)
    }


def _events(vectors: _Vectors, settings: EventSettings, axis: TimeAxis) -> FoundEvents:
    lists = [name for name, vector in vectors.items() if vector.ndim]
    name = settings.code or (lists[0] if len(lists) == 1 else "")
    if name not in vectors:
        _ask_for("code", name, vectors)
    codes = np.atleast_1d(vectors[name])
    if settings.onset:
        onsets = _onsets(_numbers(vectors, "onset", settings.onset, len(codes)), settings, axis)
    elif axis.file.epoching:
        onsets = axis.file.trial_onsets()
        _require_as_many(name, len(codes), len(onsets), "trials")
    else:
        _require_as_many(name, len(codes), axis.pieces[0].signal.samples, "samples")
        return FoundEvents(held_events(codes, axis.rate), name)
    lengths = np.zeros(len(codes))
    if settings.duration and settings.unit:
        durations = _numbers(vectors, "duration", settings.duration, len(codes))
        lengths = axis.lengths(durations, settings.unit)
    return FoundEvents(list(map(Event, onsets, lengths.tolist(), code_texts(codes))), name)


def _onsets(times: np.ndarray, settings: EventSettings, axis: TimeAxis) -> list[float]:
    from mibuilder.formats.arrays.recording import sample_times

    stamps = sample_times(axis.file.variables, axis.pieces[0].signal.samples)
    has_clock = stamps is not None or axis.first_stamp is not None
    if settings.unit is None or (settings.unit == "clock" and not has_clock):
        clock = ". If it is on the same clock as the samples' time stamps, add `unit: clock`"
        raise BrokenRecording(
            "bad_event_table",
            f"the unit of its variable {settings.onset} is unknown. Under `events`, add `unit: "
            "samples_from_1` if it counts as MATLAB does, `unit: samples` if it counts from 0, "
            "or `unit: seconds` if it counts from the first sample" + clock * has_clock,
        )
    if settings.unit == "clock" and stamps is not None:
        rows = np.arange(len(stamps))
        onsets = np.interp(times, stamps, rows, left=-axis.rate, right=len(rows)) / axis.rate
    else:
        onsets = axis.onsets(times, settings.unit)
    if 2 * axis.outside(onsets) > len(times):
        raise BrokenRecording(
            "bad_event_table",
            f"read as {settings.unit}, most of {settings.onset} lies outside the recording. Check "
            "`events.unit`",
        )
    return [float(onset) for onset in onsets]


def _numbers(vectors: _Vectors, key: str, name: str, count: int) -> np.ndarray:
    values = np.atleast_1d(vectors.get(name, np.array("")))
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        _ask_for(key, name, vectors)
    _require_as_many(name, len(values), count, "codes")
    return values.astype(float)


def _ask_for(key: str, name: str, vectors: _Vectors) -> NoReturn:
    kind = "labels" if key == "code" else "numbers"
    cause = f"it has no vector of {kind} named {name}" if name else "its labels are not named"
    sizes = sorted(((v.size, n) for n, v in vectors.items() if v.ndim), key=lambda one: -one[0])
    listed = some((f"{other} ({size:,})" for size, other in sizes), 12) or "none"
    raise BrokenRecording("bad_event_table", f"{cause}. Set `events.{key}` to one of: {listed}")


def _require_as_many(name: str, count: int, expected: int, things: str) -> None:
    if count != expected:
        raise BrokenRecording(
            "bad_event_table",
            f"its variable or column {name} has {count:,} values, but there are {expected:,} "
            f"{things}. Check what `events` names as `code` and `onset`",
        )
