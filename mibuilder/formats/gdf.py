"""GDF 1 and 2, after "GDF - a general dataformat for biosignals" by Schlögl."""

import re
import struct
from collections.abc import Sequence
from functools import partial
from itertools import accumulate
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from mibuilder.core.arrays import Matrix, Samples
from mibuilder.core.errors import BrokenRecording
from mibuilder.core.records import Piece
from mibuilder.formats.fields import field_text, int24, require_scale, scaling
from mibuilder.formats.native import (
    MOST_CHANNELS,
    MOST_EVENTS,
    Channel,
    Decoded,
    Event,
    NativeFile,
    require_at_most,
    require_rate,
    too_short,
)
from mibuilder.formats.units import MICROVOLTS, parse_unit

_BLOCK = 256
_COMMON = [("label", "V16"), ("transducer", "V80")]
_LAYOUT = [("per_record", "<u4"), ("type", "<u4")]
_FIELDS_1 = [
    *_COMMON,
    ("unit", "V8"),
    *[("low", "<f8"), ("high", "<f8"), ("digital_low", "<i8"), ("digital_high", "<i8")],
    ("filters", "V80"),
    *_LAYOUT,
]
_FIELDS_2 = [
    *_COMMON,
    *[("unit", "V6"), ("unit_code", "<u2")],
    *[("low", "<f8"), ("high", "<f8"), ("digital_low", "<f8"), ("digital_high", "<f8")],
    ("filters", "V80"),
    *_LAYOUT,
]
_VOLTAGES = {4256: "V", 4274: "mV", 4275: "uV", 4276: "nV"}
_INT24 = 279
_TYPES = {
    **dict(enumerate(["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"], start=1)),
    **{16: "f4", 17: "f8", _INT24: "V3"},
}
_NEW_SEGMENT, _SPARSE_SAMPLE = 0x7FFE, 0x7FFF


class _GdfHeader(NamedTuple):
    version: float
    size: int
    records: int
    """-1 if the file was never closed."""
    seconds: float
    labels: list[str]
    units: list[str | None]
    ranges: Matrix
    per_record: list[int]
    types: list[int]


class GdfFile(NativeFile):
    def __init__(self, path: Path) -> None:
        self._path, size = path, path.stat().st_size
        with path.open("rb") as file:
            self._header = header = _read_header(file, size)
            # A channel without samples in the records has its values in the event table.
            self._signals = [i for i, count in enumerate(header.per_record) if count]
            if not self._signals:
                raise BrokenRecording("empty", "it holds events at most, and no signal")
            if unknown := {header.types[i] for i in self._signals} - set(_TYPES):
                raise BrokenRecording("unreadable", f"its samples are of GDF's type {min(unknown)}")
            self._types = [np.dtype("<" + _TYPES[header.types[i]]) for i in self._signals]
            counts = [header.per_record[i] for i in self._signals]
            widths = (kind.itemsize * n for kind, n in zip(self._types, counts, strict=True))
            self._columns = [0, *accumulate(widths)]
            self.channels = [
                Channel(header.labels[i], round(n / header.seconds, 9), header.units[i] or "V")
                for i, n in zip(self._signals, counts, strict=True)
            ]
            self.declares_units = any(header.units)
            rate = max(channel.rate for channel in self.channels)
            require_rate(rate)
            self._records = self._count_records(size)
            file.seek(header.size + self._records * self._columns[-1])
            closed = header.records > 0
            self._events = _event_table(file, size, header.version, rate) if closed else []
        if not closed:
            self.missing_events = "Its recorder never closed it, so it has no event table"

    def _count_records(self, size: int) -> int:
        header = self._header
        held = (size - header.size) // self._columns[-1]
        if held < header.records:
            raise too_short(header.records * header.seconds, held * header.seconds)
        if not held:
            raise BrokenRecording("empty", "it holds a header and no signal")
        return header.records if header.records > 0 else held

    def annotations(self) -> list[Event]:
        return self._events

    def pieces(self, indices: Sequence[int], units: Sequence[str]) -> list[Piece]:
        signals = [self._signals[i] for i in indices]
        gain, shift = scaling(self._header.ranges[signals])
        require_scale(gain)
        scale = np.array([MICROVOLTS[unit] for unit in units])
        samples = self._records * self._header.per_record[signals[0]]
        read = partial(self._read, indices, gain * scale, shift * scale)
        return [Piece(0.0, Decoded(samples, read))]

    def _read(
        self, indices: Sequence[int], gain: Matrix, shift: Matrix, start: int, stop: int
    ) -> Samples:
        per_record = self._header.per_record[self._signals[indices[0]]]
        first, last, record_bytes = start // per_record, -(-stop // per_record), self._columns[-1]
        with self._path.open("rb") as file:
            file.seek(self._header.size + first * record_bytes)
            data = np.frombuffer(file.read((last - first) * record_bytes), np.uint8)
        records, skipped = data.reshape(last - first, record_bytes), first * per_record
        values = np.empty((len(indices), stop - start), np.float32)
        with np.errstate(over="ignore", invalid="ignore"):  # `admit` reports what is not finite
            for row, i in enumerate(indices):
                part = records[:, self._columns[i] : self._columns[i + 1]]
                digital = _numbers(part, self._types[i])[start - skipped : stop - skipped]
                values[row] = digital * gain[row] + shift[row]
        return values


