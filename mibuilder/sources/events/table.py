"""Reading a recording's event table. Errors are raised as TextError."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from mibuilder.core.arrays import Matrix
from mibuilder.core.encodings import TextError, legible
from mibuilder.core.errors import some
from mibuilder.core.formatting import yaml_text
from mibuilder.formats.csv.numbers import is_missing
from mibuilder.formats.csv.tables import Table, TableRow
from mibuilder.formats.native import Event
from mibuilder.sources.events import columns as names
from mibuilder.sources.events.cues import all_events, match_codes
from mibuilder.sources.events.settings import EventSettings
from mibuilder.sources.events.times import TimeAxis, TimeUnit, settled_unit, usable_cues

_ELAPSED = re.compile(r"(?:(\d+):(?=\d\d:)|(?=\d+:\d\d[.,]))(\d+):(\d\d(?:[.,]\d+)?)")
_DATED = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d.*")


class TableEvents(NamedTuple):
    events: list[Event]
    how: str
    """The columns and the unit that were read."""
    doubts: dict[str, str]
    """What to flag, by reason."""


class _Times(NamedTuple):
    column: int
    unit: TimeUnit
    onsets: Matrix


def holds_labels(table: Table, labels: Mapping[str, str]) -> bool:
    """Return whether any column that may hold event codes contains a code from `labels`."""
    named = names.columns_like(table.header, names.CODES)
    return bool(_columns_with_labels(table, labels, named) or _columns_with_labels(table, labels))


def rows_of(table: Table, fields: Mapping[str, str]) -> Table:
    """Keep one recording's rows of a table that several share, by columns such as `run`."""
    for field, value in fields.items():
        columns = ("file", "filename", "recording") if field == "stem" else (field, f"{field}_id")
        for column in names.columns_like(table.header, columns):
            cells = [row.cells[column] for row in table.rows]
            own = [
                re.sub(r"(?i)^.*[/\\]|\.[a-z]+$", "", c) if field == "stem" else c for c in cells
            ]
            same = match_codes(own, [value])
            if not same:
                raise TextError(
                    f"its column '{table.header[column]}' has {some(dict.fromkeys(cells))}, but "
                    f"not this recording's '{value}'. Write it as the file's path does"
                )
            kept = (row for row, cell in zip(table.rows, own, strict=True) if cell in same)
            table = replace(table, rows=tuple(kept))
    return table


