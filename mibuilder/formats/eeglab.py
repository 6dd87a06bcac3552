"""EEGLAB's datasets, continuous or epoched.

MNE's reader keeps one event of each epoch and forgets where in the epoch it was. The tests
compare this reader with it.

In an epoched dataset that MNE exported, most events are misplaced: its writer, eeglabio, adds the
uncut recording's annotations at their uncut times, so they land in unrelated epochs. Before version
0.1.4 it also misplaced the epochs' own events.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mibuilder.core.errors import BrokenRecording
from mibuilder.formats.epochs import EpochedFile, EpochEvent
from mibuilder.formats.flat import FlatFile, Loaded, OnDisk, Store
from mibuilder.formats.matlab import read_variables
from mibuilder.formats.native import (
    MOST_CHANNELS,
    MOST_EPOCHS,
    MOST_EVENTS,
    Channel,
    Event,
    NativeFile,
    as_position,
    require_at_most,
    require_rate,
    too_short,
)
from mibuilder.formats.siblings import (
    has_other_header,
    missing_data,
    named_file,
    names_beside,
    own_file,
)

Struct = Mapping[str, Any]

_FIELDS = ("nbchan", "pnts", "trials", "srate", "xmin", "data", "chanlocs", "chaninfo", "event")
_LARGE_FIELDS = ("icaact", "urevent", "epoch", "times", "etc", "reject", "stats", "dipfit")
_DATA_SUFFIXES = (".fdt", ".dat")
_NOT_EEG = ("eog", "heog", "veog", "ecg", "ekg", "emg", "misc", "stim", "trig", "resp", "gsr")
_NOT_SCALP = ("meg", "mag", "grad", "seeg", "ecog", "dbs", "fid", "bio", "temp", "aux", "acc")
_NOSES = {"+X": (1, 0), "+Y": (0, 1), "-X": (-1, 0), "-Y": (0, -1)}
_FARTHEST_CUE = 60  # seconds outside its epoch
_EEGLABS_OWN = ("filename", "history", "chaninfo", "version")
"""EEGLAB gives every dataset these fields, and eeglabio none of them."""
_EEGLABIO_VARIABLES = {"setname", "ref", "xmax", "icaweights"}
_EEGLABIO_EVENT = ["type", "latency", "duration", "epoch"]
_FILLER = "dummy"


class _Mark(NamedTuple):
    sample: float
    """From the first sample of the first epoch."""
    duration: float
    code: str


def open_eeglab(path: Path) -> NativeFile:
    eeg = _dataset(path)
    rate = _number(eeg["srate"]) or 0.0
    require_rate(rate)
    count, size, epochs = (_count(eeg, key) for key in ("nbchan", "pnts", "trials"))
    require_at_most(count, MOST_CHANNELS, "channels")
    require_at_most(epochs, MOST_EPOCHS, "epochs")
    store = _samples(path, eeg["data"], count, size * epochs, rate)
    channels = _channels(eeg, count, rate)
    rows = _rows(eeg.get("event"), "latency")
    require_at_most(len(rows), MOST_EVENTS, "events")
    timed = [(at - 1, row) for row in rows if (at := _number(row["latency"])) is not None]
    zero = -(_number(eeg.get("xmin")) or 0.0) * rate
    if _is_from_mne(eeg, rows):
        marks = [_Mark(at, _seconds(row, rate), _code(row)) for at, row in timed]
        placed = _own_events(marks, size, epochs, zero)
    elif epochs == 1:
        events = [Event(at / rate, _seconds(row, rate), _code(row)) for at, row in timed]
        return FlatFile(channels, store, events)
    else:
        placed = [event for at, row in timed if (event := _in_epoch(at, row, size, epochs, rate))]
    return EpochedFile(FlatFile(channels, store, []), size, zero, placed)


def eeglab_companions(path: Path, siblings: Collection[str]) -> list[str]:
    if own := own_file(path, _DATA_SUFFIXES, siblings):
        return [own]
    # A renamed .set still names its old data file inside, but opening every .set is too slow for a
    # listing. Return all data files that have no .set of their own.
    data = (name for name in siblings if name.lower().endswith(_DATA_SUFFIXES))
    return sorted(name for name in data if not has_other_header(name, path, siblings))


def _dataset(path: Path) -> Struct:
    """Since 2021, EEGLAB saves the fields as variables; before, as one struct."""
    # These show which program wrote the file.
    telling = (*_EEGLABS_OWN, *sorted(_EEGLABIO_VARIABLES))
    eeg = read_variables(path, ("EEG", *_FIELDS, *telling), _LARGE_FIELDS)
    while isinstance(eeg.get("EEG"), dict):
        eeg = eeg["EEG"]
    if missing := [key for key in ("data", "srate", "nbchan", "pnts") if key not in eeg]:
        raise BrokenRecording(
            "unreadable",
            f"it is a MATLAB file, but no single EEGLAB dataset: it lacks {missing[0]}",
        )
    return eeg


def _samples(path: Path, data: Any, channels: int, samples: int, rate: float) -> Store:
    if isinstance(data, str):
        return _data_file(path, data, channels, samples, rate)
    if not isinstance(data, np.ndarray) or data.dtype.kind not in "fiu" or not data.size:
        raise BrokenRecording("empty", "it holds a header and no signal")
    if channels > 1 and data.shape[:1] != (channels,):
        raise BrokenRecording(
            "unreadable", f"it gives {channels} channels, but its data has the shape {data.shape}"
        )
    _require_samples(data.size / channels, samples, rate, "it")
    return Loaded(data.reshape(channels, samples, order="F"))


def _data_file(path: Path, stated: str, channels: int, samples: int, rate: float) -> Store:
    siblings = set(names_beside(path))
    name = own_file(path, _DATA_SUFFIXES, siblings)
    if not name:
        name = named_file(stated, siblings)
        if name not in eeglab_companions(path, siblings) or not name:
            raise missing_data(path, ".fdt", name)
    data = path.with_name(name)
    _require_samples(data.stat().st_size / 4 / channels, samples, rate, name)
    return OnDisk(data, np.dtype("<f4"), channels, samples, data.suffix.lower() == ".dat")


def _require_samples(held: float, promised: int, rate: float, where: str) -> None:
    if held < promised:
        raise too_short(promised / rate, held / rate, where)
    if held > promised:
        raise BrokenRecording(
            "unreadable",
            f"its header describes {promised / rate:g} s, but {where} holds {held / rate:g} s, "
            "so they do not belong together. Save it again from EEGLAB",
        )


def _channels(eeg: Struct, count: int, rate: float) -> list[Channel]:
    rows = _rows(eeg.get("chanlocs"), "labels") or [{}] * count
    if len(rows) != count:
        raise BrokenRecording(
            "unreadable", f"it has {count} channels, but names and places for {len(rows)}"
        )
    info = eeg.get("chaninfo")
    nose = _text(info.get("nosedir")).upper() if isinstance(info, dict) else ""
    return [
        Channel(
            _text(row.get("labels")) or f"EEG {i:03d}",
            rate,
            "uV",
            not _text(row.get("type")).lower().startswith((*_NOT_EEG, *_NOT_SCALP)),
            position=_position(row, *_NOSES.get(nose, _NOSES["+X"])),
            typed_eog="eog" in _text(row.get("type")).lower(),
        )
        for i, row in enumerate(rows)
    ]


def _position(row: Struct, nose_x: int, nose_y: int) -> tuple[float, float, float] | None:
    x, y, z = (_number(row.get(axis)) for axis in "XYZ")
    if x is None or y is None or z is None:
        return None
    return as_position(x * nose_y - y * nose_x, x * nose_x + y * nose_y, z)


def _in_epoch(at: float, row: Struct, size: int, epochs: int, rate: float) -> EpochEvent | None:
    """Place an event by its `epoch` field if it has one, since an epoch may begin after its cue."""
    stated = _number(row.get("epoch"))
    epoch = int(stated) - 1 if stated else math.floor((at + 0.25) / size)
    sample, code = at - epoch * size, _code(row)
    if code == "boundary" and not 0 < sample < size - 1:
        return None
    if not 0 <= epoch < epochs or not -_FARTHEST_CUE < sample / rate < size / rate + _FARTHEST_CUE:
        raise BrokenRecording(
            "unreadable",
            f"an event at sample {at + 1:g} lies far from its epoch. Run eeg_checkset on it",
        )
    return EpochEvent(epoch, sample, _seconds(row, rate), code, _number(row.get("urevent")))


def _rows(structs: Any, key: str) -> list[Struct]:
    """Return an array of structs, which is read as lists by field, or as one bare struct."""
    if isinstance(structs, list):
        return [row for row in structs if isinstance(row, dict) and key in row]
    if not isinstance(structs, dict) or key not in structs:
        return []
    if not _is_column(structs[key]):
        return [structs]
    count = len(structs[key])
    columns = {k: v for k, v in structs.items() if _is_column(v) and len(v) == count}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _is_column(value: Any) -> bool:
    return isinstance(value, list) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _count(eeg: Struct, key: str) -> int:
    value = _number(eeg.get(key, 1))
    if value is None or value < 1 or not value.is_integer():
        raise BrokenRecording("unreadable", f"its {key} is not a whole number above 0")
    return int(value)


def _seconds(event: Struct, rate: float) -> float:
    return max(0.0, _number(event.get("duration")) or 0.0) / rate


def _code(event: Struct) -> str:
    """EEGLAB writes a boundary as -99 where the types are numbers."""
    code = _text(event.get("type"))
    return "boundary" if code == "-99" else code


def _text(value: Any) -> str:
    if isinstance(value, list) and len(value) == 1:
        return _text(value[0])
    if isinstance(value, str):
        return value.strip(" \0")
    number = _number(value)
    return "" if number is None else f"{number:.15g}"


def _number(value: Any) -> float | None:
    """Return None for an empty field, NaN, and whatever else is not one number."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, int | float | np.integer | np.floating) and math.isfinite(value):
        return float(value)
    return None


