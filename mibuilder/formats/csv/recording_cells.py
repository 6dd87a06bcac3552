"""A recorded table's cells, gathered block by block, and its time column in seconds."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mibuilder.core.arrays import Indices, Mask, Matrix
from mibuilder.core.encodings import TextError, legible
from mibuilder.formats.csv.blocks import CellKind, Rows
from mibuilder.formats.csv.numbers import is_number, parse_number
from mibuilder.formats.csv.recording_columns import TIME_UNITS, Heading
from mibuilder.formats.csv.tables import TableLayout
from mibuilder.formats.native import MOST_EVENTS
from mibuilder.formats.timing.breaks import typical_step
from mibuilder.formats.timing.markers import number_code
from mibuilder.formats.timing.stamped import as_samples, costly_offset
from mibuilder.formats.timing.timestamps import CLOCK_SCALES, UNIX_TIMES

_EXACT = ("time", "counter", "rate")
_LISTS = ("event_time", "event_duration")
_NO_MARKER = ("", "-", "nan", "n/a", "na", "#n/a", "<na>", "null")
_LIKELY_RATES = (20, 8200)  # under a thousandfold apart, so that only one unit fits
_ISO = r"^\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d{1,9})?"
_TIME_OF_DAY = r"(?:(?P<h>\d{1,2}):)?(?P<m>\d{1,2}):(?P<s>\d\d)(?:[.:](?P<part>\d+))?"
_DAY, _HOUR = 86_400, 3600
_LONG_UNIT = re.compile(r"[ _(\[/](min(?:ute)?s?|h(?:ours?|rs?)?|days)[)\]]?$", re.IGNORECASE)
_LONG_UNITS = {"m": 60, "h": _HOUR, "d": _DAY}


@dataclass
class Cells:
    """One column: float64 for a clock, indices into `words` for text, and float32 for the rest."""

    heading: Heading
    values: Any = None
    offset: float | None = None
    words: dict[str, int] = field(default_factory=lambda: {"": 0})
    _parts: list[Any] = field(default_factory=list)

    @property
    def is_coded(self) -> bool:
        role = self.heading.role
        return (self.heading.is_text and role not in _EXACT) or role in _LISTS

    @property
    def kind(self) -> CellKind:
        if self.is_coded or (self.heading.is_text and self.heading.role == "time"):
            return "text"
        is_needed = self.heading.role in ("signal", "time") and not self.heading.is_text
        return "number" if is_needed else "number_or_nan"

    def add(self, cells: Any, lines: Indices, decimal: str | None) -> None:
        if self.is_coded:
            self._parts.append(self._coded(cells, lines, decimal))
        elif self.kind == "text":
            self._parts.append(_spelt_seconds(cells))
        elif self.heading.role in _EXACT:
            self._parts.append(np.array(cells))
        else:
            numbers = np.asarray(cells)
            self.offset = costly_offset(numbers) if self.offset is None else self.offset
            self._parts.append(as_samples(numbers, self.offset or 0.0))

    def close(self) -> None:
        self.values = np.concatenate(self._parts)
        self._parts.clear()

    def _coded(self, cells: Any, lines: Indices, decimal: str | None) -> Indices:
        coded = cells.fill_null("").dictionary_encode()
        indices, places = np.asarray(coded.indices), []
        firsts = lines[np.unique(indices, return_index=True)[1]].tolist()
        for text, line in zip(coded.dictionary.to_pylist(), firsts, strict=True):
            word = "" if text.strip().casefold() in _NO_MARKER else text.strip()
            if self.heading.role in ("marker", "state"):
                word = legible(word, line)
            if self.heading.role in ("marker", "state", "other"):
                word = _as_code(word, decimal, line)
            if len(self.words) > MOST_EVENTS:
                raise TextError(f"a column has over {MOST_EVENTS:,} different texts", line)
            places.append(self.words.setdefault(word, len(self.words)))
        return np.asarray(np.array(places, dtype=np.int32)[indices])


def _as_code(word: str, decimal: str | None, line: int) -> str:
    """Spell `2.000` as `2`, but leave `007` and `1.10`, which may be names."""
    if not is_number(word) or word.lstrip("-").isdecimal():
        return word
    value = parse_number(word, "," if decimal == "," and "." not in word else ".", line)
    return number_code(value) if value.is_integer() or len(word) > 5 else word.replace(",", ".")


def read_cells(
    path: Path, layout: TableLayout, headings: Sequence[Heading]
) -> tuple[list[Cells], Indices, Mask]:
    """Return the columns, each row's line, and the rows whose signal cells are all empty."""
    columns = [Cells(heading) for heading in headings]
    markers = [i for i, heading in enumerate(headings) if heading.role == "marker"]
    note = markers[-1] if markers and headings[0].role == "time" else None
    lines, blanks = [], []
    for block in Rows(path, layout, [column.kind for column in columns], note):
        is_blank = np.ones(len(block.lines), dtype=bool)
        for i, column in enumerate(columns):
            column.add(block.columns[i], block.lines, layout.decimal)
            if column.heading.role == "signal":
                is_blank &= np.asarray(block.columns[i].is_null())
        lines.append(block.lines)
        blanks.append(is_blank)
    if not lines:
        raise TextError("it holds a header and no samples")
    for column in columns:
        column.close()
    return columns, np.concatenate(lines), np.concatenate(blanks)


