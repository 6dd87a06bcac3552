"""EDF, EDF+ and BDF, read a span at a time, with their annotations and gaps."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mibuilder.core.arrays import Indices, Matrix, Samples
from mibuilder.core.errors import BrokenRecording
from mibuilder.core.records import Piece
from mibuilder.dsp.signals import Cropped
from mibuilder.formats import biosemi
from mibuilder.formats.fields import (
    field_count,
    field_number,
    field_text,
    int24,
    require_scale,
    scaling,
)
from mibuilder.formats.native import (
    LONGEST_SECONDS,
    MOST_EVENTS,
    Channel,
    Event,
    NativeFile,
    require_at_most,
    require_rate,
    too_short,
)
from mibuilder.formats.units import MICROVOLTS, parse_unit

_NUMBER = rb"(?:\d{1,30}+(?:[.,]\d*+)?|[.,]\d++)(?:[eE][+-]?\d\d?)?"
# Nihon Kohden omits the byte that ends a record's first annotation list, so the next list would be
# read as its text.
_UNENDED_LIST = re.compile(rb"(?<=\x14\x14)(?=[+-][\d.]++(?:\x15[\d.]++)?\x14[^\x00])")
_TIMED_TEXTS = re.compile(rb"([+-]%b)(?:\x15([+-]?%b)?)?\x14([^\x00]*)" % (_NUMBER, _NUMBER))
_STAMP_ROUNDING = 1e-3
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
_RANGE_FIELDS = [name for name in _FIELD_WIDTHS if name.endswith("imum")]
_ANNOTATIONS = ("edf annotations", "bdf annotations")
_BIOSEMI_RANGE = 2**18
_WORTH_A_SEEK = 512  # numbers in a record


class _Annotations(NamedTuple):
    """In seconds from the first sample, which may lie a fraction after the header's start."""

    events: list[Event]
    starts: list[float]
    """The start time of each record that states one."""


