"""One row for each subject: what was found, what became of it, why, and the subject's scores."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mibuilder.report.page.packing import Column, pack
from mibuilder.report.page.scanning import Group, number_columns, scan
from mibuilder.store.record import BuildRecord

_STATUSES = ("kept", "excluded", "dropped")
_SUBJECT_SCORES = ("subject_accuracy", "laterality")


@dataclass(slots=True)
class _Subject:
    recordings: int = 0
    statuses: Counter[str] = field(default_factory=Counter)
    losses: Counter[str] = field(default_factory=Counter)
    warnings: set[str] = field(default_factory=set)
    broken: set[str] = field(default_factory=set)
    """Why whole recordings were dropped. One that cannot be read has no trials to count."""

    @property
    def reasons(self) -> str:
        losses = sorted(self.losses.items(), key=lambda loss: (-loss[1], loss[0]))
        counted = [f"{reason} ({count:,})" for reason, count in losses]
        return ", ".join([*counted, *sorted(self.broken - set(self.losses))])


class _Score:
    """Keeps each subject's value of a column, for as long as no subject has two."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.values: dict[str, float] = {}
        self._varies = self._repeats = False

    def add(self, group: Group) -> None:
        if self._varies:
            return
        values = group.numbers(self.name)
        for (subject,), rows in group.split(["subject"], ~np.isnan(values)):
            self._repeats |= len(rows) > 1
            if (values[rows] != self.values.setdefault(subject, float(values[rows[0]]))).any():
                self._varies = True
                return

    @property
    def is_of_subjects(self) -> bool:
        """`trials` does not say which scores are whole subjects', so a plug-in's are told thus."""
        telling = self._repeats and len(set(self.values.values())) > 1
        return not self._varies and (telling or self.name in _SUBJECT_SCORES)


def packed_subjects(folder: Path, record: BuildRecord) -> str:
    subjects = defaultdict(_Subject, {name: _Subject() for name in record.subjects})
    trials = folder / record.table("trials")
    scores = [_Score(n) for n in number_columns(trials) if n not in ("onset", *record.columns)]
    for group in scan(trials):
        _add_trials(subjects, group)
        for score in scores:
            score.add(group)
    for group in scan(folder / record.table("manifest")):
        _add_decisions(subjects, group)
    return pack(_columns(subjects, record, [score for score in scores if score.is_of_subjects]))


def _add_trials(subjects: defaultdict[str, _Subject], group: Group) -> None:
    for (name, status, reason), rows in group.split(["subject", "status", "reason"]):
        subjects[name].statuses[status] += len(rows)
        if status != "kept":
            subjects[name].losses[reason] += len(rows)


def _add_decisions(subjects: defaultdict[str, _Subject], group: Group) -> None:
    whole = group.text("level").among("subject", "session", "recording")
    chosen = (whole | group.text("action").among("flagged")) & ~group.text("subject").among("")
    names = ["subject", "level", "action", "reason"]
    for (name, level, action, reason), rows in group.split(names, chosen):
        if action == "dropped":
            subjects[name].broken.add(reason)
        elif action == "flagged" and name in subjects:
            subjects[name].warnings.add(reason)
        if level == "recording" and action in ("kept", "dropped"):
            subjects[name].recordings += len(rows)


def _columns(
    subjects: dict[str, _Subject], record: BuildRecord, scores: list[_Score]
) -> Iterator[Column]:
    rows = subjects.values()
    yield Column("subject", "text", subjects)
    yield Column("split", "text", (record.subjects.get(name, "") for name in subjects))
    yield Column("recordings", "count", (row.recordings for row in rows))
    yield Column("found", "count", (row.statuses.total() for row in rows))
    for status in _STATUSES:
        yield Column(status, "count", [row.statuses[status] for row in rows])
    for score in scores:
        yield Column(score.name, "number", map(score.values.get, subjects))
    yield Column("reasons", "text", (row.reasons for row in rows))
    yield Column("warnings", "text", (", ".join(sorted(row.warnings)) for row in rows))
