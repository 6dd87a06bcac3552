"""Formats that MNE reads, and recordings that are already an MNE `Raw`."""

import errno
import math
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from mibuilder.core.arrays import Matrix, Samples
from mibuilder.core.errors import BrokenRecording, InputError
from mibuilder.core.records import Piece
from mibuilder.formats.biosemi import trigger_inputs
from mibuilder.formats.native import (
    MOST_CHANNELS,
    Channel,
    Decoded,
    Event,
    NativeFile,
    as_position,
    most_unpacked,
    require_at_most,
    require_rate,
)
from mibuilder.formats.recorders import ant_pauses, neuroscan_events, read_raw
from mibuilder.formats.units import MICROVOLTS, parse_unit

# MNE reads on after these warnings, with signal or cues missing.
_SIGNS_OF_TRUNCATION = (
    "Invalid tag with only",
    "outside data range",
    "Number of records from the header does not match the file size",
    "Split raw file detected but next file",
)
# ANT's recorder stops saving while it measures impedances or has lost the amplifier.
_ANT_STOPS = ("impedance", "BAD_disconnection", "Amplifier disconnected", "Amplifier reconnected")
_LACKING = re.compile(r"the module (\w+)\b[^,]* is needed")


@contextmanager
def blaming_the_file(folder: Path | None) -> Iterator[None]:
    """Turn a parser's exceptions into BrokenRecording. Disk and memory errors pass through."""
    try:
        yield
    except (BrokenRecording, MemoryError, ImportError):
        raise
    except Exception as error:
        missing = isinstance(error, FileNotFoundError)
        if isinstance(error, OSError) and not missing and error.errno not in (None, errno.EINVAL):
            raise
        text = " ".join(str(error).split())
        for prefix in (folder.resolve(), folder) if folder else ():
            text = text.replace(str(prefix), ".")
        reason = "missing_file" if missing else "unreadable"
        raise BrokenRecording(reason, f"{type(error).__name__}: {text[:300]}") from error


class MneFile(NativeFile):
    """An MNE `Raw`, wrapped so that `to_recording` and `with_cues` can take it.

    Args:
        raw: The recording.
        folder: The folder that it was read from, which is left out of error messages.
    """

    def __init__(self, raw: Any, folder: Path | None = None) -> None:
        self.raw = raw
        self.is_cropped = bool(raw.first_samp)
        self._folder = folder
        self._marks = raw.annotations
        self._pauses: list[int] = []
        self._types = raw.get_channel_types()
        rate, bads = float(raw.info["sfreq"]), set(raw.info["bads"])
        places = [as_position(*channel["loc"][:3]) for channel in raw.info["chs"]]
        if type(raw).__name__ == "RawCNT":  # these are places on Neuroscan's screen, not on a head
            places = [None] * len(places)
        self.channels = [
            Channel(
                label,
                rate,
                unit,
                kind == "eeg",
                label in bads,
                place if kind == "eeg" else None,
                typed_eog=kind == "eog",
            )
            for label, kind, unit, place in zip(
                raw.ch_names, self._types, _units(raw), places, strict=True
            )
        ]

    @classmethod
    def open(cls, path: Path) -> Self:
        with blaming_the_file(path.parent), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            raw = read_raw(path)
        # A valid EEGLAB set may have a boundary just outside its data; a short one fails to read.
        # Neuroscan marks the end of the signal, and keeps its events after all of it.
        signs = () if type(raw).__name__ in ("RawEEGLAB", "RawCNT") else _SIGNS_OF_TRUNCATION
        if any(sign in str(w.message) for w in caught for sign in signs):
            raise BrokenRecording(
                "truncated", "it is shorter than its header or its markers declare"
            )
        if raw.n_times == 0:
            raise BrokenRecording("empty", "it holds a header and no signal")
        file = cls(raw, path.parent)
        if type(raw).__name__ == "RawCNT":
            file._marks = neuroscan_events(path)
        if type(raw).__name__ == "RawANT":
            file._pauses = ant_pauses(path, int(raw.n_times))
        return file

    def annotations(self) -> list[Event]:
        # MNE counts annotations from the start of acquisition, which cropping leaves behind.
        marks, zero = self._marks, self.raw.first_time
        events = [
            Event(float(onset - zero), float(duration), str(text))
            for onset, duration, text in zip(
                marks.onset, marks.duration, marks.description, strict=True
            )
        ]
        if type(self.raw).__name__ != "RawANT":
            return events
        joins = {sample / self.channels[0].rate for sample in self._pauses}
        joins = joins or {event.onset for event in events if event.code in _ANT_STOPS}
        cues = [event for event in events if event.code not in _ANT_STOPS]
        return sorted([*cues, *(Event(join, 0.0, "boundary") for join in joins)])

    def triggers(self) -> list[Event]:
        picks = [i for i, kind in enumerate(self._types) if kind == "stim"]
        # If there is a combined channel as well as single trigger lines, only it carries the codes.
        summed = [i for i in picks if self.channels[i].label in ("STI101", "STI 014")]
        if not picks:
            return super().triggers()
        return [event for i in summed[:1] or picks for event in self.triggers_on(i)]

    def codes(self, index: int) -> list[Piece]:
        # MNE converts every channel to volts, except those that it recognises as trigger channels.
        in_volts = (
            1 if self._types[index] == "stim" else 1e6 / MICROVOLTS[self.channels[index].unit]
        )
        line = self._piece([index], np.array([in_volts]))
        return [trigger_inputs(line) if type(self.raw).__name__ == "RawBDF" else line]

    def pieces(self, indices: Sequence[int], units: Sequence[str]) -> list[Piece]:
        scale = [
            1e6 * MICROVOLTS[unit] / MICROVOLTS[self.channels[i].unit]
            for i, unit in zip(indices, units, strict=True)
        ]
        return [self._piece(list(indices), np.array(scale))]

    def _piece(self, picks: list[int], scale: Matrix) -> Piece:
        return Piece(0.0, Decoded(int(self.raw.n_times), partial(self._read, picks, scale)))

    def _read(self, picks: list[int], scale: Matrix, start: int, stop: int) -> Samples:
        with blaming_the_file(self._folder), np.errstate(over="ignore", invalid="ignore"):
            if self.raw.preload:  # `get_data` is slow to check its arguments
                values = self.raw._data[picks, start:stop]
            else:
                values = self.raw.get_data(picks, start, stop, verbose="error")
            return np.asarray(values * scale[:, None], dtype=np.float32)


