"""Common spatial patterns."""

from collections.abc import Iterable

import numpy as np

from mibuilder.core.arrays import Indices, Matrix, Samples
from mibuilder.dsp.covariance import covariances, spanned


def class_covariances(batches: Iterable[tuple[Samples, Indices]], classes: int) -> Matrix:
    """Return each class's mean (channels, channels) covariance."""
    sums: Matrix = np.zeros(())
    counts = np.zeros(classes)
    for signals, labels in batches:
        members = np.eye(classes)[labels]
        sums = sums + np.tensordot(members.T, covariances(signals), axes=1)
        counts += members.sum(axis=0)
    return np.asarray(sums / counts[:, None, None])


def csp_filters(means: Matrix) -> Matrix:
    """Return (filters, channels), most discriminative first, within the rank of the class means.

    With more than two classes, each is contrasted with the rest, and their filters are interleaved.
    """
    ranked = []
    for own in means[: 1 if len(means) == 2 else None]:
        others = (means.sum(axis=0) - own) / (len(means) - 1)
        values, vectors = spanned(own + others)
        whitening = vectors / np.sqrt(values)
        shares, rotation = np.linalg.eigh(whitening.T @ own @ whitening)
        ranked.append((whitening @ rotation).T[np.argsort(-np.abs(shares - 0.5), kind="stable")])
    rank = min(map(len, ranked))
    return np.stack([filters[:rank] for filters in ranked], axis=1).reshape(-1, means.shape[1])
