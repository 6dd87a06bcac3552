"""Exponential moving standardisation, in memory that does not grow with the signal."""

from dataclasses import dataclass, field

import numpy as np

from mibuilder.core.arrays import Matrix, Samples
from mibuilder.dsp.signals import SameLength

_LEAST_SPREAD = 1e-4  # so that a flat channel stays at zero
_BLOCK = 2**12


def standardise_block(
    values: Samples, alpha: float, first: int, sums: Matrix
) -> tuple[Samples, Matrix]:
    """Standardise (channels, samples) that begin at sample `first` of their signal.

    `sums` is the (2, channels, 1) state of the running mean and variance: zero for the first block,
    and returned for the next. Both sums are divided by the total weight so far, so no initial mean
    or variance has to be guessed.
    """
    from scipy.signal import lfilter

    weight = (1 - alpha ** np.arange(first + 1, first + 1 + values.shape[1])) / (1 - alpha)
    total, for_mean = lfilter([1.0], [1.0, -alpha], values.astype(np.float64), zi=sums[0])
    centred = values - total / weight
    squares, for_variance = lfilter([1.0], [1.0, -alpha], centred**2, zi=sums[1])
    spread = np.maximum(np.sqrt(squares / weight), _LEAST_SPREAD)
    return (centred / spread).astype(np.float32), np.stack([for_mean, for_variance])


@dataclass(frozen=True)
class Standardised(SameLength):
    """A lazily standardised signal.

    Each sample depends on all earlier ones, so the running sums are saved after each block.
    """

    alpha: float
    _sums: dict[int, Matrix] = field(default_factory=dict, init=False, repr=False)

    def read(self, start: int, stop: int) -> Samples:
        wanted, last = start // _BLOCK, (stop - 1) // _BLOCK
        for skipped in range(len(self._sums), wanted):
            self._block(skipped)
        values = np.concatenate([self._block(i) for i in range(wanted, last + 1)], axis=1)
        return values[:, start - wanted * _BLOCK : stop - wanted * _BLOCK]

    def _block(self, index: int) -> Samples:
        first = index * _BLOCK
        values = self.signal.read(first, min(first + _BLOCK, self.samples))
        before = self._sums[index - 1] if index else np.zeros((2, len(values), 1))
        standardised, self._sums[index] = standardise_block(values, self.alpha, first, before)
        return standardised
