"""The time course of mu and beta power around each cue, over the left and right motor cortex.

It is measured on the raw recording, because a cleaned trial seldom includes time before its cue.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mibuilder.core.arrays import Indices, Mask, Matrix, Samples
from mibuilder.core.records import Recording, Row, Trials
from mibuilder.core.unit.overview import (
    BAND,
    BEFORE_CUE,
    FRAME_SECONDS,
    SITES,
    TIMES,
    Mean,
    Overview,
)
from mibuilder.core.vocabulary.montage import electrode_positions
from mibuilder.dsp.power import band_power
from mibuilder.pipeline.worker.stretches import evenly, stretch

_TRIALS_PER_CLASS = 12
_CANDIDATES = 9  # electrodes copied for each site, since some may turn out to be bad
_SITE_REACH = np.cos(np.radians(35))
_NEIGHBOUR_REACH = np.cos(np.radians(55))  # wide enough for the neighbours in a 10-20 cap
_FEWEST_NEIGHBOURS, _MOST_NEIGHBOURS = 3, 4
_OTHER_SIZE = 4  # a neighbour whose amplitude differs from the site's by this factor is bad
_ASSUMED_TASK_SECONDS = 4.0
_SILENCE = 1e-9  # µV². Lower power is rounding error from a saturated amplifier, not EEG.
_BEGINS, _ENDS = TIMES - FRAME_SECONDS / 2, TIMES + FRAME_SECONDS / 2


class _Excerpt(NamedTuple):
    signal: Samples
    frames: Mask
    """Which frames of TIMES have unbroken signal and do not overlap another cue's task."""
    firsts: Indices


class _Derivation(NamedTuple):
    electrodes: list[str]
    laplacians: int
    weights: Matrix
    """The (SITES, candidate electrodes) weights that give the signal at each site."""