@dataclass(frozen=True)
class _Records:
    """Where the data records lie, and how their bytes become numbers."""

    path: Path
    offset: int
    count: int
    values: int
    """Numbers in one record, of all channels together."""
    width: int

    def read(self, first: int, stop: int) -> np.ndarray:
        size = self.values * self.width
        with self.path.open("rb", buffering=0) as file:
            file.seek(self.offset + first * size)
            data = file.read((stop - first) * size)
        return self.numbers(data).reshape(stop - first, self.values)

    def parts(
        self, first: int, stop: int, spans: Sequence[tuple[int, int]]
    ) -> Iterator[list[bytes]]:
        """Yield each record's bytes at these (column, values), so that events are found quickly."""
        with self.path.open("rb", buffering=0) as file:
            for record in range(first, stop):
                parts = []
                for column, values in spans:
                    file.seek(self.offset + (record * self.values + column) * self.width)
                    parts.append(file.read(values * self.width))
                yield parts

    def numbers(self, data: bytes) -> np.ndarray:
        return np.frombuffer(data, "<i2") if self.width == 2 else int24(data)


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
        if len(self.columns) == 1 and self.records.values > _WORTH_A_SEEK:
            parts = self.records.parts(first, last, [(int(self.columns[0]), self.per_record)])
            digital = self.records.numbers(b"".join(part for (part,) in parts))[None]
        else:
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
            count = field_count(head[252:256], "number of channels", minimum=1)
            if size < _BLOCK * (count + 1):
                raise BrokenRecording("truncated", f"it ends inside its header of {count} channels")
            self._fields = {
                name: [file.read(width) for _ in range(count)]
                for name, width in _FIELD_WIDTHS.items()
            }
        self.is_bdf = head[:1] == b"\xff"
        self._declares_gaps = head[192:197] in (b"EDF+D", b"BDF+D")
        self._per_record = [
            field_count(text, "samples per record", minimum=0)
            for text in self._fields["samples per record"]
        ]
        labels = [field_text(label) for label in self._fields["label"]]
        filled = [i for i in range(count) if self._per_record[i]]
        self._annotated = [i for i in filled if labels[i].casefold() in _ANNOTATIONS]
        self._signals = [i for i in filled if labels[i].casefold() not in _ANNOTATIONS]
        if not self._signals:
            raise BrokenRecording("empty", "it holds annotations at most, and no signal")
        self._seconds = field_number(head[244:252], "record duration", minimum=1e-6)
        self.channels = [
            Channel(
                labels[i],
                round(self._per_record[i] / self._seconds, 9),  # 175 / 0.7 is not quite 250
                parse_unit(field_text(self._fields["unit"][i])) or "V",
            )
            for i in self._signals
        ]
        self._rate = max(channel.rate for channel in self.channels)
        require_rate(self._rate)
        self._records = self._locate_records(path, size, head)
        self._columns = np.cumsum([0, *self._per_record])

    def _locate_records(self, path: Path, size: int, head: bytes) -> _Records:
        offset, values = _BLOCK * (len(self._per_record) + 1), sum(self._per_record)
        width = 3 if self.is_bdf else 2
        # A recorder writes -1, 0 or nothing first, and the true number when it closes the file.
        stated = field_text(head[236:244]) and field_count(head[236:244], "number of records", -1)
        claimed = max(0, stated or 0)
        padded = size - claimed * values * width
        if claimed and padded > offset and field_text(head[184:192]) == str(padded):
            offset = padded
        held, rest = divmod(size - offset, values * width)
        if held < claimed:
            raise too_short(claimed * self._seconds, held * self._seconds)
        if held == 0:
            raise BrokenRecording("empty", "it holds a header and no signal")
        if claimed and rest and held > claimed:
            # Extra whole records mean an outdated count. Anything else does not match the header.
            if held > 1.1 * claimed + 1:
                raise BrokenRecording(
                    "unreadable",
                    f"its header describes {claimed * values * width:,} bytes of records, but it "
                    f"holds {size - offset:,}, which is not a whole number of them",
                )
            held = claimed
        return _Records(path, offset, held, values, width)

    @property
    def discontinuous(self) -> bool:
        return len(self._runs) > 1

    def annotations(self) -> list[Event]:
        return _without_channels(self._timeline.events, self.channels) + self.pauses

    def codes(self, index: int) -> list[Piece]:
        lines = self._line(index)
        return [biosemi.trigger_inputs(line) for line in lines] if self.is_bdf else lines

    def pieces(self, indices: Sequence[int], units: Sequence[str]) -> list[Piece]:
        signals = [self._signals[i] for i in indices]
        scale = np.array([MICROVOLTS[unit] for unit in units])
        gain, shift = scaling(self._ranges(signals))
        require_scale(gain)
        return self._pieces(signals, gain * scale, shift * scale)

    def _line(self, index: int) -> list[Piece]:
        """Read a trigger channel. BioSemi stores raw bits, even if it declares an EEG range."""
        signals = [self._signals[index]]
        ranges = self._ranges(signals)
        gain, shift = scaling(ranges)
        if not gain[0] or (self.is_bdf and ranges[0, 0] <= -_BIOSEMI_RANGE):
            gain, shift = np.ones(1), np.zeros(1)
        return self._pieces(signals, gain, shift)

    def _pieces(self, signals: Sequence[int], gain: Matrix, shift: Matrix) -> list[Piece]:
        size = self._per_record[signals[0]]
        whole = _EdfSignal(self._records, self._columns[list(signals)], size, gain, shift)
        if not self.discontinuous:
            return [Piece(0.0, whole)]
        starts, firsts = self._timeline.starts, self._runs
        return [
            Piece(starts[first], Cropped(whole, first * size, (stop - first) * size))
            for first, stop in zip(firsts, [*firsts[1:], len(starts)], strict=True)
        ]

    def _ranges(self, signals: Sequence[int]) -> Matrix:
        return np.array(
            [[field_number(self._fields[name][i], name) for name in _RANGE_FIELDS] for i in signals]
        )

    @cached_property
    def _runs(self) -> list[int]:
        starts = self._timeline.starts
        if len(starts) != self._records.count:
            if self._declares_gaps:
                raise BrokenRecording(
                    "unreadable", "it is discontinuous, but not every record is timed"
                )
            return [0]
        if self._declares_gaps:
            return _runs_of_discontinuous(starts, self._seconds, self._rate)
        return _runs_of_continuous(starts, self._seconds)

    @cached_property
    def pauses(self) -> list[Event]:
        return [
            pause
            for i, channel in enumerate(self.channels)
            if self.is_bdf and channel.label.casefold() == "status"
            for line in self._line(i)
            for pause in biosemi.pauses(line, channel.rate)
        ]

    @cached_property
    def _timeline(self) -> _Annotations:
        spans = [(int(self._columns[i]), self._per_record[i]) for i in self._annotated]
        return _read_timeline(self._records.parts(0, self._records.count, spans) if spans else ())


