"""Distances of each recording from comparable ones, and the thresholds for outliers."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mibuilder.core.arrays import Mask, Matrix, Samples
from mibuilder.core.unit.summaries import Summary
from mibuilder.dsp.fingerprints import HERTZ

FEWEST_PEERS = 6
_FEWEST_OWN = 3
# Thresholds are multiples of the median distance. For a single normally distributed value, six
# medians are four standard deviations. A distance over many values varies far less.
_SINGLE, _MANY = 6, 4
# Minimum thresholds in decibels, since near-identical recordings have almost no spread.
_AMPLITUDE, _SPECTRUM, _MOTION = 10.0, 3.0, 10.0
_LOST_PATTERN = 0.65  # noise lacks nearly all of it
_OTHER_PATTERN = 1.0  # about the distance between two people
_FAINT_PATTERN = 0.5  # a real scalp's pattern is about three times this size
_PASSBAND = 0.02
_TINY = 1e-30


class Distances(NamedTuple):
    reason: str
    wording: str
    """A format string with a field for the value."""
    values: Matrix
    """One for each recording; NaN where there is none."""
    limit: float


def distances(peers: Sequence[Summary], usual: Mask) -> Iterator[Distances]:
    """Yield each measure of these recordings. Only those marked `usual` define what is normal."""
    amplitudes = 2 * _decibels(np.array([[one.amplitude] for one in peers]))
    spectra = _shapes(np.array([one.spectrum for one in peers]), usual)
    for name, values, factor, floor in (
        ("amplitude", amplitudes, _SINGLE, _AMPLITUDE),
        ("spectrum", spectra, _MANY, _SPECTRUM),
    ):
        from_source = np.linalg.norm(values - np.median(values[usual], axis=0), axis=1)
        for whose, length in (("source", from_source), ("subject", _from_own(peers, values))):
            apart = length / np.sqrt(values.shape[1])
            wording = f"its {name} is {{:.1f}} dB from its {whose}'s median"
            yield from _limited(f"outlying_{name}", wording, apart, usual, factor, floor)
    yield from _patterns(peers, usual)
    yield from _motion(peers, usual)


def _limited(
    reason: str, wording: str, values: Matrix, usual: Mask, factor: float, floor: float
) -> Iterator[Distances]:
    known = np.abs(values[usual & ~np.isnan(values)])
    if len(known) >= FEWEST_PEERS:
        yield Distances(reason, wording, values, max(floor, factor * float(np.median(known))))


def _decibels(power: Matrix) -> Matrix:
    return 10 * np.log10(np.maximum(power, _TINY))


def _shapes(spectra: Matrix, usual: Mask) -> Matrix:
    """Return each spectrum in dB relative to its own mean level, within the filters' passband."""
    flattened = np.median(spectra[usual], axis=0) * HERTZ**2
    levels = _decibels(spectra[:, flattened >= _PASSBAND * flattened.max()])
    return np.asarray(levels - levels.mean(axis=1, keepdims=True))


def _from_own(peers: Sequence[Summary], values: Matrix | Samples) -> Matrix:
    """Return each recording's distance from the median of its subject's recordings."""
    places: dict[str, list[int]] = defaultdict(list)
    for i, one in enumerate(peers):
        places[one.origin.subject].append(i)
    apart = np.full(len(peers), np.nan)
    for own in places.values():
        if len(own) >= _FEWEST_OWN:
            apart[own] = np.linalg.norm(values[own] - np.median(values[own], axis=0), axis=1)
    return apart


def _patterns(peers: Sequence[Summary], usual: Mask) -> Iterator[Distances]:
    """Compare channel correlations: in EEG, unlike noise, nearby channels correlate the most."""
    patterns = np.array([one.pattern for one in peers])
    norm = patterns.mean(axis=0, where=usual[:, None])
    if np.linalg.norm(norm) >= _FAINT_PATTERN:
        shares = (patterns @ norm).astype(float)
        lost = 1 - shares / np.median(shares[usual])
        wording = "it lacks {:.0%} of the pattern in which its source's channels correlate"
        yield from _limited("outlying_pattern", wording, lost, usual, _MANY, _LOST_PATTERN)
    apart = _from_own(peers, patterns)
    wording = "the pattern in which its channels correlate is {:.2f} from its subject's median"
    yield from _limited("outlying_pattern", wording, apart, usual, _MANY, _OTHER_PATTERN)


def _motion(peers: Sequence[Summary], usual: Mask) -> Iterator[Distances]:
    """Compare each sensor separately, since units differ. Only excess motion is an outlier."""
    excesses: list[list[float]] = [[] for _ in peers]
    for sensor in sorted({sensor for one in peers for sensor in one.motion}):
        levels = _decibels(np.array([one.motion.get(sensor, np.nan) for one in peers]))
        if (known := usual & ~np.isnan(levels)).sum() >= FEWEST_PEERS:
            norm = np.median(levels[known])
            for i in np.flatnonzero(~np.isnan(levels)):
                excesses[i].append(levels[i] - norm)
    values = np.array([np.mean(own) if own else np.nan for own in excesses])
    wording = "its motion sensors' variance is {:.1f} dB above its source's median"
    yield from _limited("outlying_motion", wording, values, usual, _SINGLE, _MOTION)
