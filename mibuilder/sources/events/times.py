"""Converting a table's event times to seconds, and checking the cues against the recording."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, get_args

import numpy as np

from mibuilder.core.arrays import Matrix
from mibuilder.core.encodings import TextError
from mibuilder.core.errors import some
from mibuilder.core.records import Piece
from mibuilder.formats.native import Event, NativeFile
from mibuilder.formats.timing.stamped import StampedFile
from mibuilder.formats.timing.timestamps import CLOCK_SCALES

TimeUnit = Literal["seconds", "milliseconds", "samples", "samples_from_1", "clock"]

_MOST_OUTSIDE = 0.2  # of the cues, as when a recording was stopped before its experiment
_MOST_OUTSIDE_IF_TOLD = 0.5
_ROUNDING = 0.005  # seconds, in a table with two decimals
_CALENDAR = 1e8  # a larger time is a calendar date, which messages must not reveal
IMPLAUSIBLE_DURATION = "implausible_duration"


@dataclass(frozen=True)
class TimeAxis:
    file: NativeFile
    rate: float

    @cached_property
    def pieces(self) -> list[Piece]:
        return self.file.codes([c.rate for c in self.file.channels].index(self.rate))

    @property
    def first_stamp(self) -> float | None:
        return self.file.first_stamp if isinstance(self.file, StampedFile) else None

    @property
    def seconds(self) -> float:
        return max(piece.start + piece.signal.samples / self.rate for piece in self.pieces)

    @property
    def tolerance(self) -> float:
        """By how much two records of one moment may differ."""
        return 1 / self.rate + _ROUNDING

    def onsets(self, values: Matrix, unit: TimeUnit) -> Matrix:
        if unit == "clock":
            assert isinstance(self.file, StampedFile)
            return self.file.timeline.seconds_at(values * self.clock_scale(values))
        if unit in ("seconds", "milliseconds"):
            seconds = self.lengths(values, unit)
            if isinstance(self.file, StampedFile) and len(eras := self.file.timeline.eras) == 1:
                # Use the stamps: the true number of samples per second differs from the nominal
                # rate.
                return self.file.timeline.seconds_at(eras[0].stamps[0] + seconds)
            return seconds
        # Sample numbers count stored samples, so they do not advance during a pause.
        index = values - (unit == "samples_from_1")
        firsts = np.cumsum([0, *(piece.signal.samples for piece in self.pieces[:-1])])
        within = np.maximum(np.searchsorted(firsts, index, side="right") - 1, 0)
        starts = np.array([piece.start for piece in self.pieces])
        return np.asarray(starts[within] + (index - firsts[within]) / self.rate)

    def clock_scale(self, stamps: Matrix) -> float:
        """Return the stamps' unit in seconds: the one that puts most of them in the recording."""
        start = self.first_stamp or 0
        return min(CLOCK_SCALES, key=lambda scale: self.outside(stamps * scale - start))

    def lengths(self, values: Matrix, unit: TimeUnit) -> Matrix:
        if unit.startswith("samples"):
            return values / self.rate
        return values / 1000 if unit == "milliseconds" else values

    def outside(self, onsets: Matrix) -> int:
        return int(((onsets < -self.tolerance) | (onsets >= self.seconds)).sum())


def time_axis(file: NativeFile, rate: float | None = None) -> TimeAxis:
    """Count samples at the `rate` of the scalp channels, or else at the commonest one."""
    return TimeAxis(file, rate or Counter(c.rate for c in file.channels).most_common(1)[0][0])


def settled_unit(
    values: Matrix, column: str, axis: TimeAxis, named: TimeUnit | None, told: TimeUnit | None
) -> TimeUnit:
    """Return the unit of the cues' times, or raise TextError with the units that would fit.

    `named` is the unit in the column's name, and `told` is the recipe's.
    """
    unit = told or named or "seconds"
    if not len(values):
        return "seconds"
    if not told and not unit.startswith("samples") and _is_on_clock(values, column, axis, unit):
        return "clock"
    problem = misfit(values, unit, axis, is_told=bool(told))
    if not (problem or told or named) and _look_counted(values, axis):
        problem = "its cues are whole numbers so far apart that they may be samples or milliseconds"
    if problem:
        raise TextError(
            f"with its column '{column}' read as {unit}, {problem}. {_remedy(values, axis)}"
        )
    return unit


