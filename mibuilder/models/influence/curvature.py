"""Per-trial gradients of a network's last layer, and the damped Hessian, which is never formed."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch

from mibuilder.models.examples import Examples

_DAMPING = 1.0
"""A multiple of the Hessian's mean eigenvalue.

A last layer often has more inputs than there are trials. With less damping, its flat directions
hide flipped labels from `validation_influence`.
"""
_FLOOR = 1e-12
"""The minimum damping, for a network so confident that its curvature rounds to zero."""
_TOLERANCE = 1e-3
_MOST_STEPS = 50


class Batch(NamedTuple):
    """A trial's gradient is the outer product of its error and its input."""

    inputs: torch.Tensor
    """(trials, features + 1); the last is 1, for the bias. Float32, as all stay in memory."""
    errors: torch.Tensor
    """(trials, classes): the probabilities minus the one-hot label."""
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
    """Yield the last layer's gradients. They have a closed form, so there is no backward pass."""
    seen: list[torch.Tensor] = []
    for signals, labels in examples.batches(size):
        hook = last_layer(module).register_forward_pre_hook(lambda _, given: seen.append(given[0]))
        with hook, torch.no_grad():
            probabilities = module(torch.from_numpy(signals)).double().softmax(dim=1)
        inputs = torch.nn.functional.pad(seen.pop().flatten(1), (0, 1), value=1.0)
        truth = torch.eye(probabilities.shape[1])[torch.from_numpy(labels).long()]
        yield Batch(inputs, probabilities - truth, probabilities)


class Curvature:
    """Approximate the Hessian by a Kronecker product of a class factor and an input factor.

    Each trial's input is weighted by the trace of its curvature, so trials that the network is sure
    of add little. With two classes the product then equals the Hessian.
    """

    def __init__(self, batches: Sequence[Batch]) -> None:
        from scipy.linalg import helmert

        self._batches = batches
        classes, width = batches[0].errors.shape[1], batches[0].inputs.shape[1]
        of_inputs = torch.zeros(width, width, dtype=torch.float64)
        of_classes = torch.zeros(classes, classes, dtype=torch.float64)
        for batch in batches:
            inputs, p = batch.inputs.double(), batch.probabilities
            of_inputs.addmm_(inputs.T * (p - p * p).sum(dim=1), inputs)
            of_classes += p.sum(dim=0).diag() - p.T @ p
        self._damping = _DAMPING * float(of_inputs.trace()) / (classes * width) + _FLOOR
        # Raising all logits alike changes nothing, so that direction is left out.
        contrasts = torch.from_numpy(helmert(classes))
        spreads, turn = torch.linalg.eigh(contrasts @ of_classes @ contrasts.T)
        spreads = spreads.clamp(min=_FLOOR)
        # Along these directions the product is block diagonal, so each block is damped exactly.
        self._directions = turn.T @ contrasts
        self._roots = [self._root(share * of_inputs) for share in spreads / spreads.sum()]

    def against_itself(self, batch: Batch) -> torch.Tensor:
        """Return g' H^-1 g for each trial's gradient g, with H the Kronecker approximation."""
        inputs = batch.inputs.double().T
        norms = [_below(root, inputs).square().sum(dim=0) for root in self._roots]
        return ((self._directions @ batch.errors.T).square() * torch.stack(norms)).sum(dim=0)

    def solve(self, gradient: torch.Tensor) -> torch.Tensor:
        """Apply the inverse of the exact Hessian to a (classes, features + 1) gradient.

        This uses conjugate gradients, with the Kronecker product as the preconditioner. If it
        reaches the step limit, only the flattest directions are unresolved, which acts like more
        damping.
        """
        from scipy.sparse.linalg import LinearOperator, cg

        def operator(apply: Callable[[torch.Tensor], torch.Tensor]) -> LinearOperator:
            def on_vector(vector: np.ndarray) -> np.ndarray:
                return np.ravel(apply(torch.from_numpy(vector).view_as(gradient)).numpy())

            return LinearOperator((gradient.numel(),) * 2, on_vector, dtype=np.float64)

        # The direction that is left out holds only rounding error, which no step could remove.
        target = (gradient - gradient.mean(dim=0)).flatten().numpy()
        hessian, inverse = operator(self._times), operator(self._solve_product)
        solved, _ = cg(hessian, target, M=inverse, rtol=_TOLERANCE, maxiter=_MOST_STEPS)
        return torch.from_numpy(solved).view_as(gradient)

    def _times(self, weights: torch.Tensor) -> torch.Tensor:
        product = self._damping * weights
        for batch in self._batches:
            inputs, p = batch.inputs.double(), batch.probabilities
            moved = p * (inputs @ weights.T)
            product += (moved - p * moved.sum(dim=1, keepdim=True)).T @ inputs
        return product

    def _solve_product(self, gradient: torch.Tensor) -> torch.Tensor:
        solved = [
            torch.linalg.solve_triangular(root.T, _below(root, row[:, None]), upper=True)
            for row, root in zip(self._directions @ gradient, self._roots, strict=True)
        ]
        return self._directions.T @ torch.column_stack(solved).T

    def _root(self, block: torch.Tensor) -> torch.Tensor:
        block.diagonal().add_(self._damping)
        return torch.linalg.cholesky(block)


def _below(root: torch.Tensor, columns: torch.Tensor) -> torch.Tensor:
    return torch.linalg.solve_triangular(root, columns, upper=False)
