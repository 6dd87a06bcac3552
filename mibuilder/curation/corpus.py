"""What curation may see of a build, and the record of what it excludes."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mibuilder.core.arrays import Matrix
from mibuilder.core.cleaned import CleanedUnit
from mibuilder.core.log import DecisionLog
from mibuilder.core.records import Decision, Level, Origin, Row


class SubjectTrials(NamedTuple):
    rows: list[Row]
    covariances: Matrix


class CurationLog(DecisionLog):
    """Exclusions at any level, and scores of single trials or of whole subjects."""

    def __init__(self) -> None:
        super().__init__()
        self.subject_scores: dict[str, dict[Origin, float]] = defaultdict(dict)
        self._exclusions: dict[Origin | str, Decision] = {}

    def exclude(
        self,
        level: Level,
        origin: Origin,
        reason: str,
        detail: str = "",
        *,
        id: str | None = None,
        score: float | None = None,
        threshold: float | None = None,
    ) -> None:
        if (id or origin) not in self._exclusions:
            self._exclusions[id or origin] = self.note(
                level, origin, "excluded", reason, detail, id=id, score=score, threshold=threshold
            )

    def exclusion(self, row: Row) -> Decision | None:
        """Return the decision that excludes a row; the narrowest, if there are several."""
        keys = (row.id, row.origin, row.origin.of_session(), row.origin.of_subject())
        return next((self._exclusions[key] for key in keys if key in self._exclusions), None)


class Corpus:
    """The cleaned subjects. Trials and labels are given out for training subjects only."""

    def __init__(self, units: Sequence[CleanedUnit], splits: Mapping[str, str]) -> None:
        self._splits = splits
        self._units: dict[Origin, list[CleanedUnit]] = defaultdict(list)
        for unit in units:
            self._units[Origin(unit.source, unit.subject)].append(unit)

    @property
    def subjects(self) -> list[Origin]:
        return list(self._units)

    @property
    def training_subjects(self) -> list[Origin]:
        return [subject for subject in self._units if self.split(subject) == "train"]

    def split(self, subject: Origin) -> str:
        return self._splits[subject.subject]

    def sessions(self, subject: Origin) -> set[str]:
        return {session for unit in self._units[subject] for session in unit.sessions}

    def trials(self, subject: Origin, log: CurationLog) -> SubjectTrials:
        """Return a training subject's labelled trials that are not excluded yet."""
        if self.split(subject) != "train":
            raise ValueError(f"curation may not read {subject.subject}, who is held out")
        units = [unit for unit in self._units[subject] if unit.shape]
        if not units:
            return SubjectTrials([], np.empty((0, 0, 0)))
        rows = [row for unit in units for row in unit.ledger().stored]
        left = [i for i, row in enumerate(rows) if log.exclusion(row) is None]
        covariances = np.concatenate([unit.covariances() for unit in units])
        return SubjectTrials([rows[i] for i in left], covariances[left])
