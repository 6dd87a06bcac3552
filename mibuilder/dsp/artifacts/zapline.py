"""Iterative ZapLine, as meegkit computes it, but with each pass a rank-one update.

After "ZapLine: A simple and effective method to remove power line artifacts" by de Cheveigné. A
pass removes one time course with one spatial pattern. Every quantity that the next pass needs is
linear in the signal, so only that time course is filtered and transformed again.
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import islice

import numpy as np

from mibuilder.core.arrays import Indices, Matrix, Samples

SEGMENT = 256
_CONTEXT_HERTZ, _LINE_HERTZ = 10.0, 2.5
_BIAS_HERTZ = (2 * np.pi - 1) / (4 * np.pi)
_RANK_TOLERANCE = 1e-9


def spectrum_points(rate: float) -> int:
    """Return an FFT length that has bins near the mains frequency at any rate."""
    return max(512, 1 << (int(rate) - 1).bit_length())


def remove_line(
    signal: Samples, rate: float, mains: float, limit: int
) -> tuple[Samples, int | None]:
    """Return (channels, samples) without the line, and the number of components removed.

    Passes continue until the power at the line is no higher than the nearby frequencies predict.
    If one pass is enough, meegkit assumes that there was no line, and nothing is removed. If
    `limit` passes are not enough, nothing is removed either, and the count is None.
    """
    centred = signal - signal.mean(axis=1, keepdims=True, dtype=np.float64)
    hertz, basis = _welch_basis(rate, mains)
    segments = _segment_spectra(centred, basis)
    line = np.abs(hertz - mains) <= _LINE_HERTZ
    smooth = np.interp(hertz, hertz[~line], _power(segments)[~line])
    expected = np.polyval(np.polyfit(hertz - mains, smooth, 3), hertz[line] - mains).mean()

    segments = np.ascontiguousarray(segments[..., np.repeat(line, 2)])
    basis = basis[:, np.repeat(line, 2)]
    patterns, courses = [], []
    count = None
    for pattern, course in islice(_components(centred, rate, mains), limit):
        patterns.append(pattern)
        courses.append(course)
        segments -= pattern[:, None, None] * _segment_spectra(course[None], basis)
        if _power(segments).mean() <= expected:
            count = len(patterns)
            break
    if count is None and patterns:
        return signal, None
    if count in (None, 1):
        return signal, 0
    centred -= np.array(patterns).T @ np.array(courses)
    return centred.astype(np.float32), count


def remove_component(signal: Samples, rate: float, mains: float) -> Samples:
    """Return (channels, samples) after one pass."""
    centred = signal - signal.mean(axis=1, keepdims=True, dtype=np.float64)
    for pattern, course in islice(_components(centred, rate, mains), 1):
        centred -= np.outer(pattern, course)
    return np.asarray(centred, dtype=np.float32)


def _components(signal: Matrix, rate: float, mains: float) -> Iterator[tuple[Matrix, Matrix]]:
    """Yield the pattern and time course of the most line-like component of what is left."""
    rough = _minus_period_mean(signal, rate / mains)
    bins, gain = _comb(signal.shape[1], rate, mains)
    total = rough @ rough.T
    biased = np.fft.rfft(rough.astype(np.float32), norm="ortho")[:, bins] * gain
    # `rough` is never changed. The part that the passes have removed is patterns @ changes.
    patterns, changes = np.empty((len(signal), 0)), np.empty((0, signal.shape[1]))
    while (unmixing := _most_biased(total, (biased @ biased.conj().T).real)) is not None:
        course = unmixing @ rough - unmixing @ patterns @ changes
        course -= course.mean()
        change = _minus_period_mean(course[None], rate / mains)[0]
        both = np.column_stack([course, change])
        along, across = (rough @ both - patterns @ (changes @ both)).T
        pattern = along / (course @ course)
        yield pattern, course
        total += np.outer(pattern, (change @ change) * pattern - across) - np.outer(across, pattern)
        biased -= np.outer(pattern, np.fft.rfft(change, norm="ortho")[bins] * gain)
        patterns, changes = np.column_stack([patterns, pattern]), np.vstack([changes, change])


def _most_biased(total: Matrix, biased: Matrix) -> Matrix | None:
    values, vectors = np.linalg.eigh(total)
    if values[-1] <= 0:
        return None
    real = values > _RANK_TOLERANCE * values[-1]
    whitening = vectors[:, real] / np.sqrt(values[real])
    return np.asarray(whitening @ np.linalg.eigh(whitening.T @ biased @ whitening)[1][:, -1])


def _minus_period_mean(signal: Matrix, period: float) -> Matrix:
    """Subtract the mean over the last period of the line, in which the line itself cancels."""
    whole, part = int(period), period % 1
    kernel = -np.append(np.ones(whole), part) / period
    kernel[0] += 1
    return np.array([np.convolve(channel, kernel)[: len(channel)] for channel in signal])


@lru_cache(maxsize=8)
def _comb(samples: int, rate: float, mains: float) -> tuple[Indices, Matrix]:
    """Return the bins near the line's harmonics, and a Gaussian gain around each harmonic."""
    hertz = np.fft.rfftfreq(samples, 1 / rate)
    harmonics = mains * np.arange(1, rate / 2 // mains + 1)
    gain = np.exp(-0.5 * ((hertz[:, None] - harmonics) / _BIAS_HERTZ) ** 2).sum(axis=1)
    bins = np.flatnonzero(gain > 1e-5)
    return bins, gain[bins]


@lru_cache(maxsize=8)
def _welch_basis(rate: float, mains: float) -> tuple[Matrix, Matrix]:
    """Return the frequencies near the line, and (segment, 2 frequencies) cosines and sines."""
    hertz = np.fft.rfftfreq(spectrum_points(rate), 1 / rate)
    hertz = hertz[np.abs(hertz - mains) <= _CONTEXT_HERTZ]
    waves = np.exp(-2j * np.pi * np.outer(np.arange(SEGMENT), hertz) / rate)
    waves *= np.hanning(SEGMENT + 1)[:-1, None]
    waves[:, hertz == rate / 2] /= np.sqrt(2)  # a one-sided spectrum doubles every other bin
    return hertz.astype(np.float64), (waves - waves.mean(axis=0)).view(np.float64)


def _segment_spectra(signal: Matrix, basis: Matrix) -> Matrix:
    """Return (channels, segments, basis) for segments that overlap by half."""
    half = SEGMENT // 2
    halves = signal[:, : signal.shape[1] // half * half].astype(np.float32).reshape(-1, half)
    first, second = (
        (halves @ part).reshape(len(signal), -1, basis.shape[1])
        for part in np.split(basis.astype(np.float32), 2)
    )
    return np.asarray(first[:, :-1] + second[:, 1:], dtype=np.float64)


def _power(segments: Matrix) -> Matrix:
    return np.asarray(np.einsum("csb,csb->b", segments, segments).reshape(-1, 2).sum(axis=1))


def line_prominence(signal: Samples, rate: float, hertz: float) -> tuple[float, float]:
    """Return a line's height in dB over the spectrum beside it, and its amplitude in µV (RMS)."""
    size = min(round(2 * rate), signal.shape[1])
    count = signal.shape[1] // size
    segments = signal[:, : count * size].reshape(-1, size)
    power = np.mean(((segments - segments[:, :1]) @ _line_basis(size, rate, hertz)) ** 2, axis=0)
    power = power.reshape(-1, 2).sum(axis=1).astype(np.float64) + 1e-30
    peak, beside = power[:3].max(), np.median(power[3:])
    return float(10 * np.log10(peak / beside)), float(np.sqrt(max(peak - beside, 0)))


@lru_cache(maxsize=8)
def _line_basis(size: int, rate: float, hertz: float) -> Samples:
    """Return three bins on the line, because the mains frequency drifts, then some beside it."""
    offsets = np.array([0, -0.25, 0.25, -4, -3, -2, 2, 3, 4])
    frequencies = (hertz + offsets)[(hertz + offsets < rate / 2) | (np.abs(offsets) < 1)]
    window = np.hanning(size + 1)[:-1]
    waves = np.exp(-2j * np.pi * np.outer(np.arange(size), frequencies) / rate)
    waves *= np.sqrt(2) * window[:, None] / window.sum()
    return np.asarray((waves - waves.mean(axis=0)).view(np.float64), dtype=np.float32)