def _is_from_mne(eeg: Struct, events: Sequence[Struct]) -> bool:
    has_its_events = bool(events) and list(events[0]) == _EEGLABIO_EVENT
    keys = eeg.keys()
    return has_its_events and keys >= _EEGLABIO_VARIABLES and keys.isdisjoint(_EEGLABS_OWN)


def _own_events(marks: Sequence[_Mark], size: int, epochs: int, zero: float) -> list[EpochEvent]:
    """Return the one event that each epoch was cut around, at the epoch's time 0."""
    instants = [mark for mark in marks if not mark.duration and mark.code != _FILLER]
    if len(instants) == epochs:  # every epoch's own event is present, and they are in order
        codes = [mark.code for mark in instants]
    else:
        codes = _at_time_zero(instants, size, epochs, min(max(round(zero), 0), size - 1))
    return [EpochEvent(epoch, round(zero), 0.0, code) for epoch, code in enumerate(codes)]


def _at_time_zero(marks: Sequence[_Mark], size: int, epochs: int, zero: int) -> list[str]:
    codes = defaultdict(set)
    for mark in marks:
        codes[mark.sample].add(mark.code)
    found = [codes[epoch * size + zero] for epoch in range(epochs)]
    if any(len(here) != 1 for here in found):
        raise BrokenRecording(
            "unreadable",
            "MNE exported it with the uncut recording's annotations, which cannot be told from "
            "its epochs' own events. Save the epochs as FIF, or call "
            "`epochs.set_annotations(None)` before exporting them",
        )
    return [here.pop() for here in found]
