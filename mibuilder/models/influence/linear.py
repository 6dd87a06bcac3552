"""Influence in closed form for logistic regression, fitted to many subsets of trials at once.

Subsets share each pass over the features, which is most of the cost. Weights are (subsets, classes,
features), and logits are (subsets, classes, trials).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mibuilder.core.arrays import Indices, Mask, Matrix, Samples
from mibuilder.models.linear.logistic import log_softmax

_NEWTON_STEPS = 50
_HALVINGS = 20
_TOLERANCE = 1e-3
"""Relative to the length of the first gradient."""
_LEAST_CURVATURE = 1e-7
_BLOCK = 1024
_SMALLEST_GROUP = 10
_MIXED = 0.75
"""A group is centred only if no class makes up more than this share of it."""


def possible_classes(labels: Indices, sources: Indices, classes: int) -> Mask:
    """Return (classes, trials): whether the trial's source has that class."""
    has = np.zeros((classes, sources.max() + 1), dtype=bool)
    has[labels, sources] = True
    return has[:, sources]


class LinearModel:
    """Logistic regression over the classes of each trial's source, balanced within the source.

    `c` is scikit-learn's `C`. The intercept is penalised too. `groupings` give each trial's group
    number, from the widest grouping to the narrowest; each group's mean is subtracted.
    """

    def __init__(
        self,
        features: Samples,
        labels: Indices,
        sources: Indices,
        c: float,
        groupings: Sequence[Indices] = (),
    ) -> None:
        self.design = _design(features, labels, groupings)
        self._possible = possible_classes(labels, sources, labels.max() + 1)
        self.targets = np.arange(len(self._possible))[:, None] == labels
        self._labels, self._sources = labels, sources
        # Two classes get two opposite weight rows, with half the squared norm of a binary model's
        # single row, so the penalty is doubled.
        self.penalty = (2 if len(self._possible) == 2 else 1) / c

    def fit(self, subsets: Sequence[Mask]) -> list["LinearFit"]:
        """Fit each subset of the trials by truncated Newton steps."""
        shares = np.stack([self._shares(subset) for subset in subsets])[:, None]
        weights = np.zeros((len(subsets), len(self.targets), self.design.shape[1]))
        logits, enough = np.zeros((len(subsets), *self.targets.shape)), None
        for _ in range(_NEWTON_STEPS):
            p = np.exp(self._log_softmax(logits))
            gradient = self.pull(shares * (p - self.targets)) + self.penalty * weights
            size = _inner(gradient, gradient)
            enough = _TOLERANCE**2 * size if enough is None else enough
            if not (going := (size > enough).ravel()).any():
                break
            step = self.solve(gradient[going], p[going], shares[going], tolerance=0.1)
            moved = self._descend(weights[going], logits[going], shares[going], step)
            weights[going], logits[going] = moved
        fitted = zip(shares[:, 0], np.exp(self._log_softmax(logits)), strict=True)
        return [LinearFit(self, *one) for one in fitted]

    def push(self, weights: Matrix) -> Matrix:
        """Compute the logits of these weights."""
        flat = weights.reshape(-1, weights.shape[-1]).astype(np.float32)
        return (self.design @ flat.T).T.astype(float, order="C").reshape(*weights.shape[:-1], -1)

    def pull(self, errors: Matrix) -> Matrix:
        """Convert a gradient with respect to the logits into one with respect to the weights."""
        flat = errors.reshape(-1, errors.shape[-1]).astype(np.float32)
        return (flat @ self.design).astype(float).reshape(*errors.shape[:-1], -1)

    def solve(self, gradient: Matrix, p: Matrix, shares: Matrix, tolerance: float) -> Matrix:
        """Apply the inverse of each subset's exact Hessian, which is never formed."""

        def curvature(direction: Matrix) -> Matrix:
            moved = p * self.push(direction)
            moved -= p * moved.sum(axis=1, keepdims=True)
            return self.pull(shares * moved) + self.penalty * direction

        return _conjugate_gradients(curvature, gradient, tolerance)

    def _shares(self, subset: Mask) -> Matrix:
        shares = np.zeros(len(subset))
        for source in np.unique(self._sources[subset]):
            own = subset & (self._sources == source)
            counts = np.bincount(self._labels[own])
            shares[own] = own.sum() / np.count_nonzero(counts) / counts[self._labels[own]]
        return shares

    def _log_softmax(self, logits: Matrix) -> Matrix:
        return log_softmax(np.where(self._possible, logits, -1e30))

    def _descend(
        self, weights: Matrix, logits: Matrix, shares: Matrix, step: Matrix
    ) -> tuple[Matrix, Matrix]:
        def loss(weights: Matrix, logits: Matrix) -> Matrix:
            fit = _inner(shares * self.targets, self._log_softmax(logits))
            return self.penalty * _inner(weights, weights) / 2 - fit

        before, moved = loss(weights, logits), self.push(step)
        length = np.ones_like(before)
        for _ in range(_HALVINGS):
            if not (worse := loss(weights - length * step, logits - length * moved) > before).any():
                break
            length[worse] /= 2
        return weights - length * step, logits - length * moved


