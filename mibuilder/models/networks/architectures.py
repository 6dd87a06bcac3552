"""braindecode's networks, either unchanged or with faster first layers."""

import warnings
from collections import OrderedDict
from typing import Any

import torch
from torch import nn

from mibuilder.models.decoder import Task


def braindecode_network(name: str, task: Task, samples: int, **options: Any) -> nn.Module:
    with warnings.catch_warnings():
        # braindecode warns about its own code, on import and for EEGNet's defaults. A user can fix
        # neither.
        warnings.filterwarnings("ignore", "Montage name", FutureWarning)
        warnings.filterwarnings("ignore", ".*final_layer_with_constraint", DeprecationWarning)
        from braindecode import models

        return getattr(models, name)(
            n_chans=len(task.channels), n_outputs=len(task.classes), n_times=samples, **options
        )


def beginning_with(
    first: nn.Module, layer: str, name: str, task: Task, samples: int, **options: Any
) -> nn.Module:
    """Return braindecode's network with `first` in place of all that precedes the named layer."""
    # Its own first layers are dropped, and some cannot be built for a single channel.
    network = braindecode_network(name, task._replace(channels=("", "")), samples, **options)
    children = list(network.named_children())
    rest = children[[name for name, _ in children].index(layer) :]
    layers = nn.Sequential(OrderedDict([("filters", first), *rest]))
    return layers.to(memory_format=torch.channels_last)


class SpatialFirst(nn.Module):  # type: ignore[misc]
    """Mix the channels into a few signals, and then filter each in time.

    The papers filter every channel in time and mix afterwards. Both operations are linear, so with
    one temporal filter per signal the result is the same, for much less work.
    """

    def __init__(self, channels: int, signals: int, length: int, for_eegnet: bool = False) -> None:
        """EEGNet pads the trial and keeps time on the last axis. The others do neither."""
        super().__init__()
        self.spare_axis = 2 if for_eegnet else 3
        kernel, padding = ((1, length), (0, length // 2)) if for_eegnet else ((length, 1), 0)
        self.spatial = nn.Linear(channels, signals, bias=False)
        self.temporal = nn.Conv2d(
            signals, signals, kernel, padding=padding, groups=signals, bias=False
        )

    def forward(self, signals: torch.Tensor) -> torch.Tensor:
        mixed = self.spatial(signals.mT).mT
        return self.temporal(mixed.unsqueeze(self.spare_axis))
