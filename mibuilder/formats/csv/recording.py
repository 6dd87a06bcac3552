"""A table with a row for each sample, as headsets' programs and people's own scripts write it."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from mibuilder.core.arrays import Indices, Mask, Matrix
from mibuilder.core.encodings import TextError
from mibuilder.core.errors import BrokenRecording, some
from mibuilder.core.formatting import counted
from mibuilder.formats.csv import emotiv
from mibuilder.formats.csv.numbers import parse_number
from mibuilder.formats.csv.recording_cells import Cells, in_seconds, read_cells
from mibuilder.formats.csv.recording_columns import (
    Role,
    board_rate,
    headings,
    require_row_per_sample,
    sniff,
    stated_rate,
    stated_unit,
)
from mibuilder.formats.native import MOST_CHANNELS, NO_HINTS, Channel, Event, Hints, require_at_most
from mibuilder.formats.timing.markers import column_events, from_time_zero, merged, number_code
from mibuilder.formats.timing.stamped import Column, StampedFile
from mibuilder.formats.timing.timestamps import UNIX_TIMES, counter_step, lay_out
from mibuilder.formats.units import parse_unit

_MOST_CLASSES = 32
_SHORTEST_TRIAL = 0.5  # seconds; OpenViBE numbers much shorter blocks as epochs
_MOST_LEFTOVERS = 512  # rows, which is more than a Cyton's serial port keeps


class HeadsetFile(StampedFile):
    def __init__(self, path: Path, hints: Hints = NO_HINTS) -> None:
        try:
            self._read(path, hints)
        except TextError as error:
            raise BrokenRecording("unreadable", str(error)) from error

    def annotations(self) -> list[Event]:
        return self._events

    def trial_onsets(self) -> list[float]:
        return [int(self.timeline.places[self._leftovers]) / self.timeline.rate]

    @property
    def losses(self) -> str:
        others = super().losses
        if not self._leftovers:
            return others
        is_broken_later = self.timeline.unplaced_loss or any(self.timeline.firsts > self._leftovers)
        return (
            f"it begins with {counted(self._leftovers, 'row')} left over from an earlier stream, "
            f"so its own samples, and the trial if it is one, begin at {self.trial_onsets()[0]:g} s"
            + f". Counting that break, {others}"
            * bool(others and is_broken_later)
        )

    def triggers(self) -> list[Event]:
        return []

    def triggers_on(self, index: int) -> list[Event]:
        cells = self._cells[index]
        if cells.is_coded:
            return self._events_of(cells)
        if _has_classes(cells) and self._fills_trials(cells.values):
            return self.labels_on(index)
        return super().triggers_on(index)

    def labels_on(self, index: int) -> list[Event]:
        cells = self._cells[index]
        if not cells.is_coded:
            if not _has_classes(cells):
                return super().triggers_on(index)
            numbers, codes = np.unique(cells.values + (cells.offset or 0.0), return_inverse=True)
            rows = np.zeros(len(self._is_sample), dtype=np.int64)
            rows[self._is_sample] = codes + 1
            words = ["", *map(number_code, numbers.tolist())]
            cells = Cells(cells.heading, rows, words={word: i for i, word in enumerate(words)})
        return self._events_of(replace(cells, heading=cells.heading._replace(role="state")))

    def label_columns(self) -> list[str]:
        labels = [cells.heading.label for cells in self._cells]
        found = [c for c in self._cells if labels.count(c.heading.label) == 1 and _has_classes(c)]
        return [c.heading.label for c in sorted(found, key=lambda c: len(c.words) == 2)]

    def _read(self, path: Path, hints: Hints) -> None:
        layout = sniff(path)
        require_row_per_sample(layout)
        require_at_most(max(map(len, [layout.header, *layout.rows])), MOST_CHANNELS, "columns")
        named = headings(layout)
        if not layout.rows:
            raise BrokenRecording("empty", "it holds a header and no samples")
        if not any(heading.role == "signal" for heading in named):
            raise BrokenRecording(
                "no_known_channels",
                f"none of its columns is a raw signal: {some((h.label for h in named), 20)}. "
                "If it is not a recording, narrow the source's `pattern`",
            )
        self._cells, lines, is_blank = read_cells(path, layout, named)
        stated = stated_rate(layout) or self._rate_in_column()
        self._stamps = self._clock(stated or hints.rate)
        self._is_note = ~self._sample_rows(lines, is_blank)
        self._is_sample = kept = self._without_summaries(~self._is_note)
        if not kept.any():
            raise BrokenRecording("empty", "it holds a header and no samples")
        stamps = None if self._stamps is None else self._stamps[kept]
        counter, board = self._counter(kept), board_rate(layout)
        self.timeline = lay_out(
            int(kept.sum()),
            stamps,
            counter,
            stated=stated,
            given=hints.rate,
            board=board,
            signals=[c.values if kept.all() else c.values[kept] for c in self._with_role("signal")],
        )
        self._leftovers = _leftovers(counter, stamps, self.timeline.rate) if board else 0
        events = {c.heading.label: self._events_of(c) for c in self._markers()}
        self._events = merged(events | self._text_markers(path))
        self._keep_columns(stated_unit(layout) or "uV")

    def _with_role(self, *roles: Role) -> list[Cells]:
        return [cells for cells in self._cells if cells.heading.role in roles]

    def _rate_in_column(self) -> float | None:
        rates = {float(v) for c in self._with_role("rate") for v in np.unique(c.values) if v > 0}
        if len(rates) > 1:
            raise BrokenRecording("wrong_rate", "its sampling rate column has several values")
        return rates.pop() if rates else None

    def _clock(self, rate: float | None) -> Matrix | None:
        """Return the first time column that increases, preferring numbers to written dates."""
        for cells in sorted(self._with_role("time"), key=lambda cells: cells.heading.is_text):
            if (seconds := in_seconds(cells.values, cells.heading, rate)) is not None:
                return seconds
        return None

    def _counter(self, rows: Mask) -> Matrix | None:
        """Return the counter that shows the most lost samples: the device's, not a row number."""
        roles: list[Role] = ["counter"] if self._stamps is not None else ["counter", "time"]
        counters = [v for c in self._with_role(*roles) if counter_step(v := c.values[rows])]
        return max(counters, key=lambda v: int((np.diff(v) != counter_step(v)).sum()), default=None)

    def _sample_rows(self, lines: Indices, is_blank: Mask) -> Mask:
        """Return which rows are samples, including lost ones, rather than notes or empty lines."""
        if not is_blank.any() or is_blank.all():
            return ~is_blank
        is_marked, is_counted = np.zeros((2, len(lines)), dtype=bool)
        for cells in self._with_role("marker", "state", "counter"):
            filled = cells.values > 0 if cells.is_coded else np.isfinite(cells.values)
            if filled[~is_blank].mean() > 0.9:
                is_counted |= filled
            else:
                is_marked |= filled
        if self._stamps is not None:
            return np.asarray(~is_blank | (np.isfinite(self._stamps) & (is_counted | ~is_marked)))
        inside = np.flatnonzero(~is_blank)
        doubtful = np.flatnonzero(is_blank & ~is_counted)
        doubtful = doubtful[(doubtful > inside[0]) & (doubtful < inside[-1])]
        if len(doubtful) and self._counter(~is_blank) is None:
            raise TextError(
                "its cells are empty, and no time column shows whether a sample was lost there. "
                "Remove the line if none was, or else write NaN in its cells",
                int(lines[doubtful[0]]),
            )
        return np.asarray(~is_blank | is_counted)

    def _without_summaries(self, rows: Mask) -> Mask:
        """Leave out a line of units or of totals: a first or last row that alone has no time.

        Losing a first sample would move every onset. So a first row of numbers is a sample, unless
        the clock begins at 0 after it.
        """
        stamps = self._stamps
        if stamps is None or not np.isfinite(stamps[rows][1:-1]).all():
            return rows
        has_numbers = any(np.isfinite(cells.values[0]) for cells in self._with_role("signal"))
        is_before_zero = np.flatnonzero(stamps[1:3] == 0).tolist() == [0]
        rows[0] &= np.isfinite(stamps[0]) or (has_numbers and not is_before_zero)
        rows[-1] &= np.isfinite(stamps[-1])
        return rows

    def _markers(self) -> list[Cells]:
        """Return the marker columns. If there is a `value` column, ignore the `type` column."""
        columns = self._with_role("state") + self._with_role("marker")
        has_value = any("value" in cells.heading.label.casefold() for cells in columns)
        return [c for c in columns if not (has_value and "type" in c.heading.label.casefold())]

    def _text_markers(self, path: Path) -> dict[str, list[Event]]:
        """Return the EmotivPRO markers whose index is in the table and whose text is in a JSON
        file.
        """
        columns = {cells.heading.label: cells for cells in self._cells}
        if (index := columns.get(emotiv.INDEX)) is None or index.is_coded:
            return {}
        numbers = np.nan_to_num(index.values[self._is_sample] + (index.offset or 0.0))
        rows = np.sort(np.unique(numbers, return_index=True)[1])
        rows = rows[numbers[rows] > 0]
        if (value := columns.get(emotiv.VALUE)) is not None:
            words = list(value.words)
            is_bare = [words[code] in ("", "0") for code in value.values[self._is_sample][rows]]
            rows = rows[np.array(is_bare, dtype=bool)]
        if not len(rows):
            return {}
        try:
            texts = emotiv.marker_texts(path, numbers[rows].astype(int).tolist())
        except TextError as fault:
            self.missing_events = f"It has {counted(len(rows), 'text marker')}, but {fault}"
            return {}
        onsets = (self.timeline.places[rows] / self.timeline.rate).tolist()
        return {emotiv.INDEX: [Event(t, 0.0, text) for t, text in zip(onsets, texts, strict=True)]}

    def _events_of(self, cells: Cells) -> list[Event]:
        words, kept = list(cells.words), self._is_sample
        if "event" in cells.heading.label.casefold() and self._with_role("event_time"):
            return self._dated_events(cells)
        events = column_events(
            cells.values[kept],
            words,
            self.timeline,
            is_state=cells.heading.role != "marker" or self._fills_trials(cells.values[kept]),
            restarts=self._restarts(),
        )
        events = from_time_zero(events, self.timeline, cells.values[kept])
        is_zero = cells.values == cells.words.get("0", -1)
        is_resting = is_zero & (is_zero[kept].mean() > 0.5)
        notes = np.flatnonzero(self._is_note & (cells.values > 0) & ~is_resting)
        onsets = self._onsets_between_samples(notes).tolist()
        codes = [words[code] for code in cells.values[notes]]
        return events + [Event(t, 0.0, code) for t, code in zip(onsets, codes, strict=True)]

    def _restarts(self) -> Indices | None:
        """Return the rows at which a column that numbers the trials changes."""
        # A column named `epoch` may hold Unix time instead.
        trials = [c for c in self._with_role("trial") if not _counts_from_1970(c)]
        return np.flatnonzero(np.diff(trials[0].values[self._is_sample])) + 1 if trials else None

    def _fills_trials(self, values: np.ndarray) -> bool:
        """Return whether a column changes only with the trial's number, and so labels trials."""
        restarts, changes = self._restarts(), np.flatnonzero(np.diff(values)) + 1
        if restarts is None or not len(changes) or not np.isin(changes, restarts).all():
            return False
        return bool(np.median(np.diff(restarts, prepend=0)) >= _SHORTEST_TRIAL * self.timeline.rate)

    def _onsets_between_samples(self, rows: Indices) -> Matrix:
        """Place rows that hold only an event: at the next sample, or by their stamp in a gap."""
        places, rate = self.timeline.places, self.timeline.rate
        following = np.cumsum(self._is_sample)[rows]
        earliest = np.r_[-np.inf, places + 1][following] / rate
        latest = np.r_[places, np.inf][following] / rate
        onsets = np.where(np.isfinite(latest), latest, earliest)
        if self._stamps is not None and len(self.timeline.eras) == 1:
            stamped = self.timeline.seconds_at(np.nan_to_num(self._stamps[rows]))
            is_known = np.isfinite(self._stamps[rows])
            onsets = np.where(is_known, stamped.clip(earliest, latest), onsets)
        return np.asarray(onsets)

    def _dated_events(self, codes: Cells) -> list[Event]:
        """Read OpenViBE's lists such as `769:786`, which have their own times and durations."""
        rows = np.flatnonzero(codes.values)
        columns = [
            codes,
            *self._with_role("event_time")[:1],
            *self._with_role("event_duration")[:1],
        ]
        found: list[tuple[str, float, float]] = []
        for row, *cells in zip(rows, *(_texts(c, rows) for c in columns), strict=True):
            names, times, *lengths = (cell.split(":") for cell in cells)
            if len(names) != len(times) or self._stamps is None:
                raise TextError(f"the events of its row {row + 1} lack their times")
            spans = lengths[0] if lengths and len(lengths[0]) == len(names) else [""] * len(names)
            found += zip(
                names, map(_seconds, times), (_seconds(s or "0") for s in spans), strict=True
            )
        onsets = self.timeline.seconds_at(np.array([time for _, time, _ in found])).tolist()
        return [Event(t, span, code) for t, (code, _, span) in zip(onsets, found, strict=True)]

    def _keep_columns(self, unit: str) -> None:
        kept, lost = self._is_sample, self._invented_rows()
        nothing = np.broadcast_to(np.float32("nan"), int(kept.sum()))
        columns, channels = [], []
        for cells in self._cells:
            values, heading = nothing, cells.heading
            if cells.values.dtype == np.float32:
                cells.values[lost] = np.nan
                values = cells.values if kept.all() else cells.values[kept]
                if heading.role != "trial":  # which `triggers_on` may need again
                    cells.values = values
            # Rows with a missing value are left out, so a mostly empty column must not count as
            # EEG.
            is_eeg = heading.role == "signal" and bool(np.isnan(values).mean() <= 0.5)
            columns.append(Column(values, cells.offset or 0.0))
            channels.append(
                Channel(heading.label, self.timeline.rate, parse_unit(heading.unit) or unit, is_eeg)
            )
        self.columns, self.channels = columns, channels

    def _invented_rows(self) -> Mask:
        """Return the rows that the headset's software filled in to replace lost samples."""
        invented = np.zeros(len(self._is_sample), dtype=bool)
        for cells in self._with_role("invented", "valid"):
            if not cells.is_coded:
                flags = cells.values + (cells.offset or 0.0)
                rows = flags > 0 if cells.heading.role == "invented" else flags == 0
                invented |= rows & (rows.mean() < 0.5)
        return invented


