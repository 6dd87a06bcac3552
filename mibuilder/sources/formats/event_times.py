"""From a table's times to seconds from the first sample, in no unit that could be the wrong one."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, get_args

import numpy as np

from mibuilder.core.arrays import Matrix
from mibuilder.core.records import Piece
from mibuilder.core.text import TextError
from mibuilder.sources.formats.native import NativeFile

TimeUnit = Literal["seconds", "milliseconds", "samples", "samples_from_1", "clock"]

_MOST_OUTSIDE = 0.2  # of the cues, as when a recording was stopped before its experiment
_MOST_OUTSIDE_IF_TOLD = 0.5
_ROUNDING = 0.005  # seconds, in a table with two decimals
_CALENDAR = 1e8  # a larger time is a date, which no message may repeat


@dataclass(frozen=True)
class Timeline:
    file: NativeFile
    rate: float

    @cached_property
    def pieces(self) -> list[Piece]:
        return self.file.codes([c.rate for c in self.file.channels].index(self.rate))

    @property
    def clock(self) -> Callable[[Matrix], Matrix] | None:
        return getattr(self.file, "clock", None)

    @property
    def seconds(self) -> float:
        return max(piece.start + piece.signal.samples / self.rate for piece in self.pieces)

    @property
    def tolerance(self) -> float:
        """By how much two records of one moment may differ."""
        return 1 / self.rate + _ROUNDING

    def onsets(self, values: Matrix, unit: TimeUnit) -> Matrix:
        if unit == "clock":
            return self.clock(values) if self.clock else np.full_like(values, np.inf)
        if unit in ("seconds", "milliseconds"):
            return self.lengths(values, unit)
        # Samples are counted as they are stored, so the count stands still during a pause.
        index = values - (unit == "samples_from_1")
        firsts = np.cumsum([0, *(piece.signal.samples for piece in self.pieces[:-1])])
        within = np.maximum(np.searchsorted(firsts, index, side="right") - 1, 0)
        starts = np.array([piece.start for piece in self.pieces])
        return np.asarray(starts[within] + (index - firsts[within]) / self.rate)

    def lengths(self, values: Matrix, unit: TimeUnit) -> Matrix:
        if unit.startswith("samples"):
            return values / self.rate
        return values / 1000 if unit == "milliseconds" else values

    def outside(self, onsets: Matrix) -> int:
        return int(((onsets < -self.tolerance) | (onsets >= self.seconds)).sum())


def timeline_of(file: NativeFile, rate: float | None = None) -> Timeline:
    """Count samples at the `rate` of the scalp channels, or else at the commonest one."""
    return Timeline(file, rate or Counter(c.rate for c in file.channels).most_common(1)[0][0])


def settled_unit(
    values: Matrix, column: str, line: Timeline, named: TimeUnit | None, told: TimeUnit | None
) -> TimeUnit:
    """Return the unit of the cues' times, or raise TextError with the units that would fit.

    The column's name may have `named` a unit, and the recipe may have `told` one.
    """
    unit = told or named or "seconds"
    if not len(values):
        return unit
    if not told and unit in ("seconds", "milliseconds") and not _misfit(values, "clock", line):
        if _misfit(values, unit, line):
            return "clock"
        if abs(line.onsets(values, "clock") - line.onsets(values, unit)).max() > line.tolerance:
            raise TextError(
                f"its column '{column}' may count from the first sample, or be stamps of the "
                f"recording's clock. Add `unit: {unit}` or `unit: clock` under `events`"
            )
    problem = _misfit(values, unit, line, _MOST_OUTSIDE_IF_TOLD if told else _MOST_OUTSIDE)
    if not (problem or told or named) and _look_counted(values, line):
        problem = "its cues are whole numbers so far apart that they may be samples or milliseconds"
    if problem:
        raise TextError(
            f"with its column '{column}' read as {unit}, {problem}. {_remedy(values, line)}"
        )
    return unit


def _misfit(values: Matrix, unit: TimeUnit, line: Timeline, most: float = _MOST_OUTSIDE) -> str:
    """Return what is wrong with these times in this unit, if anything."""
    if unit == "clock" and not line.clock:
        return "nothing relates it to the recording, which has no time stamps"
    onsets = line.onsets(values, unit)
    if (outside := line.outside(onsets)) > most * len(onsets):
        span = f" ({values.min():g} to {values.max():g})" * bool(abs(values).max() < _CALENDAR)
        return (
            f"{outside} of its {len(onsets)} cues{span} lie outside the {line.seconds:g} s recorded"
        )
    gaps = np.diff(np.unique(onsets))
    if len(gaps) and onsets.max() < 0.02 * line.seconds and np.median(gaps) < 0.25:
        return f"all its cues lie in the first {onsets.max():.2g} s of {line.seconds:g} s"
    return ""


def _look_counted(values: Matrix, line: Timeline) -> bool:
    gaps = np.diff(np.unique([0, *values]))
    return bool(len(gaps) and (values % 1 == 0).all() and np.median(gaps) >= min(line.rate, 1000))


def _remedy(values: Matrix, line: Timeline) -> str:
    fitting = [
        f"`unit: {unit}`"
        for unit in get_args(TimeUnit)
        if not _misfit(values, unit, line, _MOST_OUTSIDE_IF_TOLD)
    ]
    if fitting:
        return f"Under the source's `events` key, add whichever is true: {' or '.join(fitting)}"
    return (
        "No `unit` under the source's `events` key would mend that. Check that the table belongs "
        "to this recording, and count its times from the recording's first sample"
    )
