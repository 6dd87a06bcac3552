"""Covariance matrices and their geometry."""

from collections.abc import Callable

import numpy as np

from mibuilder.core.arrays import Matrix, Samples

# The eigenvalues of real EEG span about six orders of magnitude. Rounding error is far smaller.
RANK_TOLERANCE = 1e-8
_WILD_POWER = 10.0
_WILD_CHANNEL_POWER = 20.0
_MEAN_ITERATIONS = 50
_MEAN_TOLERANCE = 1e-7


def covariances(signal: Samples) -> Matrix:
    """Return (trials, channels, channels) covariances of (trials, channels, samples)."""
    out = np.empty((*signal.shape[:2], signal.shape[1]))
    for trial, target in zip(signal, out, strict=True):
        centred = trial.astype(np.float64)
        centred -= trial.mean(axis=-1, keepdims=True, dtype=np.float64)
        np.matmul(centred, centred.T, out=target)
    return out / int(signal.shape[-1])


def tamed_mean(matrices: Matrix) -> Matrix:
    """Return the mean of (trials, channels, channels) covariances, with outliers scaled down.

    A trial's total power is capped at 10 times the median. Its power on any one channel is capped
    at 20 times that channel's median, because an electrode pop hardly shows in the total.
    """
    power = np.einsum("tcc->tc", matrices)
    total, typical = power.sum(axis=1), np.median(power, axis=0)
    excess = np.ones(len(matrices))
    if (limit := _WILD_POWER * np.median(total)) > 0:
        excess = np.maximum(excess, total / limit)
    if (floor := np.median(typical)) > 0:
        limits = _WILD_CHANNEL_POWER * np.maximum(typical, floor)
        excess = np.maximum(excess, (power / limits).max(axis=1))
    return np.tensordot(1 / excess, matrices, axes=1) / len(matrices)


def spanned(covariance: Matrix) -> tuple[Matrix, Matrix]:
    """Return the eigenvalues (rank,) and eigenvectors (channels, rank) above rounding error."""
    values, vectors = np.linalg.eigh(covariance)
    real = values > max(values[-1], 0) * RANK_TOLERANCE
    return values[real], vectors[:, real]


def whitening_pair(covariance: Matrix) -> tuple[Matrix, Matrix]:
    """Return the inverse square root of a covariance on its true rank, and its square root.

    Interpolation and average referencing leave empty directions; inverting those would turn
    rounding error into signal.
    """
    values, vectors = spanned(covariance)
    return vectors / np.sqrt(values) @ vectors.T, vectors * np.sqrt(values) @ vectors.T


def map_eigenvalues(matrices: Matrix, function: Callable[[Matrix], Matrix]) -> Matrix:
    """Apply a function to the eigenvalues of symmetric (..., n, n) matrices."""
    values, vectors = np.linalg.eigh(matrices)
    return np.asarray(vectors * function(values)[..., None, :] @ vectors.swapaxes(-1, -2))


def whitened(matrices: Matrix, floor: float) -> tuple[Matrix, Matrix]:
    """Return the matrices in the (rank, rank) space where their mean is the identity.

    `floor` is added to each diagonal there, since a single trial may have a lower rank than the
    mean. The second result is the (channels, rank) matrix that maps back to channels.
    """
    values, vectors = spanned(tamed_mean(matrices))
    inward = vectors / np.sqrt(values)
    return inward.T @ matrices @ inward + floor * np.eye(len(values)), vectors * np.sqrt(values)


def riemann_mean(matrices: Matrix) -> Matrix:
    """Return the affine-invariant mean of positive definite (trials, n, n) matrices."""
    mean = map_eigenvalues(map_eigenvalues(matrices, np.log).mean(axis=0), np.exp)
    step, previous = 1.0, np.inf
    for _ in range(_MEAN_ITERATIONS):
        root = map_eigenvalues(mean, np.sqrt)
        inward = np.linalg.inv(root)
        direction = map_eigenvalues(inward @ matrices @ inward, np.log).mean(axis=0)
        size = float(np.linalg.norm(direction))
        if size < _MEAN_TOLERANCE:
            break
        if size >= previous:
            step /= 2
        previous = size
        mean = root @ map_eigenvalues(step * direction, np.exp) @ root
    return mean


def tangent_vectors(matrices: Matrix) -> Matrix:
    """Return (trials, n (n + 1) / 2) coordinates in the tangent space at the identity."""
    return upper_triangles(map_eigenvalues(matrices, np.log))


def upper_triangles(matrices: Matrix) -> Matrix:
    """Return symmetric (trials, n, n) matrices as vectors with the same inner products."""
    rows, columns = np.triu_indices(matrices.shape[-1])
    return np.asarray(matrices[:, rows, columns] * np.where(rows == columns, 1.0, np.sqrt(2)))
