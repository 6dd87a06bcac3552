"""Measures of whether a signal is EEG at all, and of how well a channel agrees with the others."""

import numpy as np

from mibuilder.core.arrays import Indices, Mask, Matrix, Samples

_RHYTHM_BAND = (7.0, 30.0)
_RHYTHM_HALF_WIDTH = 3.0
_RHYTHM_SHARE = 0.8


def true_runs(mask: Mask) -> Indices:
    """Return the (runs, 2) starts and stops of the runs of true values."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def spread_and_agreement(signal: Samples) -> tuple[Matrix, Matrix]:
    """Return each channel's standard deviation and its largest correlation with another.

    The signal is (trials, channels, samples), and both results are (trials, channels).
    """
    products = np.empty((*signal.shape[:2], signal.shape[1]))
    for trial, target in zip(signal, products, strict=True):  # one trial fits the processor's cache
        centred = trial - trial.mean(axis=-1, keepdims=True)
        target[:] = centred @ centred.T
    norms = np.sqrt(np.einsum("tcc->tc", products))
    scale = np.maximum(norms, 1e-30)
    correlations = np.abs(products) / scale[:, :, None] / scale[:, None, :]
    correlations *= 1 - np.eye(signal.shape[1])
    return norms / np.sqrt(signal.shape[-1]), correlations.max(axis=-1)


def is_rhythm(signal: Samples, rate: float) -> bool:
    """Say whether (trials, samples) of one channel are mostly a narrow mu or beta peak."""
    power = (np.abs(np.fft.rfft(signal)[:, 1:]) ** 2).sum(axis=0)
    frequencies = np.fft.rfftfreq(signal.shape[-1], 1 / rate)[1:]
    peak = frequencies[np.argmax(power)]
    near = np.abs(frequencies - peak) <= _RHYTHM_HALF_WIDTH
    in_band = _RHYTHM_BAND[0] <= peak <= _RHYTHM_BAND[1]
    return bool(in_band and power[near].sum() > _RHYTHM_SHARE * power.sum())
