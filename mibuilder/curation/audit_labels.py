from collections import Counter
from collections.abc import Iterable, Iterator
from functools import partial
from statistics import NormalDist
from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field

from mibuilder.core.arrays import Mask
from mibuilder.core.records import Origin
from mibuilder.core.threads import map_in_threads
from mibuilder.curation.base import CurationStep, Finding
from mibuilder.curation.corpus import Corpus, CurationLog
from mibuilder.curation.methods.features import Tangents
from mibuilder.curation.methods.labels import FEWEST_TRIALS, HANDS, Pair, agreement, laterality

_FOLDS = 8
_FEWEST_TEACHERS = 2
_LARGEST_TAIL = 0.005
_FALSE_ALARMS = 0.1  # expected for each kind of evidence, if nobody responded at all
_SOURCE_Z = 3.3
_SUPPORT_Z = 2.0
_MOST_EXCLUDED = 1 / 3


class _Reversal(NamedTuple):
    detail: str
    z: float
    limit: float


class AuditLabels(CurationStep):
    """Find training subjects and whole sources whose labels look swapped.

    There are two tests. First, imagining one hand should lower the power over the opposite
    hemisphere. Each subject's laterality (the C3 to C4 power ratio in dB, left-hand minus
    right-hand trials) is recorded with its confidence interval. Second, a linear model trained on
    other subjects checks whether each pair of the subject's classes is the right way round.

    A subject gets the reason `labels_reversed` if one test clearly points to a swap and the other
    does not clearly contradict it. The threshold gets stricter as more subjects are tested. So a
    subject with a weak response is not reported, even if its labels are swapped. A whole source is
    tested in the same way over all its subjects, with a model trained on the other sources.

    With `action: auto`, these subjects are excluded if they are at most a third of their source.
    More than that suggests a mistake in the recipe's event codes, so they are only flagged.
    """

    name = "audit_labels"
    needs_labels = True
    action: Literal["flag", "exclude", "auto"] = Field(
        "flag",
        description="Whether to flag or exclude a subject whose labels look swapped, or "
        "decide by how many there are (`auto`).",
    )

    def apply(self, corpus: Corpus, log: CurationLog) -> None:
        features = corpus.features(log)
        origins = [row.origin.of_subject() for row in features.rows]
        numbers = {who: number for number, who in enumerate(dict.fromkeys(origins))}
        audit = _Audit(features, np.array([numbers[who] for who in origins]), numbers)
        for subject in numbers:
            channels = next(unit.shape.channels for unit in corpus.units(subject) if unit.shape)
            if side := laterality(corpus.trials(subject, log), channels):
                audit.sides[subject] = side.z
                low, high = side.interval()
                detail = f"{side.difference:+.2f} dB, 95 % interval {low:+.2f} to {high:+.2f}"
                log.subject_scores["laterality"][subject] = side.difference
                log.note("subject", subject, "kept", "laterality", detail, score=side.difference)

        found = dict(audit.reversed_sources()) if numbers else {}
        for subject, orders in audit.orders(set(found), corpus.threads):
            if reversal := _judge(audit.sides.get(subject), orders, audit.limit(len(orders))):
                found.setdefault(subject, reversal)
            elif not orders and subject not in audit.sides:
                detail = (
                    f"it needs two classes of {FEWEST_TRIALS} trials, and either both hands or "
                    "other subjects to compare with"
                )
                log.note("subject", subject, "kept", "not_audited", detail)
        audited, blamed = (Counter(who.source for who in some) for some in (numbers, found))
        for subject, (detail, z, limit) in found.items():
            are_few = blamed[subject.source] <= _MOST_EXCLUDED * audited[subject.source]
            exclude = are_few if self.action == "auto" else self.action == "exclude"
            finding = Finding("labels_reversed", detail, z, -limit)
            finding.record(log, "subject", subject, exclude=exclude)


