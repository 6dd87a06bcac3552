"""The three features that ICLabel's network reads, for all components at once.

They are defined in "ICLabel: An automated electroencephalographic independent component classifier,
dataset, and website" (Pion-Tonachini, Kreutz-Delgado and Makeig), and equal mne-icalabel's.
"""

import numpy as np

from mibuilder.core.arrays import Matrix, Samples

CLASSES = ("brain", "muscle", "eye", "heart", "line_noise", "channel_noise", "other")
HIGHEST_HERTZ = 100
LAGS = 100
_PIXELS = 32
_RADIUS = 0.5
_PEAK = 0.99
_NOTCH_DEPTH = 5


def scalp_maps(patterns: Matrix, positions: Matrix) -> Samples:
    """Return (components, 32, 32) images of (channels, components) patterns.

    Rows run from the back of the head to the nose, and columns from left to right.
    """
    right, front, up = positions.T
    radius = np.arctan2(np.hypot(right, front), up) / np.pi
    radius *= _RADIUS / np.clip(1.02 * radius.max(), _RADIUS, 1)
    places = radius * np.exp(1j * np.arctan2(right, front))
    axis = np.linspace(-_RADIUS, _RADIUS, _PIXELS)
    pixels = (axis[:, None] + 1j * axis).ravel()
    weights = np.linalg.lstsq(_biharmonic(places, places), patterns)[0]
    maps = (_biharmonic(pixels, places) @ weights).T * (np.abs(pixels) <= _RADIUS)
    return _scaled(maps).reshape(-1, _PIXELS, _PIXELS)


def spectra(sources: Samples, rate: float) -> Samples:
    """Return (components, 100) median log spectra at 1 to 100 Hz, constant above Nyquist."""
    from scipy.fft import rfft

    points = int(rate)
    top, taper = min(points // 2, HIGHEST_HERTZ), np.hamming(points).astype(np.float32)
    index = _segments(sources.shape[1], points)
    power = np.array(
        [np.median(_power(rfft(one[index] * taper)[:, 1 : top + 1]), axis=0) for one in sources],
        dtype=np.float64,
    )
    power *= 2 / (rate * np.square(taper).sum())
    if top == points // 2:
        power[:, -1] /= 2
    level = 20 * np.log10(np.maximum(power, np.finfo(np.float32).tiny))
    level = np.pad(level, ((0, 0), (0, HIGHEST_HERTZ - top)), mode="edge")
    for mains in (50, 60):
        sides = level[:, [mains - 2, mains]]
        notched = sides.min(axis=1) - level[:, mains - 1] > _NOTCH_DEPTH
        level[notched, mains - 1] = sides[notched].mean(axis=1)
    return _scaled(level)


def autocorrelations(sources: Samples, rate: float) -> Samples:
    """Return (components, 100) autocorrelations at 10 ms to 1 s, of more than 5 s of signal."""
    from scipy.fft import irfft, next_fast_len, rfft
    from scipy.signal import resample_poly

    points, second = int(3 * rate), int(rate)
    index, padded = _segments(sources.shape[1], points), next_fast_len(points + second, real=True)
    power = [_power(rfft(one[index], padded)).mean(axis=0, dtype=np.float64) for one in sources]
    lagged = irfft(np.array(power), padded)[:, : second + 1]
    lagged /= lagged[:, :1] * (1 - np.arange(second + 1) / points)
    return np.asarray(_PEAK * resample_poly(lagged, LAGS, second, axis=1)[:, 1:], np.float32)


def _biharmonic(targets: np.ndarray, places: np.ndarray) -> Matrix:
    distance = np.abs(targets[:, None] - places)
    return np.asarray(distance**2 * (np.log(np.where(distance > 0, distance, 1)) - 1))


def _segments(samples: int, points: int) -> np.ndarray:
    """Return the (segments, points) indices of segments that overlap by half."""
    starts = (np.arange(2 * (samples // points) - 1) * points + 1) // 2
    return starts[:, None] + np.arange(points)


def _power(spectrum: np.ndarray) -> np.ndarray:
    return np.asarray(spectrum.real**2 + spectrum.imag**2)


def _scaled(rows: Matrix) -> Samples:
    return np.asarray(_PEAK * rows / np.abs(rows).max(axis=1, keepdims=True), np.float32)
