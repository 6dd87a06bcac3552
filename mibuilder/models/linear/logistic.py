"""Logistic regression that agrees with scikit-learn's, without its slow import."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mibuilder.core.arrays import Indices, Matrix

_NEWTON_STEPS = 100
_TOLERANCE = 1e-6


class Logistic(NamedTuple):
    weights: Matrix
    """(features + 1, classes); the last row is the intercept."""

    def probabilities(self, features: Matrix) -> Matrix:
        return np.exp(log_softmax(features @ self.weights[:-1] + self.weights[-1]))


def fit_logistic(
    features: Matrix, labels: Indices, c: float, balanced: bool = False, start: Matrix | None = None
) -> Logistic:
    """Fit (trials, features) to class numbers from 0, by truncated Newton steps.

    `c` and `balanced` are scikit-learn's `C` and `class_weight="balanced"`. With `start`, the
    penalty shrinks the weights towards `start` instead of towards zero.
    """
    counts = np.bincount(labels)
    targets = np.eye(len(counts))[labels]
    share = len(labels) / (len(counts) * counts[labels]) if balanced else np.ones(len(labels))
    design = np.column_stack([features, np.ones(len(features))])
    # Two classes get two opposite weight columns, with half the squared norm of a binary model's
    # single column, so the penalty is doubled.
    penalty = np.full((design.shape[1], 1), (2 if len(counts) == 2 else 1) / c)
    penalty[-1] = 0
    known = 0.0 if start is None else design @ start

    def loss(weights: Matrix) -> float:
        fit = share @ (targets * log_softmax(known + _times(design, weights))).sum(axis=1)
        return float((penalty * weights**2).sum() / 2 - fit)

    weights = np.zeros((design.shape[1], len(counts)))
    for _ in range(_NEWTON_STEPS):
        p = np.exp(log_softmax(known + _times(design, weights)))
        gradient = _times(design.T, share[:, None] * (p - targets)) + penalty * weights
        if np.abs(gradient).max() < _TOLERANCE * len(labels):
            break

        def curvature(direction: Matrix, p: Matrix = p) -> Matrix:
            moved = p * _times(design, direction)
            moved -= p * moved.sum(axis=1, keepdims=True)
            return np.asarray(_times(design.T, share[:, None] * moved) + penalty * direction)

        step, before = _conjugate_gradients(curvature, gradient), loss(weights)
        while loss(weights - step) > before:
            step /= 2
        weights -= step
    return Logistic(weights if start is None else start + weights)


def _times(matrix: Matrix, columns: Matrix) -> Matrix:
    """Multiply by class columns that sum to zero. With two classes, one product is enough."""
    if columns.shape[1] != 2:
        return matrix @ columns
    return (matrix @ (columns[:, 0] - columns[:, 1]))[:, None] * [0.5, -0.5]


def log_softmax(logits: Matrix) -> Matrix:
    shifted = logits - logits.max(axis=1, keepdims=True)
    return np.asarray(shifted - np.log(np.exp(shifted).sum(axis=1, keepdims=True)))


def _conjugate_gradients(product: Callable[[Matrix], Matrix], target: Matrix) -> Matrix:
    solution, residual, direction = np.zeros_like(target), target.copy(), target.copy()
    size = first = float(np.vdot(residual, residual))
    for _ in range(target.size):
        moved = product(direction)
        length = size / float(np.vdot(direction, moved))
        solution += length * direction
        residual -= length * moved
        previous, size = size, float(np.vdot(residual, residual))
        if size < 1e-3 * first:
            break
        direction = residual + size / previous * direction
    return solution
