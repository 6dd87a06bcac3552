"""What was decided about a dataset, subject by subject, in the form that a replay applies."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mibuilder.core.errors import InputError
from mibuilder.core.records import Decision, Origin
from mibuilder.store.parquet import read_rows, row_count
from mibuilder.store.record import BuildRecord, Provenance

Files = dict[str, str]
"""The SHA-256 of each of the files that are read together."""


@dataclass
class SubjectRecord:
    """The inputs, split and decisions of one subject of one source. It contains no labels."""

    who: Origin
    split: str
    entries: list[Files]
    stored: dict[str, str] = field(default_factory=dict)
    """For each recording that has stored rows, a digest of their ids."""
    decisions: dict[int, Decision] = field(default_factory=dict)
    """Curation's decisions by position, including those about the whole source."""
    trial_scores: dict[str, dict[str, float]] = field(default_factory=dict)
    subject_scores: dict[str, float] = field(default_factory=dict)


@dataclass
class Decided:
    recipe: dict[str, Any]
    records: dict[Origin, SubjectRecord]
    planning: list[Decision] | None
    """The decisions made while planning; None if some subjects could not be decrypted."""


class StoredIds:
    """A running hash of each recording's stored row ids, so that the ids need not be kept."""

    def __init__(self) -> None:
        self.by_recording: dict[str, str] = {}

    def add(self, recording: str, id: str) -> None:
        before = self.by_recording.get(recording, "")
        self.by_recording[recording] = hashlib.sha256(f"{before}{id}".encode()).hexdigest()[:32]


def provenance_of(record: BuildRecord) -> Provenance:
    if record.provenance is None:
        raise InputError(
            f"The record of {record.recipe.get('name')} does not say which decisions were made by "
            "curation. Build the dataset again."
        )
    return record.provenance


def read_decided(folder: Path, record: BuildRecord) -> Decided:
    """Read the decisions from tables whose names are not hashed."""
    provenance = provenance_of(record)
    records = {
        (who := Origin(source, subject)): SubjectRecord(
            who,
            record.subjects[subject],
            [{file: record.inputs[source][file] for file in files} for files in entries],
        )
        for source, subjects in provenance.entries.items()
        for subject, entries in subjects.items()
    }
    _add_trials(records, folder / record.table("trials"), provenance)
    manifest = folder / record.table("manifest")
    first = row_count(manifest) - provenance.planning_rows - provenance.curation_rows
    closing = [_decision(row) for row in read_rows(manifest, start=first)]
    for place, decision in enumerate(closing[provenance.planning_rows :]):
        for released in _concerned(records, decision.origin):
            released.decisions[place] = decision
    return Decided(record.recipe, records, closing[: provenance.planning_rows])


def _add_trials(
    records: Mapping[Origin, SubjectRecord], table: Path, provenance: Provenance
) -> None:
    columns = ["id", "source", "subject", "recording", "status"]
    stored: dict[Origin, StoredIds] = defaultdict(StoredIds)
    for row in read_rows(table, [*columns, *provenance.trial_scores, *provenance.subject_scores]):
        released = records[Origin(row["source"], row["subject"])]
        if row["status"] != "dropped":
            stored[released.who].add(row["recording"], row["id"])
        for name in provenance.trial_scores:
            if row[name] is not None:
                released.trial_scores.setdefault(name, {})[row["id"]] = row[name]
        for name in provenance.subject_scores:
            if row[name] is not None:
                released.subject_scores[name] = row[name]
    for who, ids in stored.items():
        records[who].stored = ids.by_recording


def _decision(row: Mapping[str, Any]) -> Decision:
    origin = Origin(*(row[name] or "" for name in Origin._fields))
    return Decision(row["level"], origin, *(row[name] for name in Decision._fields[2:]))


def _concerned(records: Mapping[Origin, SubjectRecord], origin: Origin) -> Iterable[SubjectRecord]:
    if own := records.get(origin.of_subject()):
        return [own]
    return [released for who, released in records.items() if origin.source in ("", who.source)]
