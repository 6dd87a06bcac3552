"""The training trials of a corpus as tangent vectors, for the steps that model many subjects."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mibuilder.core.arrays import Indices, Mask, Matrix, Samples
from mibuilder.core.labels import in_order
from mibuilder.core.records import Row
from mibuilder.dsp.covariance import spanned, tamed_mean, tangent_vectors
from mibuilder.models.tangent import FLOOR

Batches = Callable[[], Iterable[tuple[list[Row], Matrix]]]


@dataclass(frozen=True)
class Features:
    rows: list[Row]
    vectors: Samples
    """(trials, features) at the mean covariance of all training trials, which no label enters."""
    classes: tuple[str, ...]
    labels: Indices
    people: Indices
    """A number for each person, the same in every source that has them."""

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, keep: Mask) -> Self:
        if keep.all():
            return self
        rows = [self.rows[i] for i in np.flatnonzero(keep)]
        return replace(
            self,
            rows=rows,
            vectors=self.vectors[keep],
            labels=self.labels[keep],
            people=self.people[keep],
        )


def tangent_table(batches: Batches) -> Features:
    """Go twice through (rows, covariances), so that only one batch of them is in memory."""
    rows: list[Row] = []
    total: Matrix = np.zeros((1, 1))
    for own, covariances in batches():
        rows += own
        total = total + len(own) * tamed_mean(covariances)
    values, directions = spanned(total / max(1, len(rows)))
    whitening, rank = directions / np.sqrt(values), len(values)
    vectors, done = np.empty((len(rows), rank * (rank + 1) // 2), dtype=np.float32), 0
    for own, covariances in batches():
        centred = whitening.T @ covariances @ whitening + FLOOR * np.eye(rank)
        vectors[done : done + len(own)] = tangent_vectors(centred)
        done += len(own)
    classes = in_order(str(row.label) for row in rows)
    labels = np.array([classes.index(str(row.label)) for row in rows], dtype=np.intp)
    people = np.unique([row.origin.subject for row in rows], return_inverse=True)[1]
    return Features(rows, vectors, classes, labels, people)
