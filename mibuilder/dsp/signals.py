"""Lazy signals: only the span that is read is computed, so long recordings need little memory."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from mibuilder.core.arrays import Indices, Matrix, Samples
from mibuilder.core.records import Piece, Signal
from mibuilder.dsp.filters import convolve_valid
from mibuilder.dsp.resampling import input_span, resample_span, resampled_length


@dataclass(frozen=True)
class InMemory:
    values: Samples

    @property
    def samples(self) -> int:
        return int(self.values.shape[-1])

    def read(self, start: int, stop: int) -> Samples:
        return self.values[:, start:stop]


@dataclass(frozen=True)
class Cropped:
    signal: Signal
    first: int
    samples: int

    def read(self, start: int, stop: int) -> Samples:
        return self.signal.read(self.first + start, self.first + stop)


@dataclass(frozen=True)
class SameLength:
    """The base of signals that are computed from another one of the same length."""

    signal: Signal

    @property
    def samples(self) -> int:
        return self.signal.samples


@dataclass(frozen=True)
class Picked(SameLength):
    channels: Indices

    def read(self, start: int, stop: int) -> Samples:
        return self.signal.read(start, stop)[self.channels]


@dataclass(frozen=True)
class Stacked:
    signals: Sequence[Signal]

    @property
    def samples(self) -> int:
        return min(signal.samples for signal in self.signals)

    def read(self, start: int, stop: int) -> Samples:
        return np.vstack([signal.read(start, stop) for signal in self.signals])


@dataclass(frozen=True)
class Scaled(SameLength):
    factor: float | Matrix
    """One factor for all channels, or a (channels, 1) array."""

    def read(self, start: int, stop: int) -> Samples:
        return self.signal.read(start, stop) * np.asarray(self.factor, dtype=np.float32)


@dataclass(frozen=True)
class Filtered(SameLength):
    kernel: Matrix

    def read(self, start: int, stop: int) -> Samples:
        reach = len(self.kernel) // 2
        return convolve_valid(read_reflected(self.signal, start - reach, stop + reach), self.kernel)


@dataclass(frozen=True)
class Resampled:
    signal: Signal
    ratio: Fraction

    @property
    def samples(self) -> int:
        return resampled_length(self.signal.samples, self.ratio)

    def read(self, start: int, stop: int) -> Samples:
        needed = read_reflected(self.signal, *input_span(start, stop, self.ratio))
        # An amplifier's offset can be 10^5 times the EEG, which float32's sums would round away.
        offset = needed[:, :1]
        return resample_span(needed - offset, start, stop, self.ratio) + offset


def cropped(piece: Piece, first: int, samples: int, start: float) -> Piece:
    """Return some samples of a piece, as a piece that begins at `start` seconds."""
    eog = piece.eog and Cropped(piece.eog, first, samples)
    return replace(piece, start=start, signal=Cropped(piece.signal, first, samples), eog=eog)


def read_all(signal: Signal) -> Samples:
    return signal.read(0, signal.samples)


def read_chunks(signal: Signal, size: int) -> Iterator[tuple[int, Samples]]:
    """Yield the whole signal in order, as (first sample, values)."""
    for start in range(0, signal.samples, size):
        yield start, signal.read(start, min(start + size, signal.samples))


def read_reflected(signal: Signal, start: int, stop: int) -> Samples:
    """Read a span that may extend beyond the signal's ends, which are padded by odd reflection."""
    before, after = max(0, -start), max(0, stop - signal.samples)
    if not before and not after:
        return signal.read(start, stop)
    first = max(0, min(start, signal.samples - 1 - after))
    last = min(signal.samples, max(stop, before + 1))
    inside = signal.read(first, last)
    padded = np.pad(inside, ((0, 0), (before, after)), mode="reflect", reflect_type="odd")
    offset = start + before - first
    return padded[:, offset : offset + stop - start]
