"""Regression on slow signals from the eyes, and the electrodes that lie next to the eyes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mibuilder.core.arrays import Mask, Matrix, Samples
from mibuilder.core.records import Signal
from mibuilder.dsp.filters import band_kernel, usable_edge
from mibuilder.dsp.signals import Filtered, SameLength, read_chunks

_LOW_HERTZ = 0.3  # below it each electrode drifts on its own, which would bias the weights
_HIGH_HERTZ = 6.0  # the filter's stop band starts by 8 Hz, where the mu rhythm begins
_FRONT, _LOW = 0.55, -0.04  # between F7 and FFT7, and between AFp5 and AFp3
_CHUNK_SECONDS = 120
_FLAT = 0.01  # of the median channel's amplitude
_NO_DIRECTION = 1e-8  # of the references' largest variance


def beside_the_eyes(positions: Matrix) -> Mask:
    """Find the lowest row of the forehead, from F7 over Fpz to F8, and whatever lies below it."""
    return np.asarray((positions[:, 1] > _FRONT) & (positions[:, 2] < _LOW))


class Stretch(NamedTuple):
    """An unbroken stretch of the EEG, and of the signals from the eyes."""

    eeg: Signal
    eyes: Signal
    live: Mask
    """(channels, seconds), as `live_seconds` gives it."""


def live_seconds(signal: Signal, rate: float) -> Mask:
    """Return (channels, seconds), false in and beside each second in which a channel is flat."""
    spreads = np.hstack([part.std(axis=-1) for part in _seconds(signal, rate, "edge")])
    live = np.pad(spreads > _FLAT * np.median(spreads, axis=0), ((0, 0), (1, 1)), "edge")
    return np.asarray(live[:, :-2] & live[:, 1:-1] & live[:, 2:])


def eye_weights(stretches: Sequence[Stretch], rate: float) -> Matrix:
    """Return the (channels, eye signals) least-squares weights, ignoring flat seconds."""
    kernel = band_kernel(rate, _LOW_HERTZ, usable_edge(rate, _HIGH_HERTZ))
    grams, products = [], []
    for eeg, eyes, live in stretches:
        done = 0
        parts = (_seconds(Filtered(signal, kernel), rate, "constant") for signal in (eeg, eyes))
        for slow, references in zip(*parts, strict=True):
            used = live[:, done : (done := done + slow.shape[1])]
            each = references.transpose(1, 0, 2).astype(np.float64)
            grams.append(np.tensordot(used, each @ each.transpose(0, 2, 1), 1))
            products.append(np.tensordot(slow * used[..., None], each, ((1, 2), (0, 2))))
    gram, product = np.sum(grams, axis=0), np.sum(products, axis=0)
    # EOG channels may be in any unit, and one may be the difference of two others.
    sizes = np.sqrt(gram.max(axis=0).diagonal())
    sizes = np.where(sizes > 0, sizes, np.inf)
    inverse = np.linalg.pinv(gram / np.outer(sizes, sizes), _NO_DIRECTION, hermitian=True)
    return np.asarray((inverse @ (product / sizes)[..., None])[..., 0] / sizes)


def without_eyes(stretch: Stretch, weights: Matrix, rate: float) -> Signal:
    """Subtract eye movements. Flat stretches stay flat, so that later steps can find them."""
    slow = Filtered(stretch.eyes, band_kernel(rate, None, usable_edge(rate, _HIGH_HERTZ)))
    return _Subtracted(stretch.eeg, slow, weights.astype(np.float32), stretch.live, round(rate))


@dataclass(frozen=True)
class _Subtracted(SameLength):
    eyes: Signal
    weights: Samples
    live: Mask
    second: int

    def read(self, start: int, stop: int) -> Samples:
        artifact = self.weights @ self.eyes.read(start, stop)
        if not self.live.all():
            artifact *= self.live[:, np.arange(start, stop) // self.second]
        return self.signal.read(start, stop) - artifact


def _seconds(signal: Signal, rate: float, padding: str) -> Iterator[Samples]:
    """Yield the signal as (channels, seconds, samples), with its last second padded."""
    second = round(rate)
    for _, chunk in read_chunks(signal, _CHUNK_SECONDS * second):
        whole = np.pad(chunk, ((0, 0), (0, -chunk.shape[1] % second)), padding)  # type: ignore[call-overload]
        yield whole.reshape(len(chunk), -1, second)