def _spelt_seconds(cells: Any) -> Matrix:
    """Return a pyarrow array of date-times in seconds, with NaN for other text.

    ISO date-times give Unix time, as UTC unless they name a zone. Of any other form only the time
    of day is read, which spares guessing whether the day or the month comes first.
    """
    import pyarrow as pa
    from pyarrow import compute

    cells = compute.replace_substring(compute.utf8_trim_whitespace(cells), ",", ".")
    for zone, ending in ((None, "$"), ("UTC", r"(Z|[+-]\d\d(:?\d\d)?)$")):
        is_iso = compute.match_substring_regex(cells, _ISO + ending).fill_null(False)
        if np.mean(is_iso) > 0.5:
            try:
                stamps = compute.if_else(is_iso, cells, None).cast(pa.timestamp("ns", zone))
            except pa.ArrowInvalid:
                break  # no such date, but the time of day may still serve
            nanoseconds: Matrix = np.array(stamps.cast(pa.int64()).cast(pa.float64(), safe=False))
            return nanoseconds / 1e9
    parts = compute.extract_regex(cells, _TIME_OF_DAY).flatten()
    hours, minutes, seconds, fraction = (
        np.array(compute.binary_join_element_wise(lead, part, "").cast(pa.float64()))
        for lead, part in zip(("0", "0", "0", "0."), parts, strict=True)
    )
    # pandas spells a second before time 0 as `-1 days +23:59:59`.
    is_before = np.array(compute.starts_with(cells, "-1 day").fill_null(False))
    return np.asarray(hours * _HOUR + minutes * 60 + seconds + fraction - is_before * _DAY)


def in_seconds(values: Matrix, heading: Heading, rate: float | None) -> Matrix | None:
    """Return the column in seconds, or None if it is not a clock. `rate` is any known rate."""
    known = np.isfinite(values)
    step = typical_step(values[known])
    if step <= 0:
        return None
    level = float(np.median(values[known]))
    if heading.is_text:
        if level < UNIX_TIMES[0]:
            values[known] = np.unwrap(values[known], period=_HOUR if level < _HOUR else _DAY / 2)
        return values
    if scale := TIME_UNITS.get((heading.unit or heading.label).casefold()):
        return values * scale
    if long := _LONG_UNIT.search(heading.label):
        return values * _LONG_UNITS[long[1][0].lower()]
    unix = [scale for scale in CLOCK_SCALES if UNIX_TIMES[0] < level * scale < UNIX_TIMES[1]]
    if not unix and (np.diff(values[known]) == 1).mean() > 0.8:
        return None  # milliseconds at 1000 Hz, or just a count of samples
    step *= known.sum() / (np.ptp(np.flatnonzero(known)) + 1)
    low, high = (rate / 30, rate * 30) if rate else _LIKELY_RATES
    fitting = [scale for scale in CLOCK_SCALES if low <= 1 / (step * scale) <= high]
    if unix == [1.0] and step < 100:  # no clock in microseconds takes such small steps
        return values
    slow = [s for s in _LONG_UNITS.values() if rate and abs(rate * step * s - 1) < 0.02]
    return values * (fitting or unix or slow or [1.0])[0]
