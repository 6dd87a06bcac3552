"""Monte Carlo dropout: how unsure a network is of each trial."""

from itertools import pairwise

import numpy as np
import torch

from mibuilder.models.examples import Examples
from mibuilder.models.networks.devices import seeded


def uncertainty(
    module: torch.nn.Module, examples: Examples, passes: int, seed: int, size: int
) -> np.ndarray:
    """Return the mean of p - p² over the passes, p being the likeliest class's probability.

    The layers before the first dropout run once. Masks are drawn trial by trial, so the size of
    a batch does not change them. The module's dropout is left on.
    """
    layers = _pooling_first([module.scaling, *module.body.children()])
    dropouts = [i for i, layer in enumerate(layers) if isinstance(layer, torch.nn.Dropout)]
    for index in dropouts:
        layers[index].train()
    fixed = torch.nn.Sequential(*layers[: dropouts[0]])
    # With channels last, DeepConvNet's convolutions and pooling take a quarter of the time.
    varying = torch.nn.Sequential(*layers[dropouts[0] :]).to(memory_format=torch.channels_last)
    scores = []
    with seeded(seed), torch.no_grad():
        for signals, _ in examples.batches(size):
            for trial in fixed(torch.from_numpy(signals)):
                logits = varying(_copies(trial, passes))
                p = logits.double().softmax(dim=1).amax(dim=1)
                scores.append(float((p - p * p).mean()))
    return np.array(scores)


def _copies(trial: torch.Tensor, count: int) -> torch.Tensor:
    layout = torch.channels_last if trial.ndim == 3 else torch.contiguous_format
    return trial.expand(count, *trial.shape).contiguous(memory_format=layout)


def _pooling_first(layers: list[torch.nn.Module]) -> list[torch.nn.Module]:
    """ELU only rises, so after max-pooling it gives the same result from fewer values."""
    ordered = list(layers)
    for index, (one, following) in enumerate(pairwise(layers)):
        if isinstance(one, torch.nn.ELU) and isinstance(following, torch.nn.MaxPool2d):
            ordered[index : index + 2] = following, one
    return ordered
