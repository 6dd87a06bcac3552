"""Distinguishing lost samples from jitter in a series of time stamps.

A stamp's lateness is its distance from where a steady clock would put it. Jitter, bursts and a
stalled connection raise the lateness temporarily; lost samples raise it permanently.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mibuilder.core.arrays import Indices, Matrix

_WINDOW_SECONDS = 2.0
_LONG_SECONDS = 0.25  # longer jumps are ignored when judging how exact the stamps are
_SPREADS = 7.0
_FEWEST_TICKS = 16  # between two gaps, on average
_PAUSE_SECONDS = 1.5  # longer than the wait for any link's next burst
_STEADY_SECONDS = 0.015  # by which the least lateness may wander within a few windows


class Clock(NamedTuple):
    period: float
    """Seconds from one sample to the next, as the stamps have it."""
    breaks: Indices
    """The stamps that follow a jump."""
    jitter: float
    """In seconds; 0 if every stamp is where a steady clock puts it, apart from rounding."""


def typical_step(stamps: Matrix) -> float:
    """Return the step from row to row, roughly, in spite of bursts, gaps and restarts."""
    if len(stamps) < 2:
        return 0.0
    lag = min(max(1, len(stamps) // 4), 256)
    step = float(np.median(stamps[lag:] - stamps[:-lag])) / lag
    if step <= 0:
        step = float(np.median(np.diff(stamps)))
    return step if step > 0 else float(stamps[-1] - stamps[0]) / (len(stamps) - 1)


def sampling_step(stamps: Matrix, rate: float | None) -> float:
    """Return the typical step of stamps in seconds, however many pauses or epochs they have.

    Even steps are the sampling period if they fit the known `rate`, or last longer than a burst.
    """
    steps = np.diff(stamps)
    step = float(np.median(steps)) if len(steps) else 0.0
    uneven = int((np.abs(steps - step) > step / 2).sum())
    is_lasting = step * len(steps) >= 1.5 * _LONG_SECONDS * (uneven + 1)
    if step > 0 and uneven < len(steps) / 8 and (is_lasting or abs(step * (rate or 0) - 1) < 0.15):
        return step
    return typical_step(_without_pauses(stamps))


def steady_period(numbers: Matrix, stamps: Matrix, clock: Clock) -> float | None:
    """Return the sampling period from the least delayed stamps, or None if their delay is erratic.

    If there are too few stamps to decide, they count as steady.
    """
    lateness, pairs = stamps - numbers * clock.period, list[tuple[int, int]]()
    for start, stop in pairwise([0, *clock.breaks.tolist(), len(stamps)]):
        seconds = stamps[stop - 1] - stamps[start]
        count = min(max(4, int(seconds // _WINDOW_SECONDS)), (stop - start) // 2)
        if count >= 4:
            parts = np.array_split(np.arange(start, stop), count)
            promptest = [part[lateness[part].argmin()] for part in parts]
            pairs += zip(promptest, promptest[min(5, count // 2) :], strict=False)
    if not pairs:
        return clock.period
    moves, counts = (np.diff(values[np.array(pairs)])[:, 0] for values in (lateness, numbers))
    slope = float(np.median(moves / counts)) if len(pairs) >= 8 else 0.0
    is_steady = np.median(np.abs(moves - slope * counts)) < _STEADY_SECONDS
    return clock.period + slope if is_steady and clock.period + slope > 0 else None


def _pauses(stamps: Matrix) -> Indices:
    """Return the stamps after long waits, unless all between those came in one burst."""
    found = np.flatnonzero(np.diff(stamps) > _PAUSE_SECONDS) + 1
    if not len(found):
        return found
    lasting = stamps[np.r_[found, len(stamps)] - 1] - stamps[np.r_[0, found]]
    return found if np.median(lasting) > 2 * _LONG_SECONDS else found[:0]


def _without_pauses(stamps: Matrix) -> Matrix:
    pauses, waits = _pauses(stamps), np.zeros(len(stamps))
    waits[pauses] = stamps[pauses] - stamps[pauses - 1]
    return stamps - np.cumsum(waits)


def find_clock(numbers: Matrix, stamps: Matrix) -> Clock:
    """Fit a clock to two or more stamps in seconds. `numbers` are their rising sample numbers."""
    exact = _rounded_clock(numbers, stamps) or _exact_clock(numbers, stamps)
    return exact or _jittered_clock(numbers, stamps)


def _exact_clock(numbers: Matrix, stamps: Matrix) -> Clock | None:
    counts, seconds = np.diff(numbers), np.diff(stamps)
    period = float(np.median(seconds / counts))
    if period <= 0:
        return None
    steady = np.abs(seconds / period - counts) <= 0.5
    if steady.mean() < 0.5:
        return None
    period = float(seconds[steady].sum() / counts[steady].sum())
    extra = seconds / period - counts
    short = extra[(np.abs(extra) > 0.4) & (np.abs(extra) * period < _LONG_SECONDS)]
    # Only whole samples can be lost, and none can arrive before its time.
    if (short < 0).any() or (np.abs(short - np.rint(short)) > 0.3).sum() > 2 + len(short) / 5:
        return None
    breaks = np.flatnonzero(np.abs(extra) > 0.5) + 1
    return Clock(_slope(numbers, stamps, breaks) or period, breaks, 0.0)


def _rounded_clock(numbers: Matrix, stamps: Matrix) -> Clock | None:
    """Fit exact stamps that were saved with too few decimals to tell each sample from the next."""
    steps = np.diff(stamps)
    tick = float(steps[steps > 0].min(initial=_LONG_SECONDS))
    breaks = np.flatnonzero(np.abs(steps) > 1.5 * tick) + 1
    if (steps > 0).sum() < _FEWEST_TICKS * (len(breaks) + 1):
        return None
    period = _slope(numbers, stamps, breaks)
    lateness, firsts = stamps - numbers * period, np.r_[0, breaks]
    spreads = np.maximum.reduceat(lateness, firsts) - np.minimum.reduceat(lateness, firsts)
    is_decimal = abs(np.log10(tick) - np.rint(np.log10(tick))) < 0.01
    fits = is_decimal and 0 < 1.1 * period < tick and spreads.max() < 1.2 * tick
    return Clock(period, breaks, tick) if fits else None


def _jittered_clock(numbers: Matrix, stamps: Matrix) -> Clock:
    busy = _without_pauses(stamps)
    lag = min(max(1, len(stamps) // 4), max(1, round(1 / max(typical_step(busy), 1e-6))))
    periods = (stamps[lag:] - stamps[:-lag]) / (numbers[lag:] - numbers[:-lag])
    is_unpaused = np.abs((stamps - busy)[lag:] - (stamps - busy)[:-lag]) < _LONG_SECONDS
    period = float(np.median(periods[is_unpaused] if is_unpaused.any() else periods))
    breaks = np.zeros(0, dtype=np.intp)
    if period <= 0:
        return Clock(period, breaks, 0.0)
    for _ in range(2):  # a better period shows smaller jumps
        lateness = stamps - numbers * period
        breaks = _jumps(lateness, period, window=max(8, 2 * lag))
        breaks = np.union1d(breaks, _never_made_up(lateness, _pauses(stamps)))
        period = _slope(numbers, stamps, breaks) or period
    wobble = np.abs(np.diff(stamps - numbers * period))
    return Clock(period, breaks, max(float(np.quantile(wobble, 0.95)), period / 10))


def _never_made_up(lateness: Matrix, pauses: Indices) -> Indices:
    """Return the pauses after which the stamps stay late, however short the stretches are."""
    rises = np.diff(np.minimum.reduceat(lateness, np.r_[0, pauses]))
    waits = lateness[pauses] - lateness[pauses - 1]
    return np.asarray(pauses[(waits > _PAUSE_SECONDS / 2) & (rises > waits / 2)])


def _jumps(lateness: Matrix, period: float, window: int) -> Indices:
    """Return where the least lateness differs between the windows before and after a stamp."""
    from scipy.ndimage import minimum_filter1d

    ahead = minimum_filter1d(lateness, window, origin=-(window // 2), mode="nearest")
    behind = minimum_filter1d(lateness, window, origin=(window - 1) // 2, mode="nearest")
    shifts, rises = ahead[1:] - behind[:-1], np.diff(lateness)
    limit = max(0.6 * period, _SPREADS * 1.4826 * _deviation(shifts, window))
    # With a few long bursts, shifts say little about jitter. A fall in lateness is never caused by
    # lost samples, so the falls measure it.
    falls = -rises[(rises < -0.6 * period) & (rises > -_LONG_SECONDS)]
    limit = max(limit, 5 * float(np.median(falls))) if len(falls) >= 3 else limit
    # A window cut short by the recording's end or by a later jump may contain only late stamps.
    margin = float(np.quantile(lateness - np.maximum(ahead, behind), 0.999))
    found, last = [], 0
    for at in (np.flatnonzero((np.abs(shifts) > limit) & (np.abs(rises) > limit / 2)) + 1).tolist():
        # After a stall, the stamps take as many samples to catch up as the stall lasted.
        reach = window + max(0, int(min(rises[at - 1], 60) / period))
        before, after = lateness[max(last, at - window) : at], lateness[at : at + reach]
        shift = after.min() - before.min()
        near = rises[at - 1 : at - 1 + window] * np.sign(shift)
        is_short = len(after if shift > 0 else before) < window or near.max() > abs(shift) + margin
        is_jump = abs(shift) > limit + is_short * max(margin, 0.0)
        is_largest = near[0] >= min(near.max(), 0.75 * abs(shift))
        is_rounding = -1.5 * period < shift < 0  # a fast clock repeats a stamp now and then
        if is_jump and is_largest and near[0] > 0 and not is_rounding:
            found.append(last := at)
    return np.array(found, dtype=np.intp)


def _deviation(shifts: Matrix, window: int) -> float:
    """Return the typical shift, ignoring the windows that contain an obvious gap."""
    sizes = np.abs(shifts)
    gaps = sizes > _LONG_SECONDS
    whole = sizes[window:-window][~gaps[window:-window]]
    sizes = whole if len(whole) >= window else sizes[~gaps]
    return float(np.median(sizes)) if len(sizes) else _LONG_SECONDS / _SPREADS


def _slope(numbers: Matrix, stamps: Matrix, breaks: Indices) -> float:
    """Return the one slope that best fits every unbroken stretch, or 0 if there is none."""
    across, spread = 0.0, 0.0
    for start, stop in pairwise([0, *breaks.tolist(), len(stamps)]):
        x = numbers[start:stop] - numbers[start:stop].mean()
        across += float((x * (stamps[start:stop] - stamps[start])).sum())
        spread += float((x * x).sum())
    return max(across / spread, 0.0) if spread else 0.0
