"""Power over frequency and over time, for short stretches of a few channels."""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mibuilder.core.arrays import Indices, Matrix, Samples


def density(signal: Samples, rate: float, hertz: Matrix) -> Matrix:
    """Return the channels' mean power density at whole `hertz`, by Welch's method.

    Segments last one second and overlap by half. From the Nyquist frequency up, the result is NaN.
    """
    second = max(2, round(rate))
    size = min(second, signal.shape[-1])
    segments = sliding_window_view(signal.astype(float), size, axis=-1)[:, :: size - size // 2]
    taper = _hann(size)
    spectra = np.fft.rfft((segments - segments.mean(axis=-1, keepdims=True)) * taper, second)
    power = (spectra.real**2 + spectra.imag**2).mean(axis=(0, 1)) * 2 / (rate * taper @ taper)
    held = (second + 1) // 2
    return np.asarray(np.interp(hertz, np.arange(held) * rate / second, power[:held], right=np.nan))


def band_power(
    signal: Matrix, firsts: Indices, size: int, rate: float, band: tuple[float, float]
) -> Matrix:
    """Return (channels, frames) band power, for frames of `size` samples starting at `firsts`."""
    frames = signal[:, firsts[:, None] + np.arange(size)]
    return np.asarray(np.square(frames @ _waves(size, rate, band)).sum(axis=-1))


@cache
def _waves(size: int, rate: float, band: tuple[float, float]) -> Matrix:
    bins = np.arange(round(band[0] * size / rate), round(band[1] * size / rate) + 1)
    phases = 2 * np.pi * np.outer(np.arange(size), bins) / size
    taper = _hann(size)
    waves = np.hstack([np.cos(phases), np.sin(phases)]) * taper[:, None]
    return np.asarray((waves - waves.mean(axis=0)) * np.sqrt(2 / (size * taper @ taper)))


@cache
def _hann(size: int) -> Matrix:
    return np.sin(np.pi * np.arange(size) / size) ** 2