@dataclass(frozen=True)
class LinearFit:
    """A fit to one subset. Its scores cover that subset's trials, in order and unweighted."""

    model: LinearModel
    shares: Matrix
    """(trials,) weights in the loss; zero outside the subset."""
    p: Matrix
    """(classes, trials) probabilities, of all trials."""

    def probabilities(self, trials: Mask) -> Matrix:
        return self.p[:, trials].T

    def influence(self) -> Matrix:
        """Return g' H^-1 G for each trial's gradient g, with G the summed training gradient."""
        return self._against(self.shares)

    def validation_influence(self, validation: Mask) -> Matrix:
        """To first order, how far the loss of `validation` falls without each trial."""
        return -self._against(validation.astype(float))

    def self_influence(self) -> Matrix:
        """Return how much each trial's own loss rises without it, to first order.

        The Hessian is split along the principal axes of the curvature between classes, so that
        memory does not grow with the number of classes. For two classes this is exact.
        """
        own = np.flatnonzero(self.shares)
        p, shares = self.p[:, own], self.shares[own]
        errors, scores = p - self.model.targets[:, own], np.zeros(len(own))
        _, axes = np.linalg.eigh(np.diag(p @ shares) - (p * shares) @ p.T)
        for axis in axes.T:
            if np.abs(along := axis @ errors).max() > 1e-9:  # errors add up to zero over classes
                curvature = np.maximum(shares * (axis**2 @ p - (axis @ p) ** 2), _LEAST_CURVATURE)
                scores += along**2 * _norms(self.model.design, own, curvature, self.model.penalty)
        return scores

    def _against(self, weights: Matrix) -> Matrix:
        model, errors = self.model, self.p - self.model.targets
        solved = model.solve(model.pull(weights * errors)[None], self.p[None], self.shares, 1e-3)
        return np.asarray((model.push(solved)[0] * errors).sum(axis=0)[self.shares > 0])


def _design(features: Samples, labels: Indices, groupings: Sequence[Indices]) -> Samples:
    """Centre the features within each class-mixed group, and append a column of ones.

    A group that is small or mostly of one class is not centred, since its mean contains class
    signal.
    """
    design = np.ones((len(features), features.shape[1] + 1), dtype=np.float32)
    mean = features.mean(axis=0, dtype=np.float64).astype(np.float32)
    np.subtract(features, mean, out=design[:, :-1])
    for groups in groupings:
        for own in np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))):
            if len(own) >= _SMALLEST_GROUP and np.bincount(labels[own]).max() <= _MIXED * len(own):
                design[own, :-1] -= design[own, :-1].mean(axis=0)
    return design


def _norms(design: Samples, rows: Indices, curvature: Matrix, penalty: float) -> Matrix:
    """Return x' (X' diag(curvature) X + penalty I)^-1 x for these rows x of the design."""
    roots = np.sqrt(curvature).astype(np.float32)[:, None]
    if len(rows) < design.shape[1]:  # Woodbury's identity inverts the smaller matrix
        scaled = design[rows] * roots
        inverse = _ridge_inverse((scaled @ scaled.T).astype(float), penalty)
        return np.asarray((1 - penalty * inverse.diagonal()) / curvature)
    blocks = [slice(start, start + _BLOCK) for start in range(0, len(rows), _BLOCK)]
    hessian = np.zeros((design.shape[1],) * 2)
    for block in blocks:
        scaled = design[rows[block]] * roots[block]
        hessian += scaled.T @ scaled
    narrow = _ridge_inverse(hessian, penalty).astype(np.float32)
    chunks = (design[rows[block]] for block in blocks)
    return np.concatenate([np.einsum("tf,tf->t", chunk @ narrow, chunk) for chunk in chunks])


def _ridge_inverse(matrix: Matrix, penalty: float) -> Matrix:
    matrix[np.diag_indices_from(matrix)] += penalty
    return np.asarray(np.linalg.inv(matrix), dtype=float)


def _inner(one: Matrix, other: Matrix) -> Matrix:
    return np.asarray(np.einsum("sij,sij->s", one, other)[:, None, None])


def _conjugate_gradients(
    product: Callable[[Matrix], Matrix], target: Matrix, tolerance: float
) -> Matrix:
    solution, residual, direction = np.zeros_like(target), target.copy(), target.copy()
    size = first = _inner(residual, residual)
    for _ in range(target[0].size):
        if not (going := size > tolerance**2 * first).any():
            break
        moved = product(direction)
        length = np.divide(size, _inner(direction, moved), out=np.zeros_like(size), where=going)
        solution += length * direction
        residual -= length * moved
        previous, size = size, _inner(residual, residual)
        turn = np.divide(size, previous, out=np.zeros_like(size), where=going)
        direction = residual + turn * direction
    return solution
