"""The report's table of subjects: their counts by status, the reasons, and their scores."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from mibuilder.report.html.large_tables import Group, scan
from mibuilder.report.html.packed_tables import PageColumn, pack
from mibuilder.store.record import BuildRecord

_STATUSES = ("kept", "excluded", "dropped")


@dataclass(slots=True)
class _SubjectRow:
    recordings: int = 0
    statuses: Counter[str] = field(default_factory=Counter)
    losses: Counter[str] = field(default_factory=Counter)
    scores: dict[str, float] = field(default_factory=dict)
    warnings: set[str] = field(default_factory=set)
    broken: set[str] = field(default_factory=set)
    """The reasons for dropping whole recordings, which may have no trials to count."""

    @property
    def reasons(self) -> str:
        losses = sorted(self.losses.items(), key=lambda loss: (-loss[1], loss[0]))
        counted = [f"{reason} ({count:,})" for reason, count in losses]
        return ", ".join([*counted, *sorted(self.broken - set(self.losses))])


def packed_subjects(folder: Path, record: BuildRecord) -> str:
    subjects = defaultdict(_SubjectRow, {name: _SubjectRow() for name in record.subjects})
    scores = sorted(record.provenance.subject_scores) if record.provenance else []
    for group in scan(folder / record.table("trials")):
        _add_trials(subjects, group, scores)
    for group in scan(folder / record.table("manifest")):
        _add_decisions(subjects, group)
    return pack(_columns(subjects, record, scores))


def _add_trials(subjects: defaultdict[str, _SubjectRow], group: Group, scores: list[str]) -> None:
    for (name, status, reason), rows in group.split(["subject", "status", "reason"]):
        subjects[name].statuses[status] += len(rows)
        subjects[name].scores = {score: float(group.numbers(score)[rows[0]]) for score in scores}
        if status != "kept":
            subjects[name].losses[reason] += len(rows)


def _add_decisions(subjects: defaultdict[str, _SubjectRow], group: Group) -> None:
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
    subjects: dict[str, _SubjectRow], record: BuildRecord, scores: list[str]
) -> Iterator[PageColumn]:
    rows = subjects.values()
    yield PageColumn("subject", "text", subjects)
    yield PageColumn("split", "text", (record.subjects.get(name, "") for name in subjects))
    yield PageColumn("recordings", "count", (row.recordings for row in rows))
    yield PageColumn("found", "count", (row.statuses.total() for row in rows))
    for status in _STATUSES:
        yield PageColumn(status, "count", [row.statuses[status] for row in rows])
    for score in scores:
        yield PageColumn(score, "number", [row.scores.get(score) for row in rows])
    yield PageColumn("reasons", "text", (row.reasons for row in rows))
    yield PageColumn("warnings", "text", (", ".join(sorted(row.warnings)) for row in rows))
