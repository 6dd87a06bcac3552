"""The cleaned data as curation steps see it, and the log of what they exclude."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import NamedTuple

import numpy as np

from mibuilder.core.arrays import Matrix, Samples
from mibuilder.core.decisions import DecisionLog
from mibuilder.core.records import Decision, Level, Origin, Row
from mibuilder.core.shortcuts import SourceShortcuts
from mibuilder.core.unit.cleaned import SHARD, CleanedUnit
from mibuilder.core.unit.summaries import StoredTrace, Summary
from mibuilder.curation.methods.features import Tangents, tangent_table
from mibuilder.models.decoder import Task
from mibuilder.models.examples import Examples


class SubjectTrials(NamedTuple):
    rows: list[Row]
    covariances: Matrix


class Workplace(NamedTuple):
    """What a step needs in order to read signals: a reader, a scratch folder, a progress bar."""

    read_shard: Callable[[Path], Iterable[Samples]]
    scratch: Path
    progress: Callable[[str, int, int], None] | None = None


class CurationLog(DecisionLog):
    """The log in which curation steps record exclusions, flags and scores.

    It has the methods of `DecisionLog` too: use `note` to flag, and `score` to score trials.
    """

    def __init__(self) -> None:
        super().__init__()
        self.subject_scores: dict[str, dict[Origin, float]] = defaultdict(dict)
        self.shortcuts: dict[str, SourceShortcuts] = {}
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
        """Exclude a trial, recording, session or subject from the `default` config.

        Args:
            level: What is excluded, such as `trial` or `subject`.
            origin: The subject, session or recording concerned.
            reason: A short code to filter by, such as `low_accuracy`.
            detail: An explanation for people.
            id: The id of a trial or window. Without it, everything in `origin` is excluded.
            score: The measured value that led to the decision.
            threshold: The limit that `score` was compared with.
        """
        if (id or origin) not in self._exclusions:
            self._exclusions[id or origin] = self.note(
                level, origin, "excluded", reason, detail, id=id, score=score, threshold=threshold
            )

    def adopt(self, decision: Decision) -> None:
        """Add a decision that was made in another build."""
        self.decisions.append(decision)
        if decision.action == "excluded":
            self._exclusions[decision.id or decision.origin] = decision

    def excludes(self, origin: Origin) -> bool:
        """Return whether a subject, session or recording is excluded as a whole."""
        keys = (origin, origin.of_session(), origin.of_subject())
        return any(key in self._exclusions for key in keys)

    def exclusion(self, row: Row) -> Decision | None:
        """Return the most specific decision that excludes a row, or None if none does."""
        keys = (row.id, row.origin, row.origin.of_session(), row.origin.of_subject())
        return next((self._exclusions[key] for key in keys if key in self._exclusions), None)


class Corpus:
    """The cleaned data of a build, as passed to `CurationStep.apply`.

    `trials` and `features` give labels for training subjects only, so that held-out labels cannot
    influence curation.
    """

    def __init__(
        self,
        units: Sequence[CleanedUnit],
        splits: Mapping[str, str],
        workplace: Workplace | None = None,
        threads: int = 1,
    ) -> None:
        self.threads = threads
        self._workplace = workplace
        self._features: Tangents | None = None
        self._splits = splits
        self._units: dict[Origin, list[CleanedUnit]] = defaultdict(list)
        for unit in units:
            self._units[Origin(unit.source, unit.subject)].append(unit)

    @property
    def subjects(self) -> list[Origin]:
        """All subjects, including held-out ones."""
        return list(self._units)

    @property
    def training_subjects(self) -> list[Origin]:
        """The subjects in the `train` split."""
        return [subject for subject in self._units if self.split(subject) == "train"]

    def split(self, subject: Origin) -> str:
        """Return a subject's split: `train`, `validation` or `test`."""
        return self._splits[subject.subject]

    def units(self, subject: Origin) -> Sequence[CleanedUnit]:
        """Return a subject's cached units. Do not use their labels if the subject is held out."""
        return self._units[subject]

    def summaries(self, subject: Origin) -> list[tuple[Summary, StoredTrace]]:
        """Return label-free statistics of each recording of a subject, held out or not."""
        return [one for unit in self._units[subject] for one in unit.summaries()]

    def sessions(self, subject: Origin) -> set[str]:
        """Return the names of a subject's sessions."""
        return {session for unit in self._units[subject] for session in unit.sessions}

    def trials(self, subject: Origin, log: CurationLog) -> SubjectTrials:
        """Read a training subject's labelled trials that are not excluded yet.

        Args:
            subject: One of `training_subjects`.
            log: The exclusions so far.

        Returns:
            The trials' `rows`, and their `covariances` of shape (trials, channels, channels).

        Raises:
            ValueError: The subject is held out.
        """
        if self.split(subject) != "train":
            raise ValueError(f"curation may not read {subject.subject}, who is held out")
        units = [unit for unit in self._units[subject] if unit.shape]
        if not units:
            return SubjectTrials([], np.empty((0, 0, 0)))
        rows = [row for unit in units for row in unit.ledger().stored]
        left = [i for i, row in enumerate(rows) if log.exclusion(row) is None]
        covariances = np.concatenate([unit.covariances() for unit in units])
        return SubjectTrials([rows[i] for i in left], covariances[left])

    def features(self, log: CurationLog) -> Tangents:
        """Describe all training trials that are not excluded yet as tangent-space vectors.

        Args:
            log: The exclusions so far.

        Returns:
            The trials' `rows`, `vectors` of shape (trials, features), and `labels`, which are
            indices into `classes`. The vectors are computed once and shared by all steps.
        """
        if self._features is None:
            self._features = tangent_table(self._training_batches, self.threads)
        left = [log.exclusion(row) is None for row in self._features.rows]
        return self._features[np.array(left, dtype=bool)]

    def examples(self, features: Tangents) -> tuple[Task, Examples]:
        """Return the signals of these training trials, in their order, for a network."""
        assert self._workplace
        units, places = self._training_units(), dict[str, int]()
        with NamedTemporaryFile(dir=self._workplace.scratch, delete=False) as file:
            for unit in units:
                places |= {row.id: i for i, row in enumerate(unit.ledger().stored, len(places))}
                for signals in self._workplace.read_shard(unit.folder / SHARD):
                    file.write(signals.data)
        shape = units[0].shape
        assert shape
        rows = np.array([places[row.id] for row in features.rows])
        size = len(shape.channels), shape.samples
        examples = Examples(Path(file.name), size, rows, features.labels, features.people)
        return Task(shape.channels, shape.samples, shape.rate, features.classes), examples

    @property
    def progress(self) -> Callable[[str, int, int], None] | None:
        return self._workplace.progress if self._workplace else None

    def _training_units(self) -> list[CleanedUnit]:
        return [unit for who in self.training_subjects for unit in self._units[who] if unit.shape]

    def _training_batches(self) -> Iterator[tuple[list[Row], Matrix]]:
        return ((unit.ledger().stored, unit.covariances()) for unit in self._training_units())
