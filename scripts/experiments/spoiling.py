"""Corrupt a training set on purpose, and find which trials the curation steps would exclude."""

from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from mibuilder.core.arrays import Indices, Mask, Matrix
from mibuilder.core.records import Origin, Row, seed_of
from mibuilder.curation.audit_labels import AuditLabels
from mibuilder.curation.base import CurationStep
from mibuilder.curation.corpus import Corpus, CurationLog
from mibuilder.curation.prune import Prune2
from mibuilder.curation.screen_subjects import ScreenSubjects
from mibuilder.decoding.staging import Staged
from mibuilder.dsp.covariance import covariances
from mibuilder.models.decoder import Task
from mibuilder.models.examples import Examples
from mibuilder.store.parquet import read_rows, read_signals
from mibuilder.store.record import read_record

SPOILS = ("flipped", "swapped", "rest")
SHARE = 0.3
SWAPPED_SUBJECTS = 2
PAUSES = {"cleaning.trials.start": -4.1, "cleaning.trials.duration": 4}
"""On PhysioNet, this is the rest (event T0) before each cue."""


def append_rest(staged: Staged, imagery: Path, pauses: Path) -> None:
    """Write a pause for each trial after the trials, whitened by the matrix of the imagery."""
    trials = staged.splits["train"]
    matrices, inverses = _alignment(imagery, "matrix"), _alignment(pauses, "inverse")
    files = [pauses / name for name in read_record(pauses).configs["default"]["train"]]
    people = []
    with trials.file.open("ab") as file:
        for signals, rows in read_signals(files, ["subject"]):
            for signal, who in zip(signals, rows["subject"], strict=True):
                file.write((matrices[who] @ inverses[who] @ signal).astype(np.float32).data)
                people.append(staged.subjects.index(who))
    if people != trials.subjects.tolist():
        raise ValueError("cleaning dropped trials or pauses, so they no longer come in pairs")


def _alignment(folder: Path, column: str) -> dict[str, Matrix]:
    size = len(read_record(folder).channels)
    rows = read_rows(folder / "alignment.parquet")
    return {row["subject"]: np.reshape(row[column], (size, size)) for row in rows}


def spoilt(kind: str, train: Examples, runs: Indices, seed: int) -> tuple[Examples, Mask]:
    """Return two-class trials with some of them spoilt, and which. `runs` is by row of the file."""
    generator = np.random.default_rng(seed_of(seed, *np.unique(train.subjects).tolist()))
    if kind == "swapped":
        people = generator.choice(np.unique(train.subjects), SWAPPED_SUBJECTS, replace=False)
        bad = np.isin(train.subjects, people)
    else:
        bad = generator.permutation(len(train)) < round(SHARE * len(train))
    if kind != "rest":
        return replace(train, labels=train.labels ^ bad), bad
    rows, own_runs = train.rows.copy(), runs[train.rows]
    for run in np.unique(own_runs):
        # Any pause of the run: the one before a cue follows a trial that is often the other hand's.
        own = own_runs == run
        rows[own & bad] = len(runs) + generator.permutation(train.rows[own])[: bad[own].sum()]
    return replace(train, rows=rows), bad


class _Unit(NamedTuple):
    """What curation reads of a cleaned subject."""

    source: str
    subject: str
    shape: Task
    stored: list[Row]
    matrices: Matrix

    def ledger(self) -> Any:
        return SimpleNamespace(stored=self.stored)

    def covariances(self) -> Matrix:
        return self.matrices


def curated(task: Task, train: Examples, runs: Indices, share: float, seed: int) -> dict[str, Mask]:
    """Return the trials that each step excludes, given these training trials and no others."""
    matrices = np.concatenate([covariances(signals) for signals, _ in train.batches()])
    facts = zip(train.subjects, runs[train.rows % len(runs)], train.labels, strict=True)
    rows = [
        Row(str(i), Origin("spoilt", str(who), "0", str(run)), 0, task.classes[label])
        for i, (who, run, label) in enumerate(facts)
    ]
    units = []
    for who in np.unique(train.subjects):
        own = np.flatnonzero(train.subjects == who)
        units.append(_Unit("spoilt", str(who), task, [rows[i] for i in own], matrices[own]))
    corpus = Corpus(units, {unit.subject: "train" for unit in units})

    def excluded(step: CurationStep) -> Mask:
        log = CurationLog()
        step.apply(corpus, log.at(step.name))
        return np.array([log.exclusion(row) is not None for row in rows])

    return {
        "prune, that share": excluded(Prune2(fraction=share, seed=seed)),
        "prune, auto": excluded(Prune2(seed=seed)),
        "audit_labels": excluded(AuditLabels(action="auto")),
        "screen_subjects": excluded(ScreenSubjects()),
    }
