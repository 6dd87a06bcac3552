"""Tests for bad channels: PREP's, in float32 as pyprep computes them, and SPEED's quality gate.

SPEED takes the gate's measures from Automagic.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mibuilder.core.arrays import Mask, Matrix, Samples
from mibuilder.dsp.filters import band_kernel, filter_whole

Z_LIMIT = 5.0
CORRELATION_LIMIT = 0.4
LOW_PASS_RATE = 100.1  # up to this rate, the low-pass's 50 Hz rounds to the Nyquist frequency
_CORRELATION_QUANTILE = 0.98
_IQR_TO_SD, _MAD_TO_SD = 0.7413, 1.4826
_LOW_PASS_ORDER, _DESIGN_POINTS = 100, 512
_ROUNDING = 1e-6  # float32 error from filtering a constant, as a share of a channel's range


class PrepTest(NamedTuple):
    """One test's verdict on each channel."""

    bad: Mask
    score: Matrix
    threshold: float | None


@dataclass(frozen=True)
class Measures:
    flat: Mask
    amplitude: Matrix
    noisiness: Matrix
    """The spread above 50 Hz over that below; zero where the rate is too low to tell."""
    filtered: Samples
    """(channels, samples) from 1 to 50 Hz."""
    correlations: Samples
    """(seconds, channels, channels), absolute, and zero on the diagonal."""

    def __getitem__(self, keep: Mask) -> "Measures":
        if keep.all():
            return self
        rows = (self.flat, self.amplitude, self.noisiness, self.filtered)
        return Measures(*(row[keep] for row in rows), self.correlations[:, keep][:, :, keep])  # type: ignore[call-arg,arg-type]


def measure(signal: Samples, rate: float) -> Measures:
    """Measure (channels, samples) microvolts of at least two seconds."""
    detrended, filtered = filter_whole(signal, *_kernels(rate))
    values = detrended.copy()
    low, middle, high = quantiles(values, 0.25, 0.5, 0.75)
    amplitude = _IQR_TO_SD * (high - low)
    silence = _ROUNDING * np.ptp(values, axis=1) + 1e-9
    # The deviation is at least the distance to the nearer quartile, which rules out most channels.
    flat = np.minimum(middle - low, high - middle) < 100 * silence
    flat[flat] = _deviation(values[flat]) < silence[flat]
    noisiness = np.zeros(len(signal))
    if rate > LOW_PASS_RATE:
        above = _deviation(np.subtract(detrended, filtered, out=values))
        values[:] = filtered
        noisiness = above / np.maximum(_deviation(values), 1e-30)
    return Measures(flat, amplitude, noisiness, filtered, _correlations(filtered, rate, silence))


def findings(measures: Measures, uncorrelated_share: float) -> dict[str, PrepTest]:
    """Judge channels that are not flat against each other."""
    amplitude, noisiness = measures.amplitude, measures.noisiness
    ordered = np.sort(amplitude)
    with np.errstate(divide="ignore", invalid="ignore"):
        spread = _IQR_TO_SD * (quantile(ordered, 0.75) - quantile(ordered, 0.25))
        deviation = (amplitude - quantile(ordered, 0.5)) / spread
        ordered = np.sort(noisiness)
        noise = (noisiness - quantile(ordered, 0.5)) / (
            _MAD_TO_SD * _deviation(ordered[None].copy())
        )
    noise = noise if noisiness.any() else np.zeros_like(noise)
    best = quantile(np.sort(measures.correlations), _CORRELATION_QUANTILE)
    alone = (best < CORRELATION_LIMIT).mean(axis=0)
    return {
        "deviation": PrepTest(~(np.abs(deviation) <= Z_LIMIT), deviation, Z_LIMIT),
        "uncorrelated": PrepTest(alone > uncorrelated_share, alone, uncorrelated_share),
        "high_frequency_noise": PrepTest(~(noise <= Z_LIMIT), noise, Z_LIMIT),
    }


def quantile(ordered: np.ndarray, share: float) -> Matrix:
    """Return MATLAB's quantile, which PREP uses, of values sorted along the last axis."""
    count = ordered.shape[-1]
    below, part = divmod(min(max(share * count - 0.5, 0), count - 1), 1)
    low, high = (ordered[..., min(int(below) + i, count - 1)].astype(np.float64) for i in (0, 1))
    return np.asarray(low + part * (high - low))


