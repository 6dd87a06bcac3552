"""Monte Carlo dropout: how unsure a network is of each trial."""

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
    layers = [module.scaling, *module.body.children()]
    dropouts = [i for i, layer in enumerate(layers) if isinstance(layer, torch.nn.Dropout)]
    for index in dropouts:
        layers[index].train()
    fixed = torch.nn.Sequential(*layers[: dropouts[0]])
    varying = torch.nn.Sequential(*layers[dropouts[0] :])
    scores = []
    with seeded(seed), torch.no_grad():
        for signals, _ in examples.batches(size):
            for trial in fixed(torch.from_numpy(signals)):
                logits = varying(trial.expand(passes, *trial.shape).contiguous())
                p = logits.double().softmax(dim=1).amax(dim=1)
                scores.append(float((p - p * p).mean()))
    return np.array(scores)
