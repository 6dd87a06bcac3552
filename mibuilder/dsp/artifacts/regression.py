"""Ridge regression on lagged reference signals, with a cross-validated penalty."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from mibuilder.core.arrays import Matrix, Samples

_FOLDS = 5
_PENALTIES = np.logspace(-3, 2, 11)  # for each sample, on references of unit variance
_CHUNK = 4096


def explained_part(signal: Samples, references: Samples, lags: Sequence[int]) -> Matrix:
    """Return the part of (channels, samples) that the (references, samples) predict.

    Both have zero mean, and no reference is flat. Hundreds of lagged references fit some of any
    signal by chance, so each channel takes the penalty that best predicts each fifth of the time
    from the rest. A channel gets zeros unless that beats predicting nothing by a standard error.
    """
    scaled = references / references.std(axis=1, keepdims=True, dtype=np.float64)
    samples, size = signal.shape[1], len(references) * len(lags)
    grams, products = np.zeros((_FOLDS, size, size)), np.zeros((_FOLDS, size, len(signal)))
    edges = np.linspace(0, samples, _FOLDS + 1).astype(int).tolist()
    for fold, (start, stop) in enumerate(pairwise(edges)):
        for span, design in _lagged(scaled, lags, start, stop):
            grams[fold] += design @ design.T
            products[fold] += design @ signal[:, span].T

    gains = _held_out_gains(grams, products, samples * _PENALTIES)
    best = gains.mean(axis=0).argmax(axis=0)
    chosen = gains[:, best, np.arange(len(signal))]
    helps = chosen.mean(axis=0) > chosen.std(axis=0, ddof=1) / np.sqrt(_FOLDS)
    variances, directions = np.linalg.eigh(grams.sum(axis=0))
    shrunk = directions.T @ products.sum(axis=0) / (variances[:, None] + samples * _PENALTIES[best])
    weights = directions @ shrunk * helps
    return np.hstack([weights.T @ design for _, design in _lagged(scaled, lags, 0, samples)])


def _held_out_gains(grams: Matrix, products: Matrix, penalties: Matrix) -> Matrix:
    """Return the (folds, penalties, channels) fall in squared error, against predicting zero."""
    gains = np.empty((len(grams), len(penalties), products.shape[-1]))
    for fold, (gram, product) in enumerate(zip(grams, products, strict=True)):
        variances, directions = np.linalg.eigh(grams.sum(axis=0) - gram)
        rotated = directions.T @ (products.sum(axis=0) - product)
        for i, penalty in enumerate(penalties):
            weights = directions @ (rotated / (variances[:, None] + penalty))
            gains[fold, i] = (weights * (2 * product - gram @ weights)).sum(axis=0)
    return gains


def _lagged(
    references: Matrix, lags: Sequence[int], start: int, stop: int
) -> Iterator[tuple[slice, Matrix]]:
    """Yield spans with their (lags * references, samples) design, which is zero past the ends."""
    for first in range(start, stop, _CHUNK):
        span = slice(first, min(first + _CHUNK, stop))
        at = np.arange(span.start, span.stop) - np.array(lags)[:, None]
        inside = (at >= 0) & (at < references.shape[1])
        yield span, (references.take(at, axis=1, mode="clip") * inside).reshape(-1, at.shape[1])
