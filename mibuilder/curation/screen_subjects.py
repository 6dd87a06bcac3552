from collections import Counter
from itertools import groupby
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from mibuilder.core.arrays import Indices, Matrix
from mibuilder.core.records import Origin, seed_of
from mibuilder.core.threads import map_in_threads
from mibuilder.curation.base import CurationStep, Finding
from mibuilder.curation.corpus import Corpus, CurationLog, SubjectTrials
from mibuilder.dsp.statistics import wilson_bounds
from mibuilder.models.linear.tangent import (
    out_of_fold_probabilities,
    stratified_folds,
    tangent_features,
)

_FOLDS = 5
_RISK = 0.05
# Folds share their training trials, so in simulation the accuracy has up to this many times the
# variance of independent guesses.
_OVERDISPERSION = 1.4
_FEWEST_PEERS = 3
_MOST_EXCLUDED = 1 / 3


class _Usable(NamedTuple):
    subject: Origin
    covariances: Matrix
    labels: Indices


class _Accuracy(NamedTuple):
    subject: Origin
    accuracy: float
    chance: float
    trials: float
    """The effective number of trials: independent, balanced ones that give the same precision."""

    def bounds(self, tail: float) -> tuple[float, float]:
        return wilson_bounds(self.accuracy, self.trials, tail)

    def at_best(self, tail: float) -> float:
        # True within-subject accuracy is never below chance, so a lower value is noise.
        return wilson_bounds(max(self.accuracy, self.chance), self.trials, tail)[1]

    def describe(self) -> str:
        low, high = self.bounds(_RISK / 2)
        return (
            f"accuracy {self.accuracy:.2f}, 95 % interval {low:.2f} to {high:.2f}, "
            f"chance {self.chance:.2f}"
        )


class ScreenSubjects(CurationStep):
    """Exclude training subjects whose classes cannot be decoded.

    The score is the balanced accuracy of a tangent-space classifier, in five-fold cross-validation
    within the subject. With `min_accuracy: auto`, a subject is excluded only if it is not
    significantly above chance, and if even the top of its confidence interval is below the median
    subject of its source. That interval is widened for the number of subjects tested. `auto` never
    excludes more than a third of a source's subjects. A subject far below chance is flagged.
    """

    name = "screen_subjects"
    needs_labels = True
    min_accuracy: Annotated[float, Field(ge=0, le=1)] | Literal["auto"] = Field(
        "auto", description="Exclude subjects below this accuracy, from 0 to 1; or `auto`."
    )

    def apply(self, corpus: Corpus, log: CurationLog) -> None:
        by_source = sorted(corpus.training_subjects, key=lambda subject: subject.source)
        for _, subjects in groupby(by_source, key=lambda subject: subject.source):
            usable = (self._usable(who, corpus.trials(who, log), log) for who in subjects)
            threads = corpus.threads if self.engine == "fast" else 1
            scores = list(map_in_threads(self._score, filter(None, usable), threads))
            cuts = self._cuts(scores)
            for score in scores:
                self._record(score, cuts.get(score.subject), _RISK / len(scores), log)

    def _usable(self, subject: Origin, trials: SubjectTrials, log: CurationLog) -> _Usable | None:
        counts = Counter(row.label for row in trials.rows)
        classes = sorted(str(label) for label, count in counts.items() if count >= _FOLDS)
        if len(classes) < 2 or not trials.covariances.any():
            if trials.rows:
                detail = f"screening needs two classes of {_FOLDS} trials each"
                log.note("subject", subject, "kept", "not_screened", detail)
            return None
        used = [i for i, row in enumerate(trials.rows) if row.label in classes]
        labels = np.array([classes.index(str(trials.rows[i].label)) for i in used])
        return _Usable(subject, trials.covariances[used], labels)

    def _score(self, usable: _Usable) -> _Accuracy:
        subject, covariances, labels = usable
        features = tangent_features(covariances, self.engine)
        folds = stratified_folds(labels, _FOLDS, seed_of(subject.subject))
        predicted = out_of_fold_probabilities(features, labels, folds, self.engine).argmax(axis=1)
        sizes = np.bincount(labels)
        accuracy = float(np.mean(np.bincount(labels, predicted == labels) / sizes))
        balanced = len(sizes) ** 2 / float(np.sum(1 / sizes))
        return _Accuracy(subject, accuracy, 1 / len(sizes), balanced / _OVERDISPERSION)

    def _cuts(self, scores: list[_Accuracy]) -> dict[Origin, float]:
        """Return the subjects to exclude, each with the accuracy that it fell short of."""
        if self.min_accuracy != "auto":
            return {s.subject: self.min_accuracy for s in scores if s.accuracy < self.min_accuracy}
        if len(scores) < _FEWEST_PEERS:
            return {}
        median = float(np.median([score.accuracy for score in scores]))
        weak = [
            score
            for score in sorted(scores, key=lambda score: score.accuracy)
            if score.bounds(_RISK / 2)[0] <= score.chance
            and score.at_best(_RISK / len(scores)) < median
        ]
        return {score.subject: median for score in weak[: int(len(scores) * _MOST_EXCLUDED)]}

    def _record(self, score: _Accuracy, cut: float | None, tail: float, log: CurationLog) -> None:
        subject, accuracy, detail = score.subject, score.accuracy, score.describe()
        log.subject_scores["subject_accuracy"][subject] = accuracy
        if cut is None:
            log.note("subject", subject, "kept", "screened", detail, score=accuracy)
        else:
            log.exclude("subject", subject, "low_accuracy", detail, score=accuracy, threshold=cut)
        if score.bounds(tail / 10)[1] < score.chance:
            finding = Finding("below_chance", detail, accuracy, score.chance)
            finding.record(log, "subject", subject, exclude=False)
