"""Per-trial gradients of a network's last layer, and their Kronecker-factored curvature."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import torch

from mibuilder.models.examples import Examples

_DAMPING = 0.01
"""Of a factor's mean eigenvalue."""


class Batch(NamedTuple):
    """A trial's gradient is the outer product of its error and its input."""

    inputs: torch.Tensor
    """(trials, features + 1), ending in the bias's 1."""
    errors: torch.Tensor
    """(trials, classes): the probabilities less the one-hot label."""
    probabilities: torch.Tensor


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
        inputs = torch.nn.functional.pad(seen.pop().flatten(1).double(), (0, 1), value=1.0)
        truth = torch.eye(probabilities.shape[1])[torch.from_numpy(labels).long()]
        yield Batch(inputs, probabilities - truth, probabilities)


class Curvature:
    """The Hessian of the summed loss, as a product of a factor for classes and one for inputs."""

    def __init__(self, batches: Iterable[Batch]) -> None:
        of_inputs = of_classes = self.gradient = torch.zeros((), dtype=torch.float64)
        count = 0
        for inputs, errors, p in batches:
            of_inputs = of_inputs + inputs.T @ inputs
            of_classes = of_classes + p.sum(dim=0).diag() - p.T @ p
            self.gradient = self.gradient + errors.T @ inputs
            count += len(inputs)
        self._inputs, self._classes = _root(of_inputs), _root(of_classes / count)

    def solve(self, gradient: torch.Tensor) -> torch.Tensor:
        """Apply the inverse to a (classes, features + 1) gradient."""
        half = torch.cholesky_solve(gradient, self._classes)
        return torch.cholesky_solve(half.T, self._inputs).T

    def against_itself(self, batch: Batch) -> torch.Tensor:
        return _norms(self._classes, batch.errors) * _norms(self._inputs, batch.inputs)


def _root(factor: torch.Tensor) -> torch.Tensor:
    # The floor serves a network so certain that its curvature rounds to zero.
    factor.diagonal().add_(_DAMPING * factor.diagonal().mean() + 1e-12)
    return torch.linalg.cholesky(factor)


def _norms(root: torch.Tensor, rows: torch.Tensor) -> torch.Tensor:
    return torch.linalg.solve_triangular(root, rows.T, upper=False).square().sum(dim=0)