def _is_on_clock(values: Matrix, column: str, axis: TimeAxis, unit: TimeUnit) -> bool:
    """Return whether the times are stamps of the recording's clock, not times from its start.

    Raise TextError if they could be either.
    """
    if (start := axis.first_stamp) is None:
        return False
    scale = axis.clock_scale(values)
    if axis.outside(values * scale - start) > _MOST_OUTSIDE * len(values):
        return False
    # Only Unix times reveal their own unit; other large numbers could be sample counts.
    if start < _CALENDAR and scale != (1e-3 if unit == "milliseconds" else 1):
        return False
    if misfit(values, unit, axis):
        return start > axis.seconds
    if abs(start) > axis.tolerance:
        raise TextError(
            f"its column '{column}' may count from the first sample, or be stamps of the "
            f"recording's clock. Add `unit: {unit}` or `unit: clock` under `events`"
        )
    return False


def misfit(values: Matrix, unit: TimeUnit, axis: TimeAxis, *, is_told: bool = False) -> str:
    """Return what is wrong with these times in this unit, if anything."""
    if unit == "clock" and axis.first_stamp is None:
        return "it cannot be matched to the recording, which has no time stamps"
    onsets = axis.onsets(values, unit)
    most = _MOST_OUTSIDE_IF_TOLD if is_told else _MOST_OUTSIDE
    if (outside := axis.outside(onsets)) > most * len(onsets):
        span = f" ({values.min():g} to {values.max():g})" * bool(abs(values).max() < _CALENDAR)
        return (
            f"{outside} of its {len(onsets)} cues{span} lie outside the {axis.seconds:g} s recorded"
        )
    gaps = np.diff(np.unique(onsets))
    if len(gaps) and onsets.max() < 0.02 * axis.seconds and np.median(gaps) < 0.25:
        return f"all its cues lie in the first {onsets.max():.2g} s of {axis.seconds:g} s"
    return ""


def _look_counted(values: Matrix, axis: TimeAxis) -> bool:
    gaps = np.diff(np.unique([0, *values]))
    return bool(len(gaps) and (values % 1 == 0).all() and np.median(gaps) >= min(axis.rate, 1000))


def _remedy(values: Matrix, axis: TimeAxis) -> str:
    fitting = [
        f"`unit: {unit}`"
        for unit in get_args(TimeUnit)
        if not misfit(values, unit, axis, is_told=True)
    ]
    if fitting:
        return f"Under the source's `events` key, add whichever is true: {' or '.join(fitting)}"
    return (
        "No `unit` under the source's `events` key would fix that. Check that the table belongs "
        "to this recording, and count its times from the recording's first sample"
    )


def usable_cues(
    cues: Sequence[Event], lines: Sequence[int], axis: TimeAxis
) -> tuple[list[Event], dict[str, str]]:
    """Return the cues whose onset is not NaN, and what to flag, by reason.

    If the durations are implausible for a task, they are all set to zero.
    """
    timed = [cue for cue in cues if not np.isnan(cue.onset)]
    doubts = {}
    if untimed := [str(n) for n, cue in zip(lines, cues, strict=True) if np.isnan(cue.onset)]:
        doubts["untimed_events"] = f"the cue in line {some(untimed)} has no time, so no trial"
    if outside := axis.outside(np.array([cue.onset for cue in timed])):
        doubts["events_outside"] = (
            f"{outside} of its {len(cues)} cues lie outside the {axis.seconds:g} s "
            "recorded. Check that the table belongs to this recording"
        )
    if timed and (odd := _odd_duration(timed, axis.seconds)):
        doubts[IMPLAUSIBLE_DURATION] = (
            f"its durations are not used, as they give {odd:g} s for a task. Set `task_seconds`, "
            "give them in seconds, or outside BIDS name their unit, as in `duration_ms`"
        )
        timed = [cue._replace(duration=0.0) for cue in timed]
    return timed, doubts


def _odd_duration(cues: Sequence[Event], recorded: float) -> float | None:
    lengths = np.array([cue.duration for cue in cues])
    gaps = np.diff(np.unique([cue.onset for cue in cues]))
    longest = min(recorded, 10 * np.median(gaps) if len(gaps) else np.inf)
    if lengths.min() < 0:
        return float(lengths.min())
    if np.median(lengths) > longest:
        return float(np.median(lengths))
    return float(lengths.max()) if lengths.max() > 2 * recorded else None
