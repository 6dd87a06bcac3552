"""A release without signals: the recipe, a card, the hashes and the decisions of a dataset."""

import re
import shutil
from pathlib import Path
from typing import Any

from mibuilder.core.files import sha256_of_file, sha256_of_json
from mibuilder.core.system import patiently
from mibuilder.core.vocabulary.licences import terms_of
from mibuilder.core.vocabulary.subjects import Roster
from mibuilder.hub.signal_free.card import render_release_card
from mibuilder.hub.signal_free.tables import TableHasher, masked_reason
from mibuilder.recipe.stored import sources_in
from mibuilder.recipe.yaml.dialect import as_yaml
from mibuilder.replay.encryption import Keys, write_locked
from mibuilder.replay.redaction import masked, without_names, without_rights
from mibuilder.replay.subject_records import Decided, provenance_of, read_decided
from mibuilder.report.cards.credits import licence_files
from mibuilder.sources.base import SOURCES
from mibuilder.store.record import (
    CARD,
    LOCKED,
    RECIPE,
    RELEASE,
    TABLES,
    BuildRecord,
    Counts,
    ReleaseRecord,
    read_record,
    write_record,
)

_LISTS_WITHHELD = (
    "# Lists of subjects and sessions are withheld under the data's agreement.\n"
    "# `--replay` supplies the splits and exclusions that they gave.\n"
)


def write_release(dataset: Path, out: Path, repository: str) -> None:
    """Write the release of a verified dataset into the empty folder `out`."""
    record = read_record(dataset)
    record.recipe = without_rights(record.recipe)
    hashed = [source.name for source in record.sources if terms_of(source.license).agreement]
    built = record.parquet_hashes
    own = {"key": "", "replay": None, "outputs": {}, "built": built, "hashed_sources": hashed}
    release = ReleaseRecord.model_validate(record.model_dump(exclude={"merged"}) | own)
    release.counts.ignored_files = 0  # the publisher's unrelated files are not counted
    release.configs = {name: record.configs[name] for name in TABLES}
    out.mkdir(parents=True, exist_ok=True)
    if hashed:
        _write_hashed(dataset, record, release, out)
    else:
        provenance_of(record)
        for name in map(record.table, TABLES):
            shutil.copyfile(dataset / name, out / name)
    release.key = sha256_of_json([release.recipe, release.inputs, release.built])
    recipe = as_yaml(release.recipe)
    note = _LISTS_WITHHELD if release.recipe != record.recipe else ""
    (out / RECIPE).write_bytes((note + recipe).encode())
    (out / CARD).write_bytes(render_release_card(release, repository).encode())
    for name, content in licence_files(release.sources).items():
        (out / name).write_bytes(content)
    names = sorted(path.name for path in out.iterdir())  # Windows sorts paths without their case
    release.outputs = {name: sha256_of_file(out / name) for name in names}
    write_record(out, release, RELEASE)


def _write_hashed(dataset: Path, record: BuildRecord, release: ReleaseRecord, out: Path) -> None:
    decided, provenance = read_decided(dataset, record), provenance_of(record)
    keys = Keys(decided.records.values(), release.hashed_sources)
    write_locked(out / LOCKED, decided, keys)
    hasher = TableHasher(dataset, record, keys)
    hasher.write_trials(out / "trials")
    hasher.write_manifest(out / "manifest", provenance.planning_rows + provenance.curation_rows)
    for table in TABLES:
        name = f"{table}-{sha256_of_file(out / table)[:16]}.parquet"
        patiently((out / table).rename, out / name)
        release.configs[table] = {"train": [name]}
    _hash_record(release, decided, keys)
    release.provenance = provenance.model_copy(update={"entries": {}})


def _hash_record(release: ReleaseRecord, decided: Decided, keys: Keys) -> None:
    rosters = _rosters(release, decided)
    release.recipe = without_names(release.recipe, rosters, keys.sources)
    for source in release.sources:
        source.summary = masked(source.summary, [rosters[name] for name in keys.sources])
        if source.name in keys.sources:  # drop all that name subjects, to hide who was built
            source.caveats = [text for text in source.caveats if not re.search(r"\bS\d", text)]
    subjects = {}
    inputs: dict[str, dict[str, str]] = {source: {} for source in keys.sources}
    for who, subject in decided.records.items():
        subjects[keys.token(who) if who.source in keys.sources else who.subject] = subject.split
        if who.source in keys.sources:
            inputs[who.source] |= keys.inputs(subject)
    release.subjects = dict(sorted(subjects.items()))
    release.inputs |= {source: dict(sorted(files.items())) for source, files in inputs.items()}
    release.built = keys.outputs(release.built)
    _blank_counts(release.counts, release.labels)
    release.labels = []


def _blank_counts(counts: Counts, labels: list[str]) -> None:
    """Remove what could identify a subject: label counts per split, and examples of files."""
    for tally in counts.splits.values():
        tally.labels = {}
    for loss in counts.losses:
        loss.reason = masked_reason(loss.reason, labels)
    for outcome in counts.decisions:
        outcome.where = outcome.detail = ""
        outcome.reason = masked_reason(outcome.reason, labels)
    counts.decisions.sort(key=lambda o: (o.level, o.action, o.step, o.reason))


def _rosters(release: ReleaseRecord, decided: Decided) -> dict[str, Roster]:
    rosters = {}
    for credit, settings in zip(release.sources, sources_in(release.recipe), strict=True):
        prefix = _people(credit.name, settings)
        subjects = (who.subject for who in decided.records if who.source == credit.name)
        rosters[credit.name] = Roster((s.removeprefix(f"{prefix}-") for s in subjects), prefix)
    return rosters


def _people(title: str, settings: dict[str, Any]) -> str:
    kind = SOURCES.get(settings["name"])
    own = {key: value for key, value in settings.items() if key != "name"}
    return kind.model_validate(own).people if kind else title
