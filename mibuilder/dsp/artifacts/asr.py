"""meegkit's artifact subspace reconstruction, on centred windows so that it adds no delay."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mibuilder.core.arrays import Matrix, Samples

LOWEST_RATE = 82.0
"""The rate must exceed this, since the filter that weights the spectrum has a corner at 40 Hz."""

_WINDOW_SECONDS = 0.5
_UPDATES_IN_WINDOW = 4
_NOISY_CHANNELS = 0.075  # the share that a clean window may have, as in EEGLAB's clean_asr
_EMPTY_VARIANCE = 1e-10  # of the largest; float32 leaves about 1e-14 in an empty direction


class Calibration(NamedTuple):
    basis: Matrix
    """(channels, rank) directions that hold signal; an average reference leaves one empty."""
    mixing: Matrix
    thresholds: Matrix


def cleanest_part(signal: Samples, rate: float) -> Matrix:
    """Return high-passed (channels, samples) without the windows of unusual power."""
    from meegkit.asr import clean_windows

    clean, _ = clean_windows(signal.astype(np.float64), rate, max_bad_chans=_NOISY_CHANNELS)
    return np.asarray(clean)


def calibrate(clean: Matrix, rate: float, cutoff: float) -> Calibration:
    """Learn from clean, high-passed (channels, samples) how strong EEG is in each direction."""
    from meegkit.asr import asr_calibrate

    variances, directions = np.linalg.eigh(clean @ clean.T)
    basis = directions[:, variances > _EMPTY_VARIANCE * variances[-1]]
    seconds = _window(basis.shape[1], rate) / rate
    return Calibration(basis, *asr_calibrate(basis.T @ clean, rate, cutoff, win_len=seconds))


def artifacts(signal: Samples, rate: float, calibration: Calibration) -> Matrix:
    """Return what to subtract from high-passed (channels, samples): zero where it is clean.

    meegkit's `ASR.transform` is made for live use and looks at the past two seconds, so it lets
    an artifact's start through and alters the EEG after its end. Here each reconstruction comes
    from the window around the sample at which it has full weight.
    """
    from meegkit.asr import asr_process
    from meegkit.utils.asr import yulewalk_filter

    values = calibration.basis.T @ signal
    weighted, _ = yulewalk_filter(values, rate)
    rank, samples = values.shape
    window = min(_window(rank, rate), samples)
    state = {"M": calibration.mixing, "T": calibration.thresholds, "R": None}
    removed = np.zeros_like(values)
    edges = [0, *range(1, samples, max(1, window // _UPDATES_IN_WINDOW)), samples]
    for start, stop in pairwise(edges):
        first = min(max(0, stop - window // 2), samples - window)
        around, part = weighted[:, first : first + window], values[:, start:stop]
        covariance = around @ around.T / window
        cleaned, state = asr_process(part, None, state, cov=covariance, method="euclid")
        removed[:, start:stop] = part - cleaned
    removed[np.abs(removed) <= 1e-12 * np.abs(values)] = 0  # rounding from blending equal values
    return np.asarray(calibration.basis @ removed)


def _window(rank: int, rate: float) -> int:
    """A covariance needs more samples than directions."""
    return round(max(_WINDOW_SECONDS * rate, 1.5 * rank))
