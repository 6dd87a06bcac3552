"""EDF, EDF+ and BDF, read a span at a time.

MNE's reader and edfio each take longer for a file than all of our cleaning does, and MNE's joins
the pieces of a discontinuous file. The tests compare this reader with MNE's.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from mibuilder.core.arrays import Indices, Matrix, Samples
from mibuilder.core.errors import BrokenRecording
from mibuilder.core.records import Piece
from mibuilder.dsp.signals import Cropped
from mibuilder.sources.formats.native import Channel, Event, NativeFile, trigger_events
from mibuilder.sources.units import MICROVOLTS, parse_unit

_BLOCK = 256
_FIELD_WIDTHS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical minimum": 8,
    "physical maximum": 8,
    "digital minimum": 8,
    "digital maximum": 8,
    "prefiltering": 80,
    "samples per record": 8,
}
_ANNOTATIONS = ("EDF Annotations", "BDF Annotations")
_TRIGGERS = ("status", "trigger")
_BIOSEMI_TRIGGER_BITS = 0xFFFF  # the bits above report the amplifier's own state
_BIOSEMI_RANGE = 2**18
# Nihon Kohden leaves out the byte that ends a record's first list, so the next reads as its text.
_UNENDED_LIST = re.compile(rb"(?<=\x14\x14)(?=[+-][\d.]+(?:\x15[\d.]+)?\x14[^\x00])")
_TIMED_TEXTS = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\x00]*)")


@dataclass(frozen=True)
class _Records:
    """Where the data records lie, and how their bytes become numbers."""

    path: Path
    offset: int
    count: int
    values: int
    """Numbers in one record, of all channels together."""
    width: int

    def read_bytes(self, first: int, stop: int) -> bytes:
        size = self.values * self.width
        with self.path.open("rb", buffering=0) as file:
            file.seek(self.offset + first * size)
            return file.read((stop - first) * size)

    def read(self, first: int, stop: int) -> np.ndarray:
        data = self.read_bytes(first, stop)
        if self.width == 2:
            return np.frombuffer(data, "<i2").reshape(stop - first, self.values)
        # Each 24-bit number is read with the byte before it, which the shift removes.
        overlapping = np.ndarray((len(data) // 3,), "<i4", b"\0" + data, strides=(3,))
        return np.asarray(overlapping >> 8).reshape(stop - first, self.values)


@dataclass(frozen=True)
class _EdfSignal:
    records: _Records
    columns: Indices
    """Where each channel begins in a record."""
    per_record: int
    gain: Matrix
    shift: Matrix

    @property
    def samples(self) -> int:
        return self.records.count * self.per_record

    def read(self, start: int, stop: int) -> Samples:
        first, last = start // self.per_record, -(-stop // self.per_record)
        records = self.records.read(first, last)
        runs = np.lib.stride_tricks.sliding_window_view(records, self.per_record, axis=1)
        digital = runs.swapaxes(0, 1)[self.columns].reshape(len(self.columns), -1)
        skipped = first * self.per_record
        # 16 bits are scaled exactly enough in float32; 24 bits and an offset are not.
        exact = np.float32 if self.records.width == 2 else np.float64
        values: np.ndarray = digital[:, start - skipped : stop - skipped].astype(exact)
        values *= self.gain.astype(exact)[:, None]
        values += self.shift.astype(exact)[:, None]
        return np.asarray(values, dtype=np.float32)


class EdfFile(NativeFile):
    def __init__(self, path: Path) -> None:
        size = path.stat().st_size
        with path.open("rb") as file:
            head = file.read(_BLOCK)
            if head[:1] not in (b"0", b"\xff"):
                raise BrokenRecording("unreadable", "it does not begin as EDF and BDF files do")
            if len(head) < _BLOCK:
                raise BrokenRecording("truncated", "it ends inside its header")
            count = int(_number(head[252:256], "number of channels", minimum=1))
            if size < _BLOCK * (count + 1):
                raise BrokenRecording("truncated", f"it ends inside its header of {count} channels")
            self._fields = {
                name: [file.read(width) for _ in range(count)]
                for name, width in _FIELD_WIDTHS.items()
            }
        self.discontinuous = head[192:197] in (b"EDF+D", b"BDF+D")
        self._seconds = _number(head[244:252], "record duration", minimum=1e-6)
        self._per_record = [
            int(_number(text, "samples per record", minimum=1))
            for text in self._fields["samples per record"]
        ]
        self._columns = np.cumsum([0, *self._per_record])
        self._records = self._locate_records(path, size, head)

        labels = [_text(label) for label in self._fields["label"]]
        self._annotated = [i for i, label in enumerate(labels) if label in _ANNOTATIONS]
        self._signals = [i for i, label in enumerate(labels) if label not in _ANNOTATIONS]
        self.channels = [
            Channel(
                labels[i],
                round(self._per_record[i] / self._seconds, 9),  # 175 / 0.7 is not quite 250
                parse_unit(_text(self._fields["unit"][i])) or "V",
            )
            for i in self._signals
        ]

    def _locate_records(self, path: Path, size: int, head: bytes) -> _Records:
        offset, values = _BLOCK * (len(self._per_record) + 1), int(self._columns[-1])
        width = 3 if head[:1] == b"\xff" else 2
        held = (size - offset) // (values * width)
        # A recorder writes -1 first and the true number when it closes the file.
        claimed = int(_number(head[236:244], "number of records", minimum=-1))
        if held < claimed:
            raise BrokenRecording(
                "truncated",
                f"its header promises {claimed * self._seconds:g} s, "
                f"but it holds {held * self._seconds:g} s",
            )
        if held == 0:
            raise BrokenRecording("empty", "it holds a header and no signal")
        return _Records(path, offset, held, values, width)

    def annotations(self) -> list[Event]:
        return self._timeline[0]

    def triggers(self) -> list[Event]:
        mask = _BIOSEMI_TRIGGER_BITS if self._records.width == 3 else -1
        events = []
        for i, channel in zip(self._signals, self.channels, strict=True):
            if channel.label.casefold() in _TRIGGERS:
                gain, shift = self._trigger_scaling(i)
                for piece in self._pieces([i], np.array([gain]), np.array([shift])):
                    events += trigger_events(piece, channel.rate, mask)
        return events

    def pieces(self, indices: Sequence[int], units: Sequence[str]) -> list[Piece]:
        signals = [self._signals[i] for i in indices]
        scale = np.array([MICROVOLTS[unit] for unit in units])
        gain, shift = np.array([self._scaling(i) for i in signals]).T
        return self._pieces(signals, gain * scale, shift * scale)

    def _pieces(self, signals: Sequence[int], gain: Matrix, shift: Matrix) -> list[Piece]:
        size = self._per_record[signals[0]]
        whole = _EdfSignal(self._records, self._columns[list(signals)], size, gain, shift)
        if not self.discontinuous:
            return [Piece(0.0, whole)]
        starts = self._timeline[1]
        if len(starts) != self._records.count:
            raise BrokenRecording(
                "unreadable", "it is discontinuous, but not every record is timed"
            )
        firsts = [0]
        for record, start in enumerate(starts):
            late = start - starts[firsts[-1]] - (record - firsts[-1]) * self._seconds
            if late < -0.5 * self._seconds / size:
                raise BrokenRecording("unreadable", f"its records overlap at {start:g} s")
            if late > 0.5 * self._seconds / size:
                firsts.append(record)
        return [
            Piece(starts[first], Cropped(whole, first * size, (stop - first) * size))
            for first, stop in zip(firsts, [*firsts[1:], len(starts)], strict=True)
        ]

    def _trigger_scaling(self, signal: int) -> tuple[float, float]:
        """BioSemi stores bare bits, even where it declares the range of its EEG channels."""
        low = _number(self._fields["physical minimum"][signal], "physical minimum")
        is_bare = self._records.width == 3 and low <= -_BIOSEMI_RANGE
        return (1.0, 0.0) if is_bare else self._scaling(signal)

    def _scaling(self, signal: int) -> tuple[float, float]:
        low, high, digital_low, digital_high = (
            _number(self._fields[f"{kind} {end}"][signal], f"{kind} {end}")
            for kind in ("physical", "digital")
            for end in ("minimum", "maximum")
        )
        if digital_high == digital_low:
            return 0.0, 0.0  # no scale at all: the channel reads as flat
        gain = (high - low) / (digital_high - digital_low)
        return gain, low - digital_low * gain

    @cached_property
    def _timeline(self) -> tuple[list[Event], list[float]]:
        """Return the annotations and each record's start, in seconds from the first sample."""
        events, starts = [], []
        width = self._records.width
        with self._records.path.open("rb", buffering=0) as file:
            for record in range(self._records.count if self._annotated else 0):
                for i in self._annotated:
                    column = record * self._records.values + int(self._columns[i])
                    file.seek(self._records.offset + column * width)
                    data = file.read(self._per_record[i] * width)
                    lists = _TIMED_TEXTS.findall(_UNENDED_LIST.sub(b"\0", data))
                    # A record's first list, whose first text is empty, says when the record began.
                    if i == self._annotated[0] and lists and lists[0][2][:1] == b"\x14":
                        starts.append(float(lists[0][0]))
                    events += [
                        Event(float(onset), float(duration or 0), _text(text))
                        for onset, duration, texts in lists
                        for text in texts.split(b"\x14")
                        if text
                    ]
        zero = starts[0] if starts else 0.0
        return [e._replace(onset=e.onset - zero) for e in events], [s - zero for s in starts]


def _text(field: bytes) -> str:
    try:
        return field.decode("utf-8").strip(" \0")
    except UnicodeDecodeError:
        return field.decode("latin-1").strip(" \0")


def _number(field: bytes, name: str, minimum: float = -math.inf) -> float:
    try:
        value = float(field.replace(b",", b".").rstrip(b" \0"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value) or value < minimum:
        raise BrokenRecording("unreadable", f"its header gives {_text(field)!r} as the {name}")
    return value
