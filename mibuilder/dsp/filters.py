"""Zero-phase filter kernels: MNE's default FIR, computed without SciPy, and Butterworth.

SciPy is avoided for the FIR because it is slow to import. A forward-backward Butterworth filter is
turned into a kernel too, so that any span of a signal can be filtered on its own.
"""

from functools import lru_cache

import numpy as np

from mibuilder.core.arrays import Matrix, Samples

_HAMMING_LENGTH = 3.3  # a Hamming-windowed sinc needs 3.3 / transition width seconds
_NARROWEST_TRANSITION = 0.05  # hertz; this already needs a kernel of over a minute
_FORGOTTEN = 1e-9  # an impulse response is cut at this fraction, far below float32's precision


def usable_edge(rate: float, edge: float | None) -> float | None:
    """Return the cut-off, or None if there is no room for a transition band below Nyquist.

    Rounding in a header can turn 200 Hz into 200.000003, and a 100 Hz cut-off would then need 10^8
    taps.
    """
    return edge if edge and edge + _NARROWEST_TRANSITION < rate / 2 else None


@lru_cache(maxsize=32)
def band_kernel(rate: float, low: float | None, high: float | None) -> Matrix:
    """Return the odd, symmetric kernel that passes `low` to `high` Hz; None leaves an edge out."""
    passed = np.ones(1)
    if high is not None:
        width = min(max(0.25 * high, 2.0), rate / 2 - high)
        passed = _lowpass(rate, high + width / 2, width)
    if low is None:
        return passed
    width = min(max(0.25 * low, 2.0), low)
    removed = _lowpass(rate, low - width / 2, width)
    size = max(len(passed), len(removed))
    return np.pad(passed, (size - len(passed)) // 2) - np.pad(removed, (size - len(removed)) // 2)


@lru_cache(maxsize=8)
def notch_kernel(rate: float, hertz: float) -> Matrix:
    """Return the kernel of MNE's default notch: 1/200 of its frequency wide, with 0.5 Hz flanks."""
    flank = 0.5
    reach = hertz / 400 + flank / 2
    kernel = _lowpass(rate, hertz - reach, flank) - _lowpass(rate, hertz + reach, flank)
    kernel[len(kernel) // 2] += 1
    return kernel


def _lowpass(rate: float, cutoff: float, width: float) -> Matrix:
    size = round(_HAMMING_LENGTH * rate / width) | 1
    kernel = np.sinc(2 * cutoff / rate * (np.arange(size) - size // 2)) * np.hamming(size)
    return np.asarray(kernel / kernel.sum())


def convolve_valid(signal: Samples, kernel: Matrix) -> Samples:
    """Filter (..., samples), returning the `samples - len(kernel) + 1` fully covered values."""
    samples = signal.shape[-1]
    size = fast_length(samples)
    # An amplifier's offset can be 10^5 times the EEG, which float32's FFT would round away.
    offset = signal.mean(axis=-1, keepdims=True)
    padded = np.zeros((*signal.shape[:-1], size), dtype=np.float32)
    np.subtract(signal, offset, out=padded[..., :samples])
    # With a norm, NumPy keeps the forward transform in float32; without one it uses float64.
    spectrum = np.fft.rfft(padded, norm="ortho")
    spectrum *= _response(kernel.astype(float, copy=False).tobytes(), size)
    filtered = np.fft.irfft(spectrum, size, norm="ortho")[..., len(kernel) - 1 : samples]
    return np.asarray(filtered + offset * np.float32(kernel.sum()), dtype=np.float32)


@lru_cache(maxsize=8)
def _response(kernel: bytes, size: int) -> np.ndarray:
    return np.fft.rfft(np.frombuffer(kernel), size).astype(np.complex64)


def filter_whole(signal: Samples, *kernels: Matrix) -> list[Samples]:
    """Filter all of (channels, samples) with each kernel, sharing one FFT of the signal.

    The kernels must block 0 Hz. The signal is extended at both ends by odd reflection.
    """
    samples, reach = signal.shape[1], max(map(len, kernels)) // 2
    size = fast_length(samples + 2 * reach)
    centred = signal - signal.mean(axis=1, keepdims=True)
    padding = ((0, 0), (reach, size - samples - reach))
    spectrum = np.fft.rfft(np.pad(centred, padding, "reflect", reflect_type="odd"), norm="ortho")
    gains = (_gain(kernel.tobytes(), size) for kernel in kernels)
    wholes: list[np.ndarray] = [np.fft.irfft(spectrum * gain, size, norm="ortho") for gain in gains]
    return [whole[:, reach : reach + samples] for whole in wholes]


@lru_cache(maxsize=16)
def _gain(kernel: bytes, size: int) -> Samples:
    """Return a symmetric kernel's spectrum without its delay, which leaves it real."""
    taps = np.frombuffer(kernel)
    centred = np.roll(np.pad(taps, (0, size - len(taps))), -(len(taps) // 2))
    return np.asarray(np.fft.rfft(centred).real, dtype=np.float32)


@lru_cache(maxsize=1024)
def fast_length(samples: int) -> int:
    """Return a length of at least `samples` whose only factors are 2, 3 and 5."""
    odd_parts = (1, 3, 5, 9, 15, 25, 27, 45, 75)
    return min(odd << (-(-samples // odd) - 1).bit_length() for odd in odd_parts)


def butterworth_sections(rate: float, low: float | None, high: float | None, order: int) -> Matrix:
    """Return the (sections, 6) filter that passes `low` to `high` Hz; None leaves an edge out."""
    from scipy.signal import butter

    kind = "bandpass" if low and high else "highpass" if low else "lowpass"
    edges = [low, high] if low and high else low or high
    return np.asarray(butter(order, edges, kind, fs=rate, output="sos"))


def reach_of(sections: Matrix) -> int:
    """Return the length of the impulse response: the samples until its slowest pole has decayed."""
    slowest = max(np.abs(np.roots(section[3:])).max() for section in sections)
    return 2 * len(sections) + int(np.log(_FORGOTTEN) / np.log(max(slowest, _FORGOTTEN)))


@lru_cache(maxsize=8)
def butterworth_kernel(rate: float, low: float | None, high: float | None, order: int) -> Matrix:
    """Return the impulse response of forward-backward filtering: odd in length, and symmetric."""
    from scipy.signal import sosfreqz

    sections = butterworth_sections(rate, low, high, order)
    reach = reach_of(sections)
    size = fast_length(4 * reach)
    _, gain = sosfreqz(sections, 2 * np.pi * np.fft.rfftfreq(size))
    return np.roll(np.fft.irfft(np.abs(gain) ** 2, size), reach)[: 2 * reach + 1]