def quantiles(values: np.ndarray, *shares: float) -> list[Matrix]:
    """Return the same quantiles of (channels, samples), which are reordered but not sorted."""
    count, done, found = values.shape[1], 0, []
    for share in shares:  # in rising order
        below = int(min(max(share * count - 0.5, 0), count - 1))
        # NumPy's vectorised selection finds only one position per call.
        values[:, done:].partition(below - done)
        if below + 1 < count:
            rows, following = np.arange(len(values)), below + 1 + values[:, below + 1 :].argmin(1)
            pair = values[rows, following], values[:, below + 1].copy()
            values[:, below + 1], values[rows, following] = pair
        found.append(quantile(values, share))
        done = below
    return found


def _deviation(values: np.ndarray) -> Matrix:
    """Return the median absolute deviation of (channels, samples), which are overwritten."""
    values -= quantiles(values, 0.5)[0].astype(values.dtype)[:, None]
    return quantiles(np.abs(values, out=values), 0.5)[0].astype(values.dtype).astype(np.float64)


def _correlations(filtered: Samples, rate: float, silence: Matrix) -> Samples:
    size = int(rate)
    count = max(1, len(range(1, filtered.shape[1] - size, size)))
    seconds = filtered[:, : count * size].reshape(len(filtered), count, size).swapaxes(0, 1)
    seconds = seconds - seconds.mean(axis=-1, keepdims=True)
    products = seconds @ seconds.swapaxes(1, 2)
    norms = np.sqrt(np.einsum("scc->sc", products))
    # A second in which a channel drops out correlates with nothing.
    scale = np.float32(1) / np.where(norms > silence * np.sqrt(size), norms, np.float32(np.inf))
    products *= scale[:, :, None] * scale[:, None, :]
    np.einsum("scc->sc", products)[:] = 0
    return np.asarray(np.abs(products))


@lru_cache(maxsize=8)
def _kernels(rate: float) -> tuple[Matrix, Matrix]:
    """Return the 1 Hz high-pass, and that with PREP's low-pass run forwards and backwards."""
    high_pass = band_kernel(rate, 1.0, None)
    if rate <= LOW_PASS_RATE:
        return high_pass, high_pass
    passes, stops = (round(_DESIGN_POINTS * 2 * hertz / rate) for hertz in (45, 50))
    points = np.arange(_DESIGN_POINTS + 1)
    fall = np.clip((points - passes) / max(stops - passes, 1), 0, 1)
    gain = 1 - fall**2 * (3 - 2 * fall)
    delay = np.exp(-0.5j * np.pi * _LOW_PASS_ORDER * points / _DESIGN_POINTS)
    one_way = np.fft.irfft(gain * delay)[: _LOW_PASS_ORDER + 1] * np.hamming(_LOW_PASS_ORDER + 1)
    return high_pass, np.convolve(high_pass, np.convolve(one_way, one_way[::-1]))


class Amplitudes(NamedTuple):
    """Shares from 0 to 1."""

    oha: float
    """Of the samples that are large."""
    thv: float
    """Of the time points whose spread across channels is large."""
    chv: float
    """Of the channels whose spread over time is large."""


def amplitude_shares(signal: np.ndarray, sample: float, time: float, channel: float) -> Amplitudes:
    """Measure filtered (channels, samples) against three limits in its own unit."""
    large = np.count_nonzero(signal > sample) + np.count_nonzero(signal < -sample)
    across = np.einsum("ct,ct->t", signal, signal) / len(signal) - signal.mean(axis=0) ** 2
    along = np.vecdot(signal, signal) / signal.shape[1] - signal.mean(axis=1) ** 2
    return Amplitudes(
        large / signal.size, float(np.mean(across > time**2)), float(np.mean(along > channel**2))
    )


def coarseness(signal: Samples, enough: int) -> Matrix:
    """Return (channels, 2): distinct values, up to `enough`, and the share at the extremes."""
    found = np.empty((len(signal), 2))
    for values, row in zip(signal, found, strict=True):
        if (distinct := _distinct(values[: 20 * enough])) < enough:
            distinct = _distinct(values)
        between = np.count_nonzero((values > values.min()) & (values < values.max()))
        row[:] = min(distinct, enough), 1 - between / len(values)
    return found


def _distinct(values: Samples) -> int:
    ordered = np.sort(values)
    return 1 + int(np.count_nonzero(ordered[1:] != ordered[:-1]))
