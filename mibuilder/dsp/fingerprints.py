"""Compact features of a signal for the audits, robust to rescaling, resampling and cropping."""

from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mibuilder.core.arrays import Indices, Matrix, Samples
from mibuilder.core.unit.summaries import Trace
from mibuilder.dsp.covariance import RANK_TOLERANCE

HERTZ = np.arange(2, 41, 2)
PATTERN_SIZE = 256
FRAME_SECONDS = 0.125

_BITS = 16
_LAG_SECONDS = 0.016  # a difference over this time removes drift and passes 10 to 50 Hz
_SPECTRUM_CHANNELS = 8
_EIGENVALUE_FLOOR = 0.01  # so that an interpolated channel changes little
_COMMON_WORD = 32
_BYTE_ONES = np.array([byte.bit_count() for byte in range(256)], dtype=np.uint8)
_ONES = np.add.outer(_BYTE_ONES, _BYTE_ONES).ravel()


class Overlap(NamedTuple):
    agreement: float
    """The share of equal bits, scaled so that chance is 0 and identical traces give 1."""
    certainty: float
    """How far the agreement is above chance, in standard errors."""


def spectra(signal: Samples, rate: float) -> Matrix:
    """Return (trials, HERTZ) power densities of up to eight channels, by Welch's method.

    Frequencies from the Nyquist frequency upwards get zero.
    """
    trials, channels, samples = signal.shape
    size = min(samples, max(2, round(rate / 2)))
    picks = np.linspace(0, channels - 1, min(channels, _SPECTRUM_CHANNELS)).round().astype(int)
    segments = signal[:, picks, : samples // size * size].reshape(-1, size)
    parts = np.square(segments @ _waves(size, rate)).reshape(trials, -1, len(HERTZ))
    return np.asarray(2 * parts.mean(axis=1), dtype=float)


@cache
def _waves(size: int, rate: float) -> Samples:
    taper = np.sin(np.pi * np.arange(size) / size) ** 2
    phases = 2 * np.pi * np.outer(np.arange(size) / rate, HERTZ)
    waves = np.hstack([np.cos(phases), np.sin(phases)]) * np.tile(rate / 2 > HERTZ, 2)
    waves *= taper[:, None] * np.sqrt(2 / (rate * np.sum(taper**2)))
    return np.asarray(waves - waves.mean(axis=0), dtype=np.float32)


def amplitudes(signal: Samples) -> Matrix:
    """Return each trial's standard deviation on its median channel."""
    thinned = signal[..., :: max(1, signal.shape[-1] // 64) | 1].copy()
    thinned -= thinned[..., :1].copy()
    power = np.einsum("tcs,tcs->tc", thinned, thinned) / thinned.shape[-1]
    variance = power - np.einsum("tcs->tc", thinned) ** 2 / thinned.shape[-1] ** 2
    return np.asarray(np.sqrt(np.median(np.maximum(variance, 0), axis=1)), dtype=float)


def summed_shapes(signal: Samples, rate: float) -> Matrix:
    """Return the sum of the trials' (channels, channels) covariances, each of trace 1."""
    lag = min(max(1, round(rate * _LAG_SECONDS)), signal.shape[-1] - 1)
    change = signal[..., lag :: 2 * lag] - signal[..., : -lag : 2 * lag]
    matrices = change @ change.swapaxes(1, 2)
    if signal.shape[1] > 2:  # the average reference
        matrices -= matrices.mean(axis=1, keepdims=True)
        matrices -= matrices.mean(axis=2, keepdims=True)
    power = np.einsum("tcc->t", matrices).astype(float)
    return np.tensordot(1 / np.where(power > 0, power, np.inf), matrices, axes=1)


def pattern(covariance: Matrix) -> Samples:
    """Return a short vector that describes the correlations between channels.

    The distance between two such vectors approximates the log-Euclidean distance between the
    correlation matrices. It is a random projection: the entries of the matrix logarithm are summed
    with random signs into `PATTERN_SIZE` bins.
    """
    power = np.diag(covariance)
    sizes = np.sqrt(np.maximum(power, RANK_TOLERANCE * power.max() or 1))
    values, vectors = np.linalg.eigh(covariance / np.outer(sizes, sizes))
    logs = np.log(np.maximum(values, 0) + _EIGENVALUE_FLOOR)
    rows, columns, places, weights = _sketch(len(values))
    entries = (vectors * (logs - logs.mean()) @ vectors.T)[rows, columns]
    return np.bincount(places, entries * weights, PATTERN_SIZE).astype(np.float32)


@cache
def _sketch(channels: int) -> tuple[Indices, Indices, Indices, Matrix]:
    rows, columns = np.triu_indices(channels)
    rng = np.random.default_rng(0)
    weights = rng.choice([-1, 1], len(rows)) * np.where(rows == columns, 1, np.sqrt(2))
    return rows, columns, rng.permutation(len(rows)) % PATTERN_SIZE, weights / np.sqrt(channels)


def words(signal: Samples, rate: float) -> NDArray[np.uint16]:
    """Return a (trials, frames) fingerprint, with one 16-bit word for each frame.

    Each bit says which of two bipolar derivations is rising more in power. A trial shorter than a
    second has no frames.
    """
    trials, channels, samples = signal.shape
    lag = max(1, round(rate * _LAG_SECONDS))
    derivations = _derivations(channels)
    length = samples - lag - derivations[-1][2]
    edges = np.arange(0, length, max(1, rate * FRAME_SECONDS)).round().astype(int)
    if len(edges) < 8:
        return np.empty((trials, 0), dtype=np.uint16)
    power = np.empty((trials, _BITS, len(edges) - 1), dtype=np.float32)
    for i, (first, second, longer) in enumerate(derivations):
        values = signal[:, first] - signal[:, second] if channels > 1 else signal[:, 0]
        change = values[:, lag + longer :][:, : edges[-1]] - values[:, : edges[-1]]
        power[:, i] = np.add.reduceat(np.square(change, out=change), edges[:-1], axis=1)
    smooth = power[..., :-3] + 2 * (power[..., 1:-2] + power[..., 2:-1]) + power[..., 3:]
    level = np.log(smooth + np.finfo(np.float32).tiny)
    gain = level[..., 3:] - level[..., :-3]
    bits = gain > np.roll(gain, 1, axis=1)
    return np.asarray(np.einsum("tbf,b->tf", bits, 2 ** np.arange(_BITS)), dtype=np.uint16)


@cache
def _derivations(channels: int) -> list[tuple[int, int, int]]:
    """Return 16 (channel, channel, extra lag in samples). A reused pair gets a longer lag."""
    pairs = list(combinations(range(channels), 2)) or [(0, 0)]
    if channels > _BITS:
        firsts = np.linspace(0, channels - 1, _BITS, endpoint=False).astype(int).tolist()
        pairs = [(first, (first + max(1, channels // _BITS // 2)) % channels) for first in firsts]
    else:
        pairs.sort(key=lambda pair: pair[1] - pair[0])
    return [(*pairs[i % len(pairs)], i // len(pairs)) for i in range(_BITS)]


def overlap(one: Trace, other: Trace) -> Overlap:
    """Compare two fingerprints at the time shift that lines up most of their equal words.

    Chance is taken as the agreement at a further shift of one trial, because activity that is
    merely locked to the cues agrees just as well there.
    """
    shift = _likeliest_shift(one, other)
    if shift is None:
        return Overlap(0, 0)
    reach = 0.51 * FRAME_SECONDS
    at = np.minimum(np.searchsorted(other.times, one.times + shift - reach), len(other.times) - 1)
    shared = np.abs(other.times[at] - one.times - shift) <= reach
    ours, theirs = one.words[shared], other.words[at[shared]]
    if len(ours) < 2:
        return Overlap(0, 0)
    by_chance = _ONES[ours ^ np.roll(theirs, min(one.period, len(ours) // 2))]
    expected = float(by_chance.mean())
    gained = expected - float(_ONES[ours ^ theirs].mean())
    # Neighbouring frames share most of their samples: about one in three is independent.
    error = max(float(by_chance.std()), _BITS**0.5 / 2) / (len(ours) / 3) ** 0.5
    return Overlap(gained / max(expected, 1), gained / error)


def _likeliest_shift(one: Trace, other: Trace) -> float | None:
    order = np.argsort(other.words, kind="stable")
    known = other.words[order]
    first, stop = np.searchsorted(known, one.words), np.searchsorted(known, one.words, "right")
    counts = np.where(stop - first <= _COMMON_WORD, stop - first, 0)
    if not counts.any():
        return None
    theirs = np.repeat(stop - np.cumsum(counts), counts) + np.arange(counts.sum())
    shifts = np.sort(other.times[order[theirs]] - np.repeat(one.times, counts))
    votes = np.searchsorted(shifts, shifts + FRAME_SECONDS / 2) - np.arange(len(shifts))
    best = int(votes.argmax())
    return float(shifts[best + votes[best] // 2])