@dataclass(frozen=True)
class EventTable:
    table: Table
    settings: EventSettings
    labels: Mapping[str, str]
    """If there are any, only the rows that they name have to be valid."""
    axis: TimeAxis

    def read(self) -> TableEvents:
        code = self._code_column()
        coded = [row for row in self.table.rows if row.cells[code].casefold() not in ("", "n/a")]
        meant = match_codes((row.cells[code] for row in coded), self.labels)
        if not self.labels or not all(map(str.isascii, self.labels)):
            for row in coded:
                legible(row.cells[code], row.line)
        cues = [row for row in coded if row.cells[code] in meant or not self.labels]
        times = self._times(cues)
        read = zip(times.onsets, self._durations(cues, times.unit), cues, strict=True)
        events, doubts = usable_cues(
            [Event(float(onset), float(length), row.cells[code]) for onset, length, row in read],
            [row.line for row in cues],
            self.axis,
        )
        # Other rows are never cut, and are kept only so that messages can list their codes.
        others = [row for row in coded if self.labels and row.cells[code] not in meant]
        events += [Event(np.nan, 0.0, row.cells[code]) for row in others]
        self._require_same_start(times)
        unit = "samples from 0" if times.unit == "samples" else times.unit.replace("_", " ")
        how = f"codes in '{self._name(code)}', times in '{self._name(times.column)}' as {unit}"
        return TableEvents(events, how, doubts)

    def _require_same_start(self, times: _Times) -> None:
        """Ask for `unit` if the file was cropped: the table may count from the old start."""
        file, onsets = self.axis.file, times.onsets[~np.isnan(times.onsets)]
        if self.settings.unit or not (file.is_cropped or file.epoching) or times.unit == "clock":
            return
        own = np.array([event.onset for event in all_events(file)] or [np.inf])
        if any(abs(own - onset).min() > self.axis.tolerance for onset in onsets):
            raise TextError(
                "the recording was cropped or cut into epochs, and the table's times may count "
                "from before that, as MNE's events do. If they count from the first sample that "
                f"the file holds, add `unit: {times.unit}` under `events`"
            )

    def _name(self, column: int) -> str:
        return self.table.header[column] if self.table.header else str(column + 1)

    def _columns(self, key: str, known: Sequence[str]) -> list[int]:
        """Return the column that the recipe names under `key`, or else those that may be meant."""
        name, table = getattr(self.settings, key), self.table
        if name is None:
            return names.columns_like(table.header, known)
        width = len(table.header or table.rows[0].cells)
        if table.find(name) is None and name.isdecimal() and 1 <= int(name) <= width:
            return [int(name) - 1]
        if (column := table.find(name)) is None:
            raise TextError(f"it has no column '{name}'. {self._ask(key)}")
        return [column]

    def _ask(self, key: str) -> str:
        if not self.table.header:
            return f"It has no header, so add `{key}: NUMBER` under `events`, counting from 1"
        return f"Under `events`, add `{key}:` with one of {some(self.table.header, 20)}"

    def _code_column(self) -> int:
        columns, rows = self._columns("code", names.CODES), self.table.rows
        holding = _columns_with_labels(self.table, self.labels, columns)
        if not holding and not self.settings.code:
            if others := _columns_with_labels(self.table, self.labels):
                lines = " or ".join(f"`code: {yaml_text(self._name(i))}`" for i in others)
                raise TextError(
                    "the codes in `labels` appear only in a column that is not named like an "
                    f"event column. If these are its events, add {lines} under `events`"
                )
            # Prefer a column that varies, such as the classes, to one that says `cue` in every row.
            columns.sort(
                key=lambda i: -min(2, len({r.cells[i] for r in rows if not is_missing(r.cells[i])}))
            )
        if not columns:
            raise TextError(f"no column has a usual name for event codes. {self._ask('code')}")
        classes = [self._classes(column) for column in holding]
        for column, other in zip(holding[1:], classes[1:], strict=True):
            if other != classes[0]:
                raise self._torn("code", holding[0], column)
        return (holding or columns)[0]

    def _classes(self, column: int) -> list[str | None]:
        cells = [row.cells[column] for row in self.table.rows]
        meant = match_codes(cells, self.labels)
        return [self.labels[meant[cell]] if cell in meant else None for cell in cells]

    def _torn(self, key: str, one: int, other: int) -> TextError:
        first, second = self._name(one), self._name(other)
        return TextError(
            f"its columns '{first}' and '{second}' may both be meant, and they disagree. "
            f"Add `{key}: {yaml_text(first)}` or `{key}: {yaml_text(second)}` under `events`"
        )

    def _times(self, cues: Sequence[TableRow]) -> _Times:
        columns = self._columns("onset", names.ONSETS)
        if not columns:
            raise TextError(f"no column has a usual name for event times. {self._ask('onset')}")
        readings, faults = [], []
        for column in columns:
            try:
                readings.append(self._times_in(column, cues))
            except TextError as fault:
                # Logs often have a time-of-day column as well as the onsets.
                if not readings and not self._is_wall_clock(column, cues):
                    raise
                faults.append(fault)
        timed = [one for one in readings if not np.isnan(one.onsets).all()] or readings
        if not timed:
            raise faults[0]
        first, *others = timed
        for other in others:
            # In BIDS `onset` takes precedence, and its `sample` is often that of an earlier rate.
            is_bids = self._name(first.column) == "onset" and self._name(other.column) == "sample"
            if not is_bids and (abs(other.onsets - first.onsets) > 2 * self.axis.tolerance).any():
                raise self._torn("onset", first.column, other.column)
        return first

    def _is_wall_clock(self, column: int, cues: Sequence[TableRow]) -> bool:
        return all(re.search(r"\d:\d\d:\d\d|^1\d{9}", row.cells[column]) for row in cues)

    def _times_in(self, column: int, cues: Sequence[TableRow]) -> _Times:
        values = np.array([self._time(row, column) for row in cues], dtype=float)
        known = ~np.isnan(values)
        name, told = self._name(column), self.settings.unit
        unit = settled_unit(values[known], name, self.axis, self._named_unit(column), told)
        values[known] = self.axis.onsets(values[known], unit)
        return _Times(column, unit, values)

    def _time(self, row: TableRow, column: int) -> float | None:
        cell = row.cells[column]
        if elapsed := _ELAPSED.fullmatch(cell):
            hours, minutes, seconds = (float(n.replace(",", ".")) for n in elapsed.groups("0"))
            return 3600 * hours + 60 * minutes + seconds
        if _DATED.fullmatch(cell):
            return _dated(cell, row.line)
        return self.table.number(row, column)

    def _named_unit(self, column: int) -> TimeUnit | None:
        below = "".join(self.table.units[column : column + 1])
        return names.name_and_unit(self._name(column))[1] or names.name_and_unit(below)[1]

    def _durations(self, cues: Sequence[TableRow], unit: TimeUnit) -> Matrix:
        """Return seconds. The column is in the `unit` of the times, unless it names its own."""
        columns = self._columns("duration", names.DURATIONS)
        if not columns:
            return np.zeros(len(cues))
        values = np.array([self.table.number(row, columns[0]) for row in cues], dtype=float)
        return self.axis.lengths(np.nan_to_num(values), self._named_unit(columns[0]) or unit)


def _columns_with_labels(
    table: Table, labels: Mapping[str, str], among: Sequence[int] | None = None
) -> list[int]:
    if among is None:
        known = (*names.ONSETS, *names.DURATIONS, *names.COUNTERS)
        others = names.columns_like(table.header, known)
        columns = enumerate(zip(*(row.cells for row in table.rows), strict=True))
        # A column that numbers the rows has a 1 and a 2 as well, but repeats nothing.
        among = [i for i, c in columns if i not in others and not 2 < len(set(c)) == len(c)]
    return [i for i in among if match_codes((row.cells[i] for row in table.rows), labels)]


def _dated(cell: str, line: int) -> float:
    """Return a date and time as seconds since 1970, taking one without a zone to be in UTC."""
    try:
        moment = datetime.fromisoformat(cell)
    except ValueError as error:
        raise TextError("its date is not written as 2001-12-31 23:59:59.5 is", line) from error
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
