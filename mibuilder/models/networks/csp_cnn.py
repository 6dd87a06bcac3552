"""The layers of the CSP-CNN."""

from collections import OrderedDict

import torch
from torch import nn

COMPONENTS = 2
_FILTERS = (32, 64, 128)
_KERNEL = 10
_POOL = 3
_DENSE = 100


def csp_cnn(channels: int, samples: int, noise: float) -> nn.Module:
    layers = OrderedDict(noise=_Noise(noise), csp=_Spatial(channels))
    width = COMPONENTS
    for number, filters in enumerate(_FILTERS, start=1):
        layers[f"block_{number}"] = nn.Sequential(
            nn.ZeroPad1d(((_KERNEL - 1) // 2, _KERNEL // 2)),
            nn.Conv1d(width, filters, _KERNEL),
            nn.ReLU(),
            nn.BatchNorm1d(filters),
            nn.MaxPool1d(_POOL),
        )
        width, samples = filters, samples // _POOL
    layers["dense"] = nn.Sequential(
        nn.Flatten(), nn.Linear(width * samples, _DENSE), nn.ReLU(), nn.Dropout(0.5)
    )
    # The softmax of (0, z) is the sigmoid of z, and its cross-entropy the binary one.
    layers["final_layer"] = nn.Sequential(nn.Linear(_DENSE, 1), nn.ZeroPad1d((1, 0)))
    return nn.Sequential(layers)


class _Noise(nn.Module):  # type: ignore[misc]
    def __init__(self, deviation: float) -> None:
        super().__init__()
        self.deviation = deviation

    def forward(self, signals: torch.Tensor) -> torch.Tensor:
        return signals + self.deviation * torch.randn_like(signals) if self.training else signals

    def extra_repr(self) -> str:
        return str(self.deviation)


class _Spatial(nn.Module):  # type: ignore[misc]
    def __init__(self, channels: int) -> None:
        super().__init__()
        self.register_buffer("filters", torch.zeros(COMPONENTS, channels))

    def forward(self, signals: torch.Tensor) -> torch.Tensor:
        return self.filters @ signals
