"""Every score of `prune`, for any model and any subset of the training trials."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from mibuilder.core.arrays import Indices, Mask, Matrix
from mibuilder.core.records import seed_of
from mibuilder.curation.methods.features import Tangents
from mibuilder.models.influence.linear import LinearModel
from mibuilder.models.linear.tangent import C

ScoreName = Literal[
    "influence", "self_influence", "validation_influence", "mc_dropout", "out_of_fold", "random"
]
BY_FOLDS = ("validation_influence", "out_of_fold")
FOLDS = 4


class FittedModel(Protocol):
    """A trained model. Each score is a method that gives one value per training trial."""

    def probabilities(self, trials: Mask) -> Matrix: ...

    def validation_influence(self, validation: Mask) -> Matrix: ...


def numbered(keys: Iterable[Hashable]) -> Indices:
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], dtype=np.intp)


def linear_model(features: Tangents) -> LinearModel:
    """Return the model, with each run centred.

    Drift between runs remains after Euclidean alignment, and would hide wrong labels.
    """
    origins = [row.origin for row in features.rows]
    sources = numbered(origin.source for origin in origins)
    groupings = [
        numbered(origin.of_subject() for origin in origins),
        numbered(origin.of_session() for origin in origins),
        numbered(origins),
    ]
    return LinearModel(features.vectors, features.labels, sources, C, groupings)


def subject_folds(people: Indices, trials: Mask, seed: int) -> list[Mask]:
    """Split the people who have these trials into folds, and return each fold's trials."""
    order = np.random.default_rng(seed).permutation(np.unique(people[trials]))
    return [trials & np.isin(people, order[k::FOLDS]) for k in range(min(FOLDS, len(order)))]


@dataclass(frozen=True)
class Scorer:
    features: Tangents
    fit: Callable[[Sequence[Mask]], Iterable[FittedModel]]
    """Trains a model on each subset."""
    score: ScoreName
    seed: int = 0

    def scores(self, subsets: Sequence[Mask]) -> list[Matrix]:
        """Score each subset's trials, using no label outside it."""
        if self.score == "random":
            draws = np.array([seed_of(self.seed, row.id) for row in self.features.rows]) / 2**32
            return [draws[subset] for subset in subsets]
        if self.score in BY_FOLDS:
            return [self._by_folds(subset) for subset in subsets]
        return [getattr(fit, self.score)() for fit in self.fit(subsets)]

    def _by_folds(self, subset: Mask) -> Matrix:
        folds = subject_folds(self.features.people, subset, self.seed)
        scores = np.zeros(len(subset))
        for fold, fit in zip(folds, self.fit([subset & ~fold for fold in folds]), strict=True):
            if self.score == "out_of_fold":
                given = self.features.labels[fold]
                scores[fold] = 1 - fit.probabilities(fold)[np.arange(len(given)), given]
            else:  # a mean over the folds that train on the trial, which are all but its own
                scores[subset & ~fold] += fit.validation_influence(fold) / (len(folds) - 1)
        return scores[subset]
