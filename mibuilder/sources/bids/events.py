"""Reading `events.tsv`, and finding the task and column that `labels` refers to."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path

from mibuilder.core.encodings import TextError
from mibuilder.core.errors import BrokenRecording, SettingError, some
from mibuilder.core.formatting import yaml_text
from mibuilder.formats.csv.tables import read_table
from mibuilder.formats.native import Event
from mibuilder.sources.bids.layout import EVENTS, Found, kind_of
from mibuilder.sources.bids.sidecars import blaming
from mibuilder.sources.events.columns import CODES, columns_like
from mibuilder.sources.events.cues import match_codes

USUAL_COLUMNS = ("trial_type", "value")
_TIMES = ("onset", "duration", "sample")


class EventsFile:
    """One `events.tsv`. `codes` are the events that the recipe names."""

    def __init__(self, path: Path, codes: Collection[str] = ()) -> None:
        self.path = path
        with blaming(path):
            self._table = read_table(path, (*_TIMES, *USUAL_COLUMNS), codes)
            self._onsets = self._seconds("onset")
            has_durations = self._table.find("duration") is not None
            self._durations = self._seconds("duration") if has_durations else None

    def events(self, column: str) -> list[Event]:
        """Return the rows that have an onset and a code in this column."""
        return [event for _, event in self.rows(column) if not math.isnan(event.onset)]

    def usual_events(self) -> list[Event]:
        """Return the events of both usual columns; either may mark a join or a bad span."""
        return [event for name in USUAL_COLUMNS if self._has(name) for event in self.events(name)]

    def codes(self, column: str) -> set[str]:
        return set(filter(None, self._texts(column))) if self._has(column) else set()

    def rows(self, column: str) -> list[tuple[int, Event]]:
        """Return the line and the event of each row with a code. A missing onset is NaN."""
        durations = self._durations or [None] * len(self._onsets)
        rows = zip(self._table.rows, self._onsets, durations, self._texts(column), strict=True)
        return [
            (row.line, Event(math.nan if at is None else at, span or 0.0, code))
            for row, at, span, code in rows
            if code
        ]

    def telling_column(self) -> str:
        """Return the likeliest column of classes, before any labels are known."""
        header, rows = self._table.header, self._table.rows
        known = [*USUAL_COLUMNS, *(header[at] for at in columns_like(header, CODES))]
        worded = [
            name
            for at, name in enumerate(header)
            if 1 < len(cells := {row.cells[at] for row in rows} - {"", "n/a"}) <= len(rows) / 2
            and all(cell[0].isalpha() for cell in cells)
        ]
        return max([*known, *worded], key=lambda name: min(2, len(self.codes(name))))

    def hint(self, column: str, labels: Mapping[str, str]) -> str:
        """Say where the events were looked for, and which other column has labelled ones."""
        looked = f"Those are the column '{column}' of {self.path.name}"
        for at, name in enumerate(self._table.header):
            cells = {row.cells[at] for row in self._table.rows}
            if name.casefold() not in (column.casefold(), *_TIMES) and named(cells, labels):
                line = f"`events: {{code: {yaml_text(name)}}}`"
                return f"{looked}. For its column '{name}', add {line}"
        return looked

    def _has(self, column: str) -> bool:
        with blaming(self.path):
            return self._table.find(column) is not None

    def _texts(self, column: str) -> list[str | None]:
        with blaming(self.path):
            if self._table.find(column) is None:
                raise TextError(
                    f"it has no column '{column}'. Add `events: {{code: COLUMN}}` to the "
                    f"source, with one of {some(self._table.header, 20)}"
                )
            return self._table.texts(self._table.column(column))

    def _seconds(self, column: str) -> list[float | None]:
        at = self._table.column(column)
        unit = "".join(self._table.units[at : at + 1]).strip("[]() ")
        if unit.casefold() not in ("", "s", "sec", "secs", "second", "seconds"):
            raise TextError(f"its {column} is in '{unit}', but BIDS has it in seconds. Convert it")
        return self._table.numbers(at)


def named(codes: Iterable[str], labels: Mapping[str, str]) -> set[str]:
    """Return the keys of `labels` that some of these codes stand for."""
    return set(match_codes(codes, labels).values())


def task_and_column(
    root: Path, found: Sequence[Found], labels: Mapping[str, str], column: str | None
) -> tuple[list[str], str]:
    """Return the tasks that have labelled events, and the column that has the most of them.

    One column serves the whole dataset, since a code may mean something else in another.
    """
    columns = (column,) if column else USUAL_COLUMNS
    codes: dict[tuple[str, str], set[str]] = defaultdict(set)
    readable = set()
    spelt = {one.task.casefold(): one.task for one in found}
    tables = {
        (spelt[one.task.casefold()], f)
        for one in found
        for f in one.sidecars
        if kind_of(f) == EVENTS
    }
    for task, file in sorted(tables):
        if len(named(codes[task, columns[0]], labels)) == len(labels):
            continue  # no further table of this task can change the answer
        try:
            table = EventsFile(root / file, labels)
            for name in columns:
                codes[task, name] |= table.codes(name)
        except BrokenRecording:
            continue  # the error is reported when the recording is read
        readable.add(task)
    hits = {key: named(own, labels) for key, own in codes.items()}
    best = max(columns, key=lambda c: len({k for (_, n), ks in hits.items() if n == c for k in ks}))
    # A task whose tables are all unreadable may have the events too.
    doubtful = {task for task, _ in tables} - readable
    tasks = {task for (task, name), keys in hits.items() if name == best and keys} | doubtful
    # If no table has them, the events may be among the markers of any task without a table.
    return sorted(tasks or set(spelt.values()) - readable), best


def several_tasks(tasks: Sequence[str]) -> SettingError:
    return SettingError(
        "task",
        f"is missing, and the labelled events may be in several tasks: {some(tasks)}. A code may "
        f"mean something else in each. Add `task: {tasks[-1]}`, or "
        f"`task: [{', '.join(tasks)}]` to put them together.",
    )
