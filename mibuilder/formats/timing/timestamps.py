"""Each row's time, from time stamps and a sample counter."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mibuilder.core.arrays import Indices, Matrix, Samples
from mibuilder.core.errors import BrokenRecording
from mibuilder.core.formatting import counted
from mibuilder.formats.native import LONGEST_SECONDS, MOST_EPOCHS, require_at_most
from mibuilder.formats.timing.breaks import Clock, find_clock, sampling_step, steady_period
from mibuilder.formats.timing.rates import Clues, Measured, settle_rate

UNIX_TIMES = (1e8, 5e9)
CLOCK_SCALES = (1.0, 1e-3, 1e-6, 1e-9)  # the seconds in each unit that a clock may count in
_KNOT_SECONDS = 10.0
_JUMP_SECONDS = 1.0
_DAY = 86_400
_MOST_STEPS = 0.95


class Era(NamedTuple):
    """A period without a clock reset: its rising stamps and their positions in samples."""

    stamps: Matrix
    places: Matrix


@dataclass(frozen=True)
class Timeline:
    rate: float
    places: Indices
    """Each row's position in samples from the first. Lost samples leave gaps in the numbering."""
    joins: Indices
    """The rows that follow a break of unknown length."""
    eras: tuple[Era, ...] = ()
    unplaced_loss: float = 0.0
    """The share of the samples that were lost at places which the stamps do not show."""
    thinning: int = 1
    """The samples at the user's rate for each row, if the rows are evenly spaced but fewer."""

    @property
    def firsts(self) -> Indices:
        """The rows that follow a gap or a join."""
        return np.union1d(np.flatnonzero(np.diff(self.places) != 1) + 1, self.joins)

    @property
    def losses(self) -> str:
        """Say what is missing, if anything is."""
        found = []
        if self.thinning > 1:
            found.append(
                f"at the source's rate of {self.rate * self.thinning:g} Hz, it holds only one "
                f"sample in {self.thinning}. These are evenly spaced, so it is read at "
                f"{self.rate:g} Hz"
            )
        if self.unplaced_loss:
            found.append(
                f"at {self.rate:g} Hz, {self.unplaced_loss:.0%} of its samples are missing, and "
                "its stamps do not show where. The others are joined, which blurs rhythms and "
                "leaves mains hum that no notch removes"
            )
        if gaps := int((np.diff(self.places) > 1).sum()):
            missing = int(self.places[-1]) + 1 - len(self.places)
            seconds = missing / self.rate
            length = f"{seconds:.3g}" if seconds < 100 else f"{seconds:,.0f}"
            found.append(
                f"it lacks {counted(missing, 'sample')} ({length} s) in "
                f"{counted(gaps, 'gap')}, which no trial or window crosses"
            )
        return ". Besides, ".join(found)

    def seconds_at(self, stamps: Matrix) -> Matrix:
        """Convert stamps, in the order they were recorded, to seconds from the first sample."""
        runs = np.cumsum(np.diff(stamps, prepend=stamps[:1]) < -_JUMP_SECONDS)
        seconds, nearest = np.zeros(len(stamps)), np.full(len(stamps), np.inf)
        in_order, is_ambiguous = seconds.copy(), False
        for number, era in enumerate(self.eras):
            beyond = stamps - stamps.clip(era.stamps[0], era.stamps[-1])
            here = np.interp(stamps, *era) / self.rate + beyond
            twice = (beyond == 0) & (nearest == 0) & (np.abs(here - seconds) > _JUMP_SECONDS)
            is_ambiguous |= bool(twice.any())
            seconds = np.where(np.abs(beyond) < nearest, here, seconds)
            nearest = np.minimum(np.abs(beyond), nearest)
            in_order = np.where(runs == number, here, in_order)
        if not is_ambiguous:
            return seconds
        if runs[-1] + 1 == len(self.eras):
            return in_order
        raise BrokenRecording(
            "clock_reset",
            "its clock was set back, so an event's time matches two different samples. Split the "
            "recording where its clock restarts",
        )


