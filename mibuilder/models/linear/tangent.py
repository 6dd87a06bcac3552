"""The tangent-space classifier, on trial covariances."""

from collections.abc import Iterable

import numpy as np

from mibuilder.core.arrays import Indices, Matrix
from mibuilder.core.settings import Engine
from mibuilder.dsp.covariance import spanned, tamed_mean, tangent_vectors, whitened
from mibuilder.models.linear.logistic import fit_logistic

C = 0.1
FLOOR = 1e-3


def tangent_features(covariances: Matrix, engine: Engine = "fast") -> Matrix:
    """Return tangent vectors at the arithmetic mean of the covariances. No labels are used."""
    centred, _ = whitened(covariances, FLOOR)
    if engine == "reference":
        from pyriemann.geometry.tangentspace import tangent_space

        return np.asarray(tangent_space(centred, np.eye(centred.shape[-1])))
    return tangent_vectors(centred)


def mean_whitening(batches: Iterable[Matrix]) -> Matrix:
    """Return the (channels, rank) whitening of the mean of covariances that come in batches."""
    total, count = np.zeros((1, 1)), 0
    for covariances in batches:
        total = total + len(covariances) * tamed_mean(covariances)
        count += len(covariances)
    values, directions = spanned(total / max(1, count))
    return directions / np.sqrt(values)


def features_at(whitening: Matrix, covariances: Matrix) -> Matrix:
    """Return (trials, rank (rank + 1) / 2) tangent vectors at the mean that `whitening` whitens."""
    centred = whitening.T @ covariances @ whitening
    return tangent_vectors(centred + FLOOR * np.eye(whitening.shape[1]))


def stratified_folds(labels: Indices, folds: int, seed: int) -> Indices:
    """Return each trial's fold, with every class spread evenly over the folds."""
    shuffled = np.random.default_rng(seed).permutation(len(labels))
    by_class = shuffled[np.argsort(labels[shuffled], kind="stable")]
    fold = np.empty(len(labels), dtype=np.intp)
    fold[by_class] = np.arange(len(labels)) % folds
    return fold


def out_of_fold_probabilities(
    features: Matrix, labels: Indices, fold: Indices, engine: Engine = "fast"
) -> Matrix:
    """Return (trials, classes) probabilities, each from a model that did not see its fold."""
    if len(features) < features.shape[1]:
        # A rotation that keeps every inner product leaves a ridge-penalised model unchanged.
        values, vectors = np.linalg.eigh(features @ features.T)
        features = vectors * np.sqrt(np.maximum(values, 0))
    probabilities = np.empty((len(labels), labels.max() + 1))
    for held_out in (fold == k for k in np.unique(fold)):
        known = features[~held_out], labels[~held_out]
        if engine == "reference":
            from sklearn.linear_model import LogisticRegression

            model = LogisticRegression(C=C, class_weight="balanced", tol=1e-8, max_iter=1000)
            probabilities[held_out] = model.fit(*known).predict_proba(features[held_out])
        else:
            fitted = fit_logistic(*known, C, balanced=True)
            probabilities[held_out] = fitted.probabilities(features[held_out])
    return probabilities