def _read_header(file: BinaryIO, file_size: int) -> _GdfHeader:
    head = file.read(_BLOCK)
    if not re.match(rb"GDF \d\.\d\d", head):
        raise BrokenRecording("unreadable", "it does not begin as GDF files do")
    if len(head) < _BLOCK:
        raise BrokenRecording("truncated", "it ends inside its header")
    version = float(head[4:8])
    is_first = version < 1.9
    (size,) = struct.unpack_from("<q" if is_first else "<H", head, 184)
    (count,) = struct.unpack_from("<I" if is_first else "<H", head, 252)
    require_at_most(count, MOST_CHANNELS, "channels")
    size *= 1 if is_first else _BLOCK
    if max(size, _BLOCK * (count + 1)) > file_size:
        raise BrokenRecording("truncated", f"it ends inside its header of {count} channels")
    if size < _BLOCK * (count + 1):
        raise BrokenRecording("unreadable", f"its header is too short for its {count} channels")
    fields = {
        name: np.frombuffer(file.read(np.dtype(kind).itemsize * count), kind)
        for name, kind in (_FIELDS_1 if is_first else _FIELDS_2)
    }
    texts = [parse_unit(field_text(bytes(unit))) for unit in fields["unit"]]
    codes = [0] * count if is_first else fields["unit_code"].tolist()
    ends = [fields[end] for end in ("low", "high", "digital_low", "digital_high")]
    return _GdfHeader(
        version=version,
        size=size,
        records=struct.unpack_from("<q", head, 236)[0],
        seconds=_record_seconds(head, version),
        labels=[field_text(bytes(label)) for label in fields["label"]],
        units=[_VOLTAGES.get(code, text) for code, text in zip(codes, texts, strict=True)],
        ranges=np.array(ends, dtype=float).T,
        per_record=fields["per_record"].tolist(),
        types=fields["type"].tolist(),
    )


def _record_seconds(head: bytes, version: float) -> float:
    """Return a record's duration: a fraction before version 2.21, then usually a float."""
    (seconds,) = struct.unpack_from("<d", head, 244)
    if version >= 2.21 and 1e-7 < seconds < 1e7:
        return float(seconds)
    above, below = struct.unpack_from("<II", head, 244)
    if not above or not below:
        raise BrokenRecording("unreadable", f"its header gives {above}/{below} s for a record")
    return float(above / below)


def _numbers(data: np.ndarray, kind: np.dtype) -> np.ndarray:
    packed = np.ascontiguousarray(data)
    return int24(packed.tobytes()) if kind.itemsize == 3 else packed.view(kind).ravel()


def _event_table(file: BinaryIO, size: int, version: float, signal_rate: float) -> list[Event]:
    head = file.read(8)
    if not any(head):
        return []
    if len(head) < 8:
        raise BrokenRecording("truncated", "it ends inside its event table")
    if head[0] not in (1, 3, 5, 7):
        raise BrokenRecording("unreadable", "what follows its records is not an event table")
    short = int.from_bytes(head[1:4], "little")
    if version < 1.94:
        rate, count = float(short), int.from_bytes(head[4:], "little")
    else:
        rate, count = struct.unpack("<f", head[4:])[0], short
    # Use the signal's rate if the table gives none, or differs from it only by rounding.
    if not rate > 0 or abs(rate - signal_rate) < (1 if version < 1.94 else 1e-6 * signal_rate):
        rate = signal_rate
    require_at_most(count, MOST_EVENTS, "events")
    kinds = ["<u4", "<u2", "<u2", "<u4"] if head[0] & 2 else ["<u4", "<u2"]
    if file.tell() + count * 3 * len(kinds) > size:
        raise BrokenRecording("truncated", f"it ends inside its table of {count:,} events")
    places, codes, *more = (
        np.frombuffer(file.read(count * np.dtype(kind).itemsize), kind).tolist() for kind in kinds
    )
    lengths = more[1] if more else [0] * count
    events = [
        Event((place - 1) / rate, length / rate, str(code))
        for place, code, length in zip(places, codes, lengths, strict=True)
        if code != _SPARSE_SAMPLE
    ]
    joins = [e.onset for e in events if e.code == str(_NEW_SEGMENT) and e.onset > 0]
    return events + [Event(onset, 0.0, "boundary") for onset in joins]
