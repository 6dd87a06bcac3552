"""A trial's covariances in each frequency band and time window, as tangent vectors."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import torch

from mibuilder.dsp.covariance import tamed_mean, whitening_pair
from mibuilder.models.examples import Examples
from mibuilder.models.networks.scaling import Scaling

_CUTS = (8.0, 13.0, 30.0)
_STEEPNESS = 2.0
_STRETCHES = ((0.0, 0.6), (0.5, 2.0), (2.0, math.inf))
"""Time windows in seconds: the cue response, early desynchronisation, and its sustained part."""
_SHORTEST = 0.25
_SHRINKAGE = 1 / 3
"""A short window has few samples per channel, so its covariance is shrunk towards the mean."""


def cuts_within(band: tuple[float, float]) -> list[float]:
    return [cut for cut in _CUTS if band[0] + 2 <= cut <= band[1] - 2]


def stretches_within(samples: int, rate: float) -> list[slice]:
    return [
        slice(round(start * rate), round(min(stop * rate, samples)))
        for start, stop in _STRETCHES
        if start == 0 or samples / rate - start >= _SHORTEST
    ]


class BandCovariances(torch.nn.Module):  # type: ignore[misc]
    """Outputs (trials, channel pairs, windows x bands), with the pairs in `triu_indices` order.

    Each band is whitened by the symmetric inverse root of its mean covariance, so each entry still
    belongs to its pair of channels. With `twins` that mean is made left-right symmetric, so
    mirroring a trial only reorders the pairs.
    """

    def __init__(
        self,
        channels: int,
        samples: int,
        rate: float,
        band: tuple[float, float],
        twins: Sequence[int] | None,
    ) -> None:
        super().__init__()
        self.twins, self.stretches = twins, stretches_within(samples, rate)
        self.resampling = Scaling(channels, samples)
        hertz = torch.fft.rfftfreq(2 * samples, 1 / rate)
        above = [torch.sigmoid(_STEEPNESS * (hertz - cut)) for cut in cuts_within(band)]
        edges = [torch.ones_like(hertz), *above, torch.zeros_like(hertz)]
        gains = torch.stack([lower - upper for lower, upper in pairwise(edges)])
        self.register_buffer("gains", gains[:, None], persistent=False)
        self.register_buffer("whitening", torch.zeros(len(gains), channels, channels))

    def forward(self, signals: torch.Tensor) -> torch.Tensor:
        white = self.whitening @ self._bands(signals)
        matrices = torch.cat([_covariances(white[..., part]) for part in self.stretches], dim=1)
        unit = torch.eye(white.shape[2], device=white.device)
        values, vectors = torch.linalg.eigh((1 - _SHRINKAGE) * matrices + _SHRINKAGE * unit)
        # Rounding can push an extreme trial's smallest eigenvalues below their true minimum.
        logs = vectors * values.clamp(min=_SHRINKAGE).log().unsqueeze(-2) @ vectors.mT
        rows, columns = torch.triu_indices(*unit.shape, device=white.device)
        return (logs[..., rows, columns] * torch.where(rows == columns, 1.0, math.sqrt(2))).mT

    def fit(self, examples: Examples) -> None:
        means = np.zeros(self.whitening.shape)
        for signals, _ in examples.batches():
            matrices = _covariances(self._bands(torch.from_numpy(signals)).double()).numpy()
            means += [len(signals) / len(examples) * tamed_mean(m) for m in matrices.swapaxes(0, 1)]
        if self.twins:
            means = (means + means[:, self.twins][:, :, self.twins]) / 2
        self.whitening.copy_(torch.from_numpy(np.array([whitening_pair(m)[0] for m in means])))

    def _bands(self, signals: torch.Tensor) -> torch.Tensor:
        """Return (trials, bands, channels, samples)."""
        resampled = self.resampling(signals)
        samples = resampled.shape[-1]
        spectrum = torch.fft.rfft(resampled, 2 * samples)[:, None]
        return torch.fft.irfft(spectrum * self.gains, 2 * samples)[..., :samples]


def _covariances(signals: torch.Tensor) -> torch.Tensor:
    return signals @ signals.mT / signals.shape[-1]