def _read_timeline(records: Iterable[Sequence[bytes]]) -> _Annotations:
    """Read each record's annotation signals."""
    events: list[Event] = []
    starts: list[float] = []
    zero = 0.0
    for record, signals in enumerate(records):
        for signal, data in enumerate(signals):
            lists = _TIMED_TEXTS.findall(_UNENDED_LIST.sub(b"\0", data.rstrip(b"\0")))
            # A record's first list, whose first text is empty, says when the record began.
            if signal == 0 and lists and lists[0][2][:1] == b"\x14":
                zero = zero if record else _seconds(lists[0][0])
                starts.append(_seconds(lists[0][0]) - zero)
            events += [
                Event(_seconds(onset) - zero, max(0.0, _seconds(duration)), field_text(text))
                for onset, duration, texts in lists
                for text in texts.split(b"\x14")
                if text
            ]
        require_at_most(len(events), MOST_EVENTS, "annotations")
    return _Annotations(events, starts)


def _without_channels(events: Sequence[Event], channels: Sequence[Channel]) -> list[Event]:
    """MNE exports an event that is tied to channels once for each of them, as `T1@@C4`."""
    labels = {channel.label.strip() for channel in channels}
    plain, tied = [], set()
    for event in events:
        code, _, label = event.code.partition("@@")
        if not label or label not in labels:
            plain.append(event)
        elif (whole := event._replace(code=code)) not in tied:
            tied.add(whole)
            plain.append(whole)
    return plain


def _runs_of_discontinuous(starts: Sequence[float], seconds: float, rate: float) -> list[int]:
    """Return the first record of each unbroken run, for records of this many seconds."""
    firsts = _firsts(starts, seconds, max(0.5 / rate, _STAMP_ROUNDING))
    if firsts is None:
        raise BrokenRecording("unreadable", "its records' time stamps overlap or run backwards")
    if starts[-1] > LONGEST_SECONDS:
        raise BrokenRecording("unreadable", "its records' time stamps span more than a year")
    return firsts


def _runs_of_continuous(starts: Sequence[float], seconds: float) -> list[int]:
    """In a file marked as continuous, treat long jumps as gaps, but ignore imprecise stamps."""
    firsts = _firsts(starts, seconds, max(seconds, 1.0) - _STAMP_ROUNDING)
    if not firsts or starts[-1] > LONGEST_SECONDS:
        return [0]
    # A clock that merely runs fast does not jump between neighbouring records.
    jumps = [i for i in firsts[1:] if starts[i] - starts[i - 1] > seconds + 0.5 * max(seconds, 1)]
    steps = sorted(b - a for a, b in pairwise(starts))
    is_regular = bool(steps) and abs(steps[len(steps) // 2] - seconds) < _STAMP_ROUNDING
    return firsts if is_regular and jumps == firsts[1:] else [0]


def _firsts(starts: Sequence[float], seconds: float, slack: float) -> list[int] | None:
    firsts = [0]
    for record, start in enumerate(starts):
        late = start - starts[firsts[-1]] - (record - firsts[-1]) * seconds
        if late < -slack:
            return None
        if late > slack:
            firsts.append(record)
    return firsts


def _seconds(text: bytes) -> float:
    return float(text.replace(b",", b".") or 0)
