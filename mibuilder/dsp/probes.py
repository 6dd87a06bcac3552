"""Features of (trials, channels, samples) for the shortcut audit: slow waves and covariances."""

from functools import lru_cache

import numpy as np

from mibuilder.core.arrays import Mask, Matrix, Samples

_TAPERED = 0.1  # the share of the trial that is tapered at each end
_MAINS, _MAINS_REACH = (50, 60), 2.5


def slow_waves(signal: Samples, moments: int) -> Samples:
    """Return (trials, channels, moments) local means. Hann weights suppress faster rhythms."""
    return signal @ _bells(signal.shape[-1], moments)


@lru_cache(16)
def _bells(samples: int, moments: int) -> Samples:
    places = (np.arange(samples)[:, None] + 0.5) / samples * (moments + 1) - 1 - np.arange(moments)
    bells = np.cos(np.pi / 2 * np.clip(places, -1, 1)) ** 2
    return np.asarray(bells / bells.sum(axis=0), dtype=np.float32)


def band_covariances(signal: Samples, rate: float, band: tuple[float, float]) -> Samples:
    """Return (trials, channels, channels) covariances of a band, without the mains."""
    samples = signal.shape[-1]
    size = _fast_length(samples)
    # Padded here, because NumPy transforms several rows at once only if it need not pad them.
    padded = np.zeros((*signal.shape[:-1], size), dtype=signal.dtype)
    tapered = np.subtract(signal, signal.mean(axis=-1, keepdims=True), out=padded[..., :samples])
    tapered *= _taper(samples)
    # With a norm, NumPy keeps the transform in float32; without one it uses float64.
    spectra = np.fft.rfft(padded, norm="ortho").astype(np.complex64, copy=False)
    parts = spectra.compress(_bins(size, rate, band), axis=-1).view(np.float32)
    return np.asarray(parts @ parts.swapaxes(1, 2) * np.float32(2 / samples))


def densities(trial: Samples, rate: float, bands: tuple[tuple[float, float], ...]) -> Matrix:
    """Return the median channel's power density in each band, in one arbitrary unit."""
    samples = trial.shape[-1]
    centred, size = trial - trial.mean(axis=-1, keepdims=True, dtype=float), _fast_length(samples)
    power = np.abs(np.fft.rfft(centred * np.hanning(samples), size)) ** 2
    bins = np.array([_bins(size, rate, band) for band in bands])
    means = np.sort(power @ bins.T / np.maximum(1, bins.sum(axis=1)), axis=0)
    return np.asarray(means[len(means) // 2])


def _fast_length(samples: int) -> int:
    return min(odd << max(0, (samples - 1) // odd).bit_length() for odd in (1, 3, 5, 9))


@lru_cache(16)
def _taper(samples: int) -> Samples:
    from_end = np.minimum(places := (np.arange(samples) + 0.5) / samples, 1 - places)
    return np.asarray(np.sin(np.pi / 2 * np.minimum(1, from_end / _TAPERED)) ** 2, np.float32)


@lru_cache(64)
def _bins(samples: int, rate: float, band: tuple[float, float]) -> Mask:
    hertz = np.fft.rfftfreq(samples, 1 / rate)
    clear = np.abs(hertz[:, None] - _MAINS).min(axis=1) > _MAINS_REACH
    return np.asarray((hertz >= band[0]) & (hertz <= band[1]) & clear)
