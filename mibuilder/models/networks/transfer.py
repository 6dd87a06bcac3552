"""Carries a network's weights over to other channels, classes or a trial of another length."""

from collections.abc import Sequence

import torch

from mibuilder.models.decoder import Task

_CHANNEL_AXES = {"spatial.weight": 1, "conv_spatial.parametrizations": 2, "conv_spat.weight": 3}
_LAST = "final_layer."


def take_over(body: torch.nn.Module, task: Task, earlier: torch.nn.Module, known: Task) -> None:
    """Copy the earlier weights. New channels, classes and time points start at zero."""
    weights = earlier.state_dict()
    for name, target in body.state_dict().items():
        value = weights[name]
        for part, axis in _CHANNEL_AXES.items():
            if part in name:
                value = picked(value, axis, known.channels, task.channels)
        if _LAST in name:
            value = picked(value, 0, known.classes, task.classes)
        fill(target, value)


def picked(
    value: torch.Tensor, axis: int, names: Sequence[object], wanted: Sequence[object]
) -> torch.Tensor:
    """Return the slices along an axis that have the wanted names, and zeros for unknown ones."""
    places = {name: place for place, name in enumerate(names)}
    padded = torch.cat([value, torch.zeros_like(value.narrow(axis, 0, 1))], dim=axis)
    return padded.index_select(axis, torch.tensor([places.get(n, len(names)) for n in wanted]))


def fill(target: torch.Tensor, value: torch.Tensor) -> None:
    """Copy as much as fits, from the start of each axis, and leave zeros in the rest."""
    shared = tuple(slice(min(sizes)) for sizes in zip(target.shape, value.shape, strict=True))
    target.zero_()[shared] = value[shared]
