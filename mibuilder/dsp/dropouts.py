"""Filling short stretches that a wireless recorder lost."""

import numpy as np

from mibuilder.core.arrays import Mask, Matrix
from mibuilder.dsp.quality import true_runs

_CONTEXT_SECONDS = 1.0
_LEAST_SECONDS = 0.2  # of signal needed on one side to estimate the hum's amplitude and phase
_OFF_NOMINAL = np.linspace(-0.5, 0.5, 201)  # hertz


def bridge(signal: Matrix, lost: Mask, rate: float, mains: float, longest: float) -> Mask:
    """Fill drop-outs of up to `longest` seconds in (channels, samples), in place.

    Return the mask of the samples that are still lost.

    A gap is filled with a straight line plus the continued mains hum. Hum can be 1,000 times larger
    than the EEG, so a pause in it would spread over all frequencies and pass any filter.
    """
    left, context = lost.copy(), round(_CONTEXT_SECONDS * rate)
    for start, stop in true_runs(lost).tolist():
        near = np.arange(max(0, start - context), min(len(lost), stop + context))
        known = ~lost[near]
        sides = (known[near < start].sum() / rate, known[near >= stop].sum() / rate)
        if stop - start > round(longest * rate) or sum(sides) < 2 * _LEAST_SECONDS:
            continue
        degree = 3 if min(sides) >= _LEAST_SECONDS else 1  # a curve extrapolates badly
        hum = _hum(signal[:, near], known, rate, mains, degree)
        gap = np.arange(start, stop)
        for channel, own in zip(signal, hum, strict=True):
            rest = channel[near] - own
            channel[gap] = own[gap - near[0]] + np.interp(gap, near[known], rest[known])
        left[gap] = False
    return left


def _hum(signal: Matrix, known: Mask, rate: float, mains: float, degree: int) -> Matrix:
    """Fit the mains and its harmonics to the known samples, with a slowly changing envelope."""
    times = np.arange(len(known)) / rate
    slow = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(known)), degree)
    values = signal[:, known].T
    values = values - slow[known] @ np.linalg.lstsq(slow[known], values)[0]
    tried = mains + _OFF_NOMINAL
    power = np.abs(np.exp(-2j * np.pi * np.outer(tried, times[known])) @ values) ** 2
    line = 2 * np.pi * tried[power.sum(axis=1).argmax()] * times[:, None]
    harmonics = range(1, int(np.ceil(rate / 2 / mains)))
    waves = np.hstack([slow * wave(k * line) for k in harmonics for wave in (np.cos, np.sin)])
    weights = np.linalg.lstsq(np.hstack([slow, waves])[known], values)[0]
    return np.asarray((waves @ weights[degree + 1 :]).T)