class _Audit:
    def __init__(self, features: Tangents, owners: np.ndarray, numbers: dict[Origin, int]) -> None:
        self._features, self._owners, self._numbers = features, owners, numbers
        self.sides: dict[Origin, float] = {}

    def limit(self, tests: int) -> float:
        tail = min(_LARGEST_TAIL, _FALSE_ALARMS / len(self._numbers)) / max(1, tests)
        return NormalDist().inv_cdf(1 - tail)

    def reversed_sources(self) -> Iterator[tuple[Origin, _Reversal]]:
        sources = self._by_source()
        sides = {
            name: _together([self.sides[who] for who in subjects if who in self.sides])
            for name, subjects in sources.items()
        }
        trusted = [who for who in self._numbers if (sides[who.source] or 0) > -_SOURCE_Z]
        for name, subjects in sources.items():
            others = [who for who in trusted if who.source != name]
            each = self._tested_by(others, subjects)
            pairs = dict.fromkeys(pair for orders in each for pair in orders)
            orders = {p: _together([o[p] for o in each if p in o]) or 0.0 for p in pairs}
            reversal = _judge(sides[name], orders, _SOURCE_Z)
            # Do not call a source reversed if any subject in it clearly has correct labels.
            votes = [
                self.sides.get(who, min(o.values(), default=0))
                for who, o in zip(subjects, each, strict=True)
            ]
            if (
                reversal
                and len(subjects) > 1
                and np.mean(np.array(votes) < 0) > 0.5
                and max(votes) < self.limit(1)
            ):
                detail = f"in all of {name}, {reversal.detail}"
                yield from ((who, reversal._replace(detail=detail)) for who in subjects)

    def orders(
        self, in_reversed_sources: set[Origin], threads: int
    ) -> Iterator[tuple[Origin, dict[Pair, float]]]:
        """Test each subject with a model of its source's other subjects, or of all if few."""
        trusted = [who for who in self._numbers if self.sides.get(who, 0) > -self.limit(1)]
        for name, subjects in self._by_source().items():
            peers = [who for who in trusted if who.source == name]
            if len(peers) <= _FEWEST_TEACHERS:
                peers = [who for who in trusted if who not in in_reversed_sources]
            folds = [subjects[k::_FOLDS] for k in range(min(_FOLDS, len(subjects)))]
            taught = map_in_threads(partial(self._tested_by, peers), folds, threads)
            for fold, orders in zip(folds, taught, strict=True):
                yield from zip(fold, orders, strict=True)

    def _tested_by(self, teachers: list[Origin], judged: list[Origin]) -> list[dict[Pair, float]]:
        people = {who.subject for who in judged}
        others = [who for who in teachers if who.subject not in people]
        if len(others) < _FEWEST_TEACHERS:
            return [{} for _ in judged]
        return agreement(self._features, self._rows(others), [self._rows([who]) for who in judged])

    def _rows(self, subjects: Iterable[Origin]) -> Mask:
        return np.isin(self._owners, [self._numbers[who] for who in subjects])

    def _by_source(self) -> dict[str, list[Origin]]:
        names = dict.fromkeys(who.source for who in self._numbers)
        return {name: [who for who in self._numbers if who.source == name] for name in names}


def _together(scores: list[float]) -> float | None:
    """Combine independent z scores, by Stouffer's method."""
    return sum(scores) / len(scores) ** 0.5 if scores else None


def _judge(side: float | None, orders: dict[Pair, float], limit: float) -> _Reversal | None:
    for pair, z in sorted(orders.items(), key=lambda item: item[1]):
        if z < -limit and not (pair == HANDS and (side or 0) > _SUPPORT_Z):
            return _Reversal(f"a model of other subjects takes {pair[0]} for {pair[1]}", z, limit)
    if side is not None and side < -limit and orders.get(HANDS, 0) <= _SUPPORT_Z:
        return _Reversal("the rhythms weaken on the side of the hand, not opposite it", side, limit)
    return None
