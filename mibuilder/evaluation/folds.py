"""One fold of one cleaning: curate without its held-out people, then fit and score each arm."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mibuilder.core.arrays import Mask, Matrix
from mibuilder.core.errors import InputError, some
from mibuilder.core.records import Row, seed_of
from mibuilder.core.unit.cleaned import CleanedUnit
from mibuilder.curation.audit_duplicates import AuditDuplicates
from mibuilder.curation.audit_labels import AuditLabels
from mibuilder.curation.audit_outliers import AuditOutliers
from mibuilder.curation.audit_shortcuts import AuditShortcuts
from mibuilder.curation.base import CurationStep
from mibuilder.curation.prune import Prune
from mibuilder.evaluation import leaks
from mibuilder.models.linear.logistic import fit_logistic
from mibuilder.models.linear.tangent import C, features_at, mean_whitening
from mibuilder.pipeline.cache.store import Cache
from mibuilder.pipeline.curate import curate
from mibuilder.pipeline.executors.local import single_threaded

DRAWS = 5
_MOST_LEFT_OUT_SINGLY = 20
_FOLDS = 10

Accuracies = dict[str, float]
"""The accuracy of each person."""


class Cut(NamedTuple):
    trials: int
    chosen: Accuracies
    random: Accuracies


class FoldResult(NamedTuple):
    whole: Accuracies
    without: dict[int, Accuracies]
    """The accuracies without each curation step, by the step's index."""
    cuts: dict[str, Cut]


def assign_folds(people: Collection[str]) -> list[frozenset[str]]:
    if len(people) <= _MOST_LEFT_OUT_SINGLY:
        return [frozenset([person]) for person in sorted(people)]
    order = sorted(people, key=lambda person: (seed_of("fold", person), person))
    return [frozenset(order[k::_FOLDS]) for k in range(_FOLDS)]


@dataclass(frozen=True)
class Fold:
    """A task for a `Runner`."""

    units: Sequence[CleanedUnit]
    held_out: frozenset[str]
    scored: frozenset[str]
    """The ids of the held-out trials that every arm has."""
    curation: Sequence[CurationStep]
    cache: Cache
    is_recipe: bool
    """Whether this is the recipe's own cleaning. Only that is run without each curation step."""
    drops: Mapping[str, frozenset[str]]
    """For the cleaning step that is left out here, the ids of the trials that it would drop."""

    def __str__(self) -> str:
        return f"the fold that holds out {some(sorted(self.held_out), 3)}"

    def __call__(self) -> FoldResult:
        with single_threaded("fast"):
            train = [unit for unit in self.units if unit.subject not in self.held_out]
            test = [unit for unit in self.units if unit.subject in self.held_out]
            model = _Model(train, test, self.scored)
            by = self._excluders(self.curation, model.rows)
            kept = by == ""
            if not kept.any():
                raise InputError(f"Curation keeps no trial in {self}. Loosen `{by[0]}`.")
            cuts = {}
            for name, ids in self.drops.items():
                dropped = np.array([row.id in ids for row in model.rows])
                cuts[name] = self._cut(model, kept & ~dropped, kept & dropped)
            if not self.is_recipe:
                return FoldResult(model.accuracies(kept), {}, cuts)
            cuts |= {step.name: self._cut(model, kept, by == step.name) for step in self.curation}
            without = {i: model.accuracies(mask) for i, mask in self._kept_without(by, model.rows)}
            return FoldResult(model.accuracies(kept), without, cuts)

    def _excluders(self, steps: Sequence[CurationStep], rows: Sequence[Row]) -> np.ndarray:
        """Return the name of the step that excludes each row, or "" for a row that is kept."""
        units = [
            leaks.HiddenLabelUnit(**vars(unit)) if unit.subject in self.held_out else unit
            for unit in self.units
        ]
        people = {unit.subject for unit in units}
        splits = {person: "test" if person in self.held_out else "train" for person in people}
        log = curate([step for step in steps if _may_exclude(step)], units, splits, self.cache)
        return np.array([why.step if (why := log.exclusion(row)) else "" for row in rows])

    def _kept_without(self, by: np.ndarray, rows: Sequence[Row]) -> Iterator[tuple[int, Mask]]:
        for i, step in enumerate(self.curation):
            if step.name not in by:  # it excluded nothing, so the later steps would see the same
                yield i, by == ""
            else:
                yield i, self._excluders([*self.curation[:i], *self.curation[i + 1 :]], rows) == ""

    def _cut(self, model: "_Model", kept: Mask, removed: Mask) -> Cut:
        pool, size, draws = np.flatnonzero(kept | removed), int(removed.sum()), []
        for draw in range(DRAWS if size else 1):
            generator = np.random.default_rng(seed_of(draw, *sorted(self.held_out)))
            mask = kept | removed
            mask[generator.choice(pool, size, replace=False)] = False
            draws.append(model.accuracies(mask))
        mean = {person: float(np.mean([draw[person] for draw in draws])) for person in draws[0]}
        return Cut(size, model.accuracies(kept), mean)


def _may_exclude(step: CurationStep) -> bool:
    """Return false for a step that only flags or scores, which the folds need not run."""
    if isinstance(step, AuditDuplicates | AuditLabels | AuditOutliers):
        return step.action != "flag"
    if isinstance(step, AuditShortcuts):
        return False
    return not (isinstance(step, Prune) and step.fraction == 0)


class _Model:
    """One fold's tangent-space features, on which any subset of its training trials is fitted."""

    def __init__(
        self, train: Sequence[CleanedUnit], test: Sequence[CleanedUnit], scored: Collection[str]
    ) -> None:
        whitening = mean_whitening(unit.covariances() for unit in train if unit.shape)
        self.rows, self._known = _vectors(train, whitening)
        rows, unseen = _vectors(test, whitening)
        leaks.require_apart(self.rows, {row.origin.subject for row in rows})
        leaks.require_no_copies(self.rows, self._known, rows, unseen)
        self._test = [row for row in rows if row.id in scored]
        self._unseen = unseen[[row.id in scored for row in rows]]
        self._labels = np.array([row.label for row in self.rows])
        self._fitted: dict[bytes, Accuracies] = {}

    def accuracies(self, kept: Mask) -> Accuracies:
        if (key := kept.tobytes()) not in self._fitted:
            right = defaultdict(list)
            for row, guess in zip(self._test, self._predict(kept), strict=True):
                right[row.origin.subject].append(row.label == guess)
            self._fitted[key] = {person: float(np.mean(own)) for person, own in right.items()}
        return self._fitted[key]

    def _predict(self, kept: Mask) -> list[str]:
        classes, labels = np.unique(self._labels[kept], return_inverse=True)
        if len(classes) < 2:
            return [str(classes[0]) if len(classes) else ""] * len(self._test)
        fitted = fit_logistic(self._known[kept], labels, C)
        return [str(name) for name in classes[fitted.probabilities(self._unseen).argmax(axis=1)]]


def _vectors(units: Sequence[CleanedUnit], whitening: Matrix) -> tuple[list[Row], Matrix]:
    units = [unit for unit in units if unit.shape]
    vectors = [features_at(whitening, unit.covariances()) for unit in units]
    return [row for unit in units for row in unit.ledger().stored], np.concatenate(vectors)