def _leftovers(counter: Matrix | None, stamps: Matrix | None, rate: float) -> int:
    """Count the first rows that are left over in a Cyton's serial buffer from an earlier stream.

    They arrive all at once, and the sample counter jumps after them.
    """
    if counter is None or stamps is None:
        return 0
    steps = np.diff(counter[: _MOST_LEFTOVERS + 1]) % 256
    jumps = np.flatnonzero(steps != counter_step(counter)) + 1
    return int(jumps[stamps[jumps - 1] - stamps[0] < jumps / rate / 2].max(initial=0))


def _has_classes(cells: Cells) -> bool:
    """Recognise a class column under any name: a few words or small integers that seldom change."""
    heading, values = cells.heading, cells.values
    if cells.is_coded:
        is_few = heading.role == "other" and 1 < len(cells.words) <= _MOST_CLASSES
    else:
        is_whole = heading.role == "signal" and ((values + (cells.offset or 0.0)) % 1 == 0).all()
        is_few = bool(is_whole and 0 < np.ptp(values) <= _MOST_CLASSES)
    return bool(is_few and np.count_nonzero(np.diff(values)) < len(values) / 20)


def _counts_from_1970(cells: Cells) -> bool:
    return bool((cells.offset or 0) + cells.values[0] > UNIX_TIMES[0])


def _texts(cells: Cells, rows: Indices) -> Sequence[str]:
    words = list(cells.words)
    return [words[code] for code in cells.values[rows]]


def _seconds(text: str) -> float:
    return parse_number(text, "," if "," in text else ".")
