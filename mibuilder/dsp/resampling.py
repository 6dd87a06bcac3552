"""Polyphase resampling as matrix products, with the filter of SciPy's `resample_poly`."""

import math
from fractions import Fraction
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mibuilder.core.arrays import Samples

_ZERO_CROSSINGS = 10
_KAISER_BETA = 5.0
_BLOCK = 64  # output samples of one product: larger blocks multiply mostly by zeros


def rate_ratio(old: float, new: float) -> Fraction:
    """Return new / old as a fraction, exact enough that a day of signal drifts under a sample."""
    return Fraction(new).limit_denominator(10**6) / Fraction(old).limit_denominator(10**6)


def resampled_length(samples: int, ratio: Fraction) -> int:
    return math.ceil(samples * ratio)


def input_span(start: int, stop: int, ratio: Fraction) -> tuple[int, int]:
    """Return the input samples that `resample_span` needs for the output samples start to stop."""
    up, down, block, reach = _geometry(ratio)
    first, last = start // block * block, (stop - 1) // block * block
    return first * down // up - reach, last * down // up - reach + _width(ratio)


def resample_span(signal: Samples, start: int, stop: int, ratio: Fraction) -> Samples:
    """Return the output samples start to stop, given (channels, `input_span`) samples.

    Output sample n lies exactly at input position n / ratio, so nothing is delayed.
    """
    up, down, block, _ = _geometry(ratio)
    width = _width(ratio)
    first = start // block * block
    blocks = range(first, stop, block)
    out = np.empty((len(signal), len(blocks) * block), dtype=np.float32)
    if block % up == 0:  # every block has the same weights, so NumPy can do the loop
        spans = sliding_window_view(signal, width, axis=1)[:, :: block * down // up]
        targets = out.reshape(len(signal), len(blocks), block).swapaxes(0, 1)
        np.matmul(spans[:, : len(blocks)].swapaxes(0, 1), _weights(up, down, 0), out=targets)
        return out[:, start - first : stop - first]
    for position in blocks:
        whole, phase = divmod(position * down, up)
        at = whole - first * down // up
        target = out[:, position - first : position - first + block]
        np.matmul(signal[:, at : at + width], _weights(up, down, phase), out=target)
    return out[:, start - first : stop - first]


@lru_cache(maxsize=16)
def _geometry(ratio: Fraction) -> tuple[int, int, int, int]:
    up, down = ratio.numerator, ratio.denominator
    # If a block is a whole number of periods, all blocks can use the same weights.
    block = up * max(1, _BLOCK // up) if up <= 4 * _BLOCK else _BLOCK
    return up, down, block, -(-_ZERO_CROSSINGS * max(up, down) // up)


def _width(ratio: Fraction) -> int:
    up, down, block, reach = _geometry(ratio)
    return -(-block * down // up) + 2 * reach + 1


@lru_cache(maxsize=256)
def _weights(up: int, down: int, phase: int) -> Samples:
    ratio = Fraction(up, down)
    _, _, block, reach = _geometry(ratio)
    outputs = reach + phase / up + np.arange(block) * (down / up)
    crossings = (np.arange(_width(ratio))[:, None] - outputs) * min(1.0, up / down)
    taper = np.sqrt(np.clip(1 - (crossings / _ZERO_CROSSINGS) ** 2, 0, None))
    weights = np.sinc(crossings) * np.i0(_KAISER_BETA * taper) * (taper > 0)
    # Each phase sums to one, or a large offset would come out as a ripple.
    return np.asarray(weights / weights.sum(axis=0), dtype=np.float32)