def lay_out(
    rows: int,
    stamps: Matrix | None = None,
    counter: Matrix | None = None,
    *,
    stated: float | None = None,
    given: float | None = None,
    board: float | None = None,
    signals: Sequence[Samples] = (),
) -> Timeline:
    """Place the rows. `stamps` are in seconds, and a row without a stamp or a count has NaN.

    The other arguments are the `Clues` to the rate.
    """
    clues = Clues(stated, given, board, signals)
    numbers, joins = _count(rows, counter, wraps_freely=stamps is not None)
    anchors, times = _anchors(np.zeros(0) if stamps is None else stamps, stated or given)
    clock = find_clock(numbers[anchors].astype(float), times) if len(anchors) > 1 else None
    if clock is None or clock.period <= 0:
        return Timeline(settle_rate(None, clues), numbers, joins)
    require_at_most(len(clock.breaks), MOST_EPOCHS, "breaks")
    measured = _measured(clock, numbers[anchors].astype(float), times, _is_a_devices(counter))
    thinning = 1
    if given and len(periods := _whole_periods(numbers[anchors], times, given)):
        measured, usual = measured._replace(fits_given=True), int(np.median(periods))
        is_even = (periods == usual).mean() > _MOST_STEPS and measured.allows(given / usual)
        # A device's counter that skips nothing proves that no row was lost.
        if is_even and _is_a_devices(counter) and counter_step(np.asarray(counter)) != usual:
            measured = measured._replace(fits_given=False)
        elif is_even and stated in (None, given):
            thinning, clues = usual, clues._replace(stated=None, given=given / usual)
    rate = settle_rate(measured, clues)
    loss = measured.lost_at(rate)
    places, more, eras = _follow(numbers, anchors, times, clock, loss)
    if places[-1] > LONGEST_SECONDS * rate:
        raise BrokenRecording("unreadable", "its time stamps span more than a year")
    return Timeline(rate, places, np.union1d(joins, more), eras, loss, thinning)


def counter_step(values: Matrix) -> float:
    """Return a sample counter's step from row to row, or 0 if these values are not a counter."""
    steps = np.diff(values[np.isfinite(values)])
    for step in (1.0, 2.0) if len(steps) else ():
        plain, is_skip = (steps == step).mean(), np.isin(steps, step * np.arange(2, 17))
        if plain >= 0.8 or (plain >= 0.4 and plain + is_skip.mean() > _MOST_STEPS):
            return step
    return 0.0


def _whole_periods(numbers: Indices, times: Matrix, rate: float) -> Matrix:
    """Return the periods at `rate` from row to row if they are whole numbers, or else nothing."""
    steps = np.diff(times) * rate / np.diff(numbers)
    whole = np.rint(steps).clip(1, 16)
    fits = np.abs(steps - whole) < 0.3
    is_whole = fits.mean() > _MOST_STEPS and abs(steps[fits].sum() / whole[fits].sum() - 1) < 0.005
    return np.asarray(whole if is_whole else whole[:0])


def _is_a_devices(counter: Matrix | None) -> bool:
    """Return whether a device wrote the counter. A script's row number never wraps or skips."""
    if counter is None or not (step := counter_step(counter)):
        return False
    return bool((np.diff(counter[np.isfinite(counter)]) != step).any())


def _count(rows: int, counter: Matrix | None, wraps_freely: bool) -> tuple[Indices, Indices]:
    """Return each row's number among all samples that were taken, and the rows after restarts."""
    if counter is None or not (step := counter_step(counter)):
        return np.arange(rows), np.zeros(0, dtype=np.intp)
    known = np.flatnonzero(np.isfinite(counter))
    steps = np.diff(counter[known])
    cycle = int(min(np.ptp(counter[known]) + step, 2**40))
    # Any other counter that goes back has begun again, with a new trial or a new file.
    if wraps_freely or cycle <= 257 or cycle.bit_count() == 1:
        steps = np.where(steps < 0, steps + cycle, steps)
    lost = np.rint(steps / step) - np.diff(known)
    is_join = (lost < 0) | (lost > 2**24)
    added = np.zeros(rows, dtype=np.intp)
    added[known[1:]] = np.where(is_join, 0, lost)
    return np.arange(rows) + np.cumsum(added), known[1:][is_join]


