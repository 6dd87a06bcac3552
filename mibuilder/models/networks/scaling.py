"""The first layer of every network, which removes the signal's scale and offset."""

import numpy as np
import torch

from mibuilder.models.examples import Examples

_WILD_POWER = 20.0


class Scaling(torch.nn.Module):  # type: ignore[misc]
    """Centre each trial's channels, and give each channel unit variance over the training set.

    Amplifier offsets differ between sessions and dwarf the EEG, so one mean for all trials would
    not work. With `samples`, each trial is then resampled to that length. With `twins`, channels
    that mirror each other get the same gain.
    """

    def __init__(
        self, channels: int, samples: int | None = None, twins: list[int] | None = None
    ) -> None:
        super().__init__()
        self.samples, self.twins = samples, twins
        self.register_buffer("gain", torch.ones(channels))

    def forward(self, signals: torch.Tensor) -> torch.Tensor:
        scaled = (signals - signals.mean(dim=-1, keepdim=True)) * self.gain[:, None]
        if self.samples in (None, signals.shape[-1]):
            return scaled
        spectrum = torch.fft.rfft(scaled, norm="forward")[..., : (self.samples + 1) // 2]
        return torch.fft.irfft(spectrum, self.samples, norm="forward")

    def fit(self, examples: Examples) -> None:
        """Fit the gains. A channel that is always flat gets zero, so the network ignores it."""
        power = np.concatenate([x.var(axis=-1, dtype=np.float64) for x, _ in examples.batches()])
        gain = np.zeros(power.shape[1])
        for channel, own in enumerate(power.T):
            if len(live := own[own > 0]):
                gain[channel] = np.minimum(live, _WILD_POWER * np.median(live)).mean() ** -0.5
        if self.twins:
            gain = np.where(gain[self.twins] > 0, np.sqrt(gain * gain[self.twins]), gain)
        self.gain.copy_(torch.from_numpy(gain))
