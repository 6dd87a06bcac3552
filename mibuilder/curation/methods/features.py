"""The training trials of a corpus as tangent vectors, for the steps that model many subjects."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mibuilder.core.arrays import Indices, Mask, Matrix, Samples
from mibuilder.core.records import Row
from mibuilder.core.threads import map_in_threads
from mibuilder.core.vocabulary.labels import in_order
from mibuilder.models.linear.tangent import features_at, mean_whitening

Batches = Callable[[], Iterable[tuple[list[Row], Matrix]]]


@dataclass(frozen=True)
class Tangents:
    rows: list[Row]
    vectors: Samples
    """(trials, features), taken at the mean covariance of all training trials, without labels."""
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


def tangent_table(batches: Batches, threads: int = 1) -> Tangents:
    """Compute tangent vectors in two passes over the batches, holding one in memory at a time."""
    rows: list[Row] = []

    def first_pass() -> Iterator[Matrix]:
        for own, covariances in batches():
            rows.extend(own)
            yield covariances

    whitening = mean_whitening(first_pass())
    rank = whitening.shape[1]
    vectors, done = np.empty((len(rows), rank * (rank + 1) // 2), dtype=np.float32), 0
    for own in map_in_threads(lambda batch: features_at(whitening, batch[1]), batches(), threads):
        vectors[done : done + len(own)] = own
        done += len(own)
    classes = in_order(str(row.label) for row in rows)
    labels = np.array([classes.index(str(row.label)) for row in rows], dtype=np.intp)
    people = np.unique([row.origin.subject for row in rows], return_inverse=True)[1]
    return Tangents(rows, vectors, classes, labels, people)
