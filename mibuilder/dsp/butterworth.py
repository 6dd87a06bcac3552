"""Butterworth filters run forwards and backwards, as kernels that can filter any span alone."""

from functools import lru_cache

import numpy as np

from mibuilder.core.arrays import Matrix
from mibuilder.dsp.filters import fast_length

_FORGOTTEN = 1e-9  # of the response's start; far below what float32 holds


def butterworth_sections(rate: float, low: float | None, high: float | None, order: int) -> Matrix:
    """Return the (sections, 6) filter that passes `low` to `high` Hz; None leaves an edge out."""
    from scipy.signal import butter

    kind = "bandpass" if low and high else "highpass" if low else "lowpass"
    edges = [low, high] if low and high else low or high
    return np.asarray(butter(order, edges, kind, fs=rate, output="sos"))


def reach_of(sections: Matrix) -> int:
    """Return the samples after which the slowest pole has died away."""
    slowest = max(np.abs(np.roots(section[3:])).max() for section in sections)
    return 2 * len(sections) + int(np.log(_FORGOTTEN) / np.log(max(slowest, _FORGOTTEN)))


@lru_cache(maxsize=8)
def butterworth_kernel(rate: float, low: float | None, high: float | None, order: int) -> Matrix:
    """Return the odd, symmetric response of both passes to an impulse."""
    from scipy.signal import sosfreqz

    sections = butterworth_sections(rate, low, high, order)
    reach = reach_of(sections)
    size = fast_length(4 * reach)
    _, gain = sosfreqz(sections, 2 * np.pi * np.fft.rfftfreq(size))
    return np.roll(np.fft.irfft(np.abs(gain) ** 2, size), reach)[: 2 * reach + 1]