def open_other(path: Path, companions: Sequence[Path]) -> MneFile:
    """Open a format that only MNE reads, and check the usual limits as far as MNE allows."""
    try:
        file = MneFile.open(path)
    except MemoryError as error:
        # NumPy reports the requested shape. If that is plausible, memory really is short.
        _require_room(math.prod(getattr(error, "shape", ())), [path, *companions])
        raise
    except BrokenRecording as fault:
        # Stop, since a cached drop would persist after the package is installed.
        if lacking := _LACKING.search(fault.detail):
            raise InputError(
                f"{path.name} is in a format that needs the package {lacking[1]}. "
                f"Install it with `pip install {lacking[1]}`."
            ) from fault
        if fault.reason != "unreadable":
            raise
        raise BrokenRecording(
            fault.reason,
            f"MNE cannot read it ({fault.detail.rstrip('.')}). If it is not damaged, export it "
            "as EDF, BrainVision or FIF",
        ) from fault
    require_at_most(len(file.channels), MOST_CHANNELS, "channels")
    require_rate(file.channels[0].rate)
    read = [Path(name) for name in file.raw.filenames if name]
    _require_room(len(file.channels) * int(file.raw.n_times), [path, *companions, *read])
    return file


def _require_room(values: int, paths: Sequence[Path]) -> None:
    files = {file for path in paths for file in (path, *path.glob("*")) if file.is_file()}
    size = sum(file.stat().st_size for file in files)
    if values > most_unpacked(size):
        raise BrokenRecording(
            "truncated", f"its header claims {values:,} values, but its files hold {size:,} bytes"
        )


def _units(raw: Any) -> list[str]:
    """Return the unit from which MNE converted each channel to volts."""
    kind = type(raw).__name__
    if kind == "RawEEGLAB":
        return ["uV"] * len(raw.ch_names)
    if kind in ("RawEDF", "RawBDF", "RawGDF"):
        by_scale = {round(np.log10(scale)) - 6: unit for unit, scale in MICROVOLTS.items()}
        stored = raw._raw_extras[0]["units"]
        # A channel added after reading is in none of the file's units.
        scales = [stored[pick] if pick < len(stored) else 1 for pick in raw._read_picks[0]]
        return [by_scale.get(round(np.log10(scale)), "V") if scale else "V" for scale in scales]
    declared = raw._orig_units if kind == "RawBrainVision" else {}
    return [parse_unit(declared.get(label, "")) or "V" for label in raw.ch_names]