def _anchors(stamps: Matrix, rate: float | None) -> tuple[Indices, Matrix]:
    """Return the rows whose stamps tell when they were sampled, and those times."""
    rows = np.flatnonzero(np.isfinite(stamps) & (np.abs(np.nan_to_num(stamps)) < 1e12))
    if len(rows) < 4:
        return rows, stamps[rows]
    steps = np.diff(stamps[rows])
    is_far = np.abs(steps) > _JUMP_SECONDS
    is_stray = is_far[:-1] & is_far[1:] & (np.abs(steps[:-1] + steps[1:]) < _JUMP_SECONDS)
    rows = rows[~np.r_[abs(steps[0]) > _DAY, is_stray, abs(steps[-1]) > _DAY]]
    times = stamps[rows]
    steps, usual = np.diff(times), sampling_step(times, rate)
    if not len(steps) or np.median(steps) > usual / 4:
        return rows, times
    # A burst is stamped when its last sample has arrived, but whole seconds are rounded down.
    last = np.flatnonzero(np.abs(steps) > usual / 2)
    is_whole = (times == np.rint(times)).all() and len(last) > 1
    return rows[last], times[last] + (1 - 1 / np.median(np.diff(last)) if is_whole else 0)


def _measured(clock: Clock, numbers: Matrix, times: Matrix, is_counted: bool) -> Measured:
    edges = np.r_[0, clock.breaks, len(times)]
    longest = max(float((times[edges[1:] - 1] - times[edges[:-1]]).max()), clock.period)
    doubt = min(max(clock.jitter, clock.period / 2) / longest, 0.05)
    is_computed = not clock.jitter and times[0] < UNIX_TIMES[0]
    shows_losses = is_counted or not clock.jitter
    period = steady_period(numbers, times, clock) if clock.jitter else clock.period
    return Measured(1 / (period or clock.period), doubt, is_computed, shows_losses, bool(period))


def _follow(
    numbers: Indices, anchors: Indices, times: Matrix, clock: Clock, loss: float
) -> tuple[Indices, Indices, tuple[Era, ...]]:
    """Return the rows' places, the rows after joins, and the eras."""
    places, joins = numbers.copy(), []
    # Rows lost at unknown places make the clock wander from second to second.
    reach = _KNOT_SECONDS / 10 if loss else _KNOT_SECONDS
    eras: list[list[Era]] = []
    firsts = [0, *(anchors[clock.breaks - 1] + 1).tolist(), len(numbers)]
    spans = pairwise([0, *clock.breaks.tolist(), len(anchors)])
    for (first, stop), (a, b) in zip(pairwise(firsts), spans, strict=True):
        ends = numbers[first], numbers[stop - 1]
        stamps, knots = _knots(numbers[anchors[a:b]], times[a:b], ends, clock.period, reach)
        gap = stamps[0] - eras[-1][-1].stamps[-1] if eras else 0.0
        steps = round(gap / clock.period / (1 - loss)) if 0 < gap < _DAY else 0
        shift = places[first - 1] + max(steps, 1) - numbers[first] if first else 0
        places[first:stop] += shift
        if first and steps <= 1:
            joins.append(first)
        if not 0 < gap < _DAY:
            eras.append([])
        eras[-1].append(Era(stamps, knots + shift))
    joined = tuple(Era(*map(np.concatenate, zip(*parts, strict=True))) for parts in eras)
    return places, np.array(joins, dtype=np.intp), joined


def _knots(
    numbers: Indices, times: Matrix, ends: tuple[int, int], period: float, reach: float
) -> Era:
    """Follow an unbroken stretch's clock, which may wander, without following its jitter."""
    count = int(np.clip((numbers[-1] - numbers[0]) * period // reach, 1, len(numbers)))
    lateness = times - (numbers - ends[0]) * period
    middles = [float(np.median(part)) for part in np.array_split(numbers, count)]
    levels = [float(np.median(part)) for part in np.array_split(lateness, count)]
    knots = np.unique([ends[0], *middles, ends[1]])
    stamps = np.interp(knots, middles, levels) + (knots - ends[0]) * period
    return Era(np.maximum.accumulate(stamps), knots)
