"""Per-trial gradients of a network's last layer."""

from collections.abc import Iterator
from typing import NamedTuple

import torch

from mibuilder.models.examples import Examples


class Batch(NamedTuple):
    """A trial's gradient is the outer product of its error and its input."""

    inputs: torch.Tensor
    """(trials, features + 1), ending in the bias's 1. Single precision, as they are all kept."""
    errors: torch.Tensor
    """(trials, classes): the probabilities less the one-hot label."""
    probabilities: torch.Tensor

    def summed(self) -> torch.Tensor:
        """Return the (classes, features + 1) gradient of the summed loss."""
        return self.errors.T @ self.inputs.double()

    def against(self, weights: torch.Tensor) -> torch.Tensor:
        """Return the product of each trial's gradient with (classes, features + 1) weights."""
        return ((self.inputs.double() @ weights.T) * self.errors).sum(dim=1)


def last_layer(module: torch.nn.Module) -> torch.nn.Module:
    kinds = (torch.nn.Conv2d, torch.nn.Linear)
    return [layer for layer in module.body.final_layer.modules() if isinstance(layer, kinds)][-1]


def gradients(module: torch.nn.Module, examples: Examples, size: int) -> Iterator[Batch]:
    """They have a closed form, so no backward pass is needed."""
    seen: list[torch.Tensor] = []
    for signals, labels in examples.batches(size):
        hook = last_layer(module).register_forward_pre_hook(lambda _, given: seen.append(given[0]))
        with hook, torch.no_grad():
            probabilities = module(torch.from_numpy(signals)).double().softmax(dim=1)
        inputs = torch.nn.functional.pad(seen.pop().flatten(1), (0, 1), value=1.0)
        truth = torch.eye(probabilities.shape[1])[torch.from_numpy(labels).long()]
        yield Batch(inputs, probabilities - truth, probabilities)