class Rhythms:
    """Keeps raw excerpts of some trials of one recording until cleaning shows which are good."""

    def __init__(self, raw: Recording, rows: Sequence[Row], joins_known: bool) -> None:
        nearness = electrode_positions(SITES) @ raw.positions.T
        picks = np.unique(np.argsort(-nearness, axis=1, kind="stable")[:, :_CANDIDATES])
        self._names = [raw.channels[i] for i in picks]
        self._positions, self._nearness = raw.positions[picks], nearness[:, picks]
        self._rate, self._size = raw.rate, round(FRAME_SECONDS * raw.rate)
        self._marked_bad = raw.marked_bad
        self._derivations: dict[frozenset[str], _Derivation | None] = {}
        self._courses: list[tuple[str, Matrix, _Derivation]] = []
        self._excerpts: dict[str, _Excerpt] = {}
        if raw.rate <= 2 * BAND[1] or nearness.max(axis=1).min() < _SITE_REACH:
            return
        tasks = _tasks(raw)
        for label in dict.fromkeys(row.label for row in rows):
            for row in evenly([row for row in rows if row.label == label], _TRIALS_PER_CLASS):
                frames = _undisturbed(row.onset, tasks) & (joins_known | (_BEGINS >= 0))
                self._hold(raw, row, picks, frames)

    def _hold(self, raw: Recording, row: Row, picks: Indices, frames: Mask) -> None:
        signal, lacking = stretch(raw, row.onset, row.onset + _BEGINS[0], row.onset + _ENDS[-1])
        firsts = np.round((_BEGINS - _BEGINS[0]) * raw.rate).astype(np.intp) - lacking
        frames = frames & (firsts >= 0) & (firsts + self._size <= signal.shape[1])
        if frames[_BEGINS >= 0].any():
            self._excerpts[row.id] = _Excerpt(signal[picks], frames, firsts[frames])

    def measure(self, trials: Trials) -> None:
        """Compute the power time course of those cleaned trials whose raw excerpts were kept."""
        for row, measured in zip(trials.rows, trials.measured, strict=True):
            if not row.label or row.id not in self._excerpts:
                continue
            bad = self._marked_bad | {trials.channels[i] for i in np.flatnonzero(~measured)}
            if bad not in self._derivations:
                self._derivations[bad] = self._derive(trials.channels, bad)
            if derivation := self._derivations[bad]:
                signal, frames, firsts = self._excerpts[row.id]
                sites = derivation.weights @ signal
                power = band_power(sites, firsts, self._size, self._rate, BAND)
                if (np.isfinite(power) & (power > _SILENCE)).all():
                    course = np.full((len(SITES), len(TIMES)), np.nan)
                    course[:, frames] = np.log10(power)
                    self._courses.append((row.label, course, derivation))

    def _derive(self, stored: Sequence[str], bad: frozenset[str]) -> _Derivation | None:
        some = evenly(list(self._excerpts.values()), 3)
        sizes = np.sort([np.abs(np.diff(e.signal)).mean(axis=1) for e in some], 0)[len(some) // 2]
        good = (sizes > 0) & [name not in bad for name in self._names]
        eligible = good & [name in stored for name in self._names]
        weights, electrodes, laplacians = np.zeros(self._nearness.shape), [], 0
        for own, nearness in zip(weights, self._nearness * eligible, strict=True):
            if nearness[site := int(nearness.argmax())] < _SITE_REACH:
                return None
            alike = (sizes < sizes[site] * _OTHER_SIZE) & (sizes > sizes[site] / _OTHER_SIZE)
            around = self._positions @ self._positions[site] * (good & alike)
            around[site] = 0
            nearest = np.argsort(-around, kind="stable")[:_MOST_NEIGHBOURS]
            neighbours = nearest[around[nearest] > _NEIGHBOUR_REACH]
            own[site] = 1
            if len(neighbours) >= _FEWEST_NEIGHBOURS:
                own[neighbours] = -1 / len(neighbours)
                laplacians += 1
            electrodes.append(self._names[site])
        return _Derivation(electrodes, laplacians, weights)

    def add_to(self, overview: Overview) -> None:
        if not self._courses:
            return
        labels = np.array([label for label, _, _ in self._courses])
        courses = np.array([course for _, course, _ in self._courses])
        after = np.where(_BEGINS >= 0, courses, np.nan)
        after -= np.nanmean(after, axis=(0, 2), keepdims=True)
        changes = courses - Mean.of(np.moveaxis(courses[..., BEFORE_CUE], -1, 0)).value[..., None]
        has_baseline = np.isfinite(changes).any(axis=(1, 2))
        for label in dict.fromkeys(labels.tolist()):
            own = labels == label
            overview.against_mean.setdefault(label, Mean()).merge(Mean.of(after[own]))
            based = Mean.of(changes[own & has_baseline])
            overview.against_baseline.setdefault(label, Mean()).merge(based)
        for _, _, derivation in self._courses:
            for counter, name in zip(overview.electrodes, derivation.electrodes, strict=True):
                counter[name] += 1
            overview.laplacians += derivation.laplacians


def _tasks(raw: Recording) -> Matrix:
    """Return the (cues, 2) start and end of every cue's task, including classes not chosen.

    Rest is given no duration, so that it can serve as the next trial's baseline.
    """
    lengths = (
        0 if cue.label == "rest" else cue.task_seconds or _ASSUMED_TASK_SECONDS for cue in raw.cues
    )
    spans = [(cue.onset, cue.onset + length) for cue, length in zip(raw.cues, lengths, strict=True)]
    return np.array(spans).reshape(-1, 2)


def _undisturbed(onset: float, tasks: Matrix) -> Mask:
    """Return which frames come after every earlier task's end and before the next cue."""
    begins, ends = (tasks - onset).T
    slack = 0.01
    free_from = min(0, ends[begins < -slack].max(initial=-np.inf))
    free_until = begins[begins > slack].min(initial=np.inf)
    return np.asarray((free_from - slack <= _BEGINS) & (free_until + slack >= _ENDS))
