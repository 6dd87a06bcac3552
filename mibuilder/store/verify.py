"""Checking a dataset folder against its own `build.json`."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path

import yaml

from mibuilder.core.errors import InputError
from mibuilder.core.records import Shape
from mibuilder.store.columns import (
    MANIFEST,
    Features,
    arrow_schema,
    signal_features,
    trial_features,
)
from mibuilder.store.folder import damaged_files, files_in
from mibuilder.store.front_matter import card_configs, read_front_matter
from mibuilder.store.parquet import read_features, read_rows, read_types, row_count
from mibuilder.store.record import (
    CARD,
    LOCKED,
    RECIPE,
    RECORD,
    RELEASE,
    TABLES,
    BuildRecord,
    ReleaseRecord,
    Sealed,
    read_record,
    read_release,
)

_FAULTS_SHOWN = 10
_LEFT_BY_THE_HUB = (".git", ".cache/")


def verified_record(folder: Path) -> BuildRecord:
    """Return the record of a folder that is intact, or raise InputError with what is wrong."""
    return _checked(folder, read_record(folder), (_files, _card, _schemas, _rows, _breakdown))


def verified_release(folder: Path) -> ReleaseRecord:
    """Return the record of an intact signal-free release, or raise InputError."""
    return _checked(folder, read_release(folder), (_release_files, _card, _release_rows))


def _checked(
    folder: Path, record: Sealed, checks: Sequence[Callable[[Path, Sealed], Iterator[str]]]
) -> Sealed:
    # Each check relies on those before it.
    for check in checks:
        if faults := list(islice(check(folder, record), _FAULTS_SHOWN)):
            listed = "".join(f"\n  {fault}" for fault in faults)
            raise InputError(f"{folder} fails verification:{listed}\nBuild or download it again.")
    return record


def _release_files(folder: Path, record: ReleaseRecord) -> Iterator[str]:
    yield from _files(folder, record, RELEASE, TABLES)
    for name in [RECIPE, LOCKED] if record.hashed_sources else [RECIPE]:
        if name not in record.outputs:
            yield f"{name} has no hash in {RELEASE}"


def _release_rows(folder: Path, record: ReleaseRecord) -> Iterator[str]:
    columns = ["subject", "split", "status"]
    table = folder / record.table("trials")
    if not read_features(table).keys() >= set(columns):
        yield f"{table.name} lacks one of the columns {', '.join(columns)}"
        return
    tallies: Counter[tuple[str, str]] = Counter()
    for row in read_rows(table, columns):
        tallies[row["split"], row["status"]] += 1
        if record.subjects.get(row["subject"]) != row["split"]:
            yield f"the splits are not disjoint: {row['subject']} has rows in {row['split']}"
    yield from (fault.replace(RECORD, RELEASE) for fault in _counts(record, tallies))


def _files(
    folder: Path,
    record: BuildRecord,
    own: str = RECORD,
    configs: Sequence[str] = ("default", "unpruned", *TABLES),
) -> Iterator[str]:
    yield from damaged_files(folder, record)
    for name in sorted(files_in(folder) - {own, *record.outputs}):
        if not name.startswith(_LEFT_BY_THE_HUB):
            yield f"{name} is not part of the build"
    listed = {
        name for splits in record.configs.values() for names in splits.values() for name in names
    }
    for name in sorted({CARD, *listed} - record.outputs.keys()):
        yield f"{name} has no hash in {own}"
    for config in configs:
        if not any(record.configs.get(config, {}).values()):
            yield f"the config {config} has no files"


def _card(folder: Path, record: BuildRecord) -> Iterator[str]:
    try:
        front = read_front_matter((folder / CARD).read_text(encoding="utf-8"))
    except (yaml.YAMLError, UnicodeDecodeError):
        front = None
    if not isinstance(front, dict) or front.get("configs") != card_configs(record):
        yield f"{CARD} does not list the files that {RECORD} does"


def _schemas(folder: Path, record: BuildRecord) -> Iterator[str]:
    shape = Shape(tuple(record.channels), record.rate, record.samples, "")
    signal = signal_features(shape, record.labels, record.columns)
    expected: dict[str, Features] = {
        **{name: signal for names in record.configs["unpruned"].values() for name in names},
        record.table("trials"): trial_features([]),
        record.table("manifest"): MANIFEST,
    }
    for name, features in expected.items():
        try:
            types, declared = read_types(folder / name), read_features(folder / name)
        except ValueError:
            yield f"{name} is not Parquet"
            continue
        for field in arrow_schema(features):
            if types.get(field.name) != field.type:
                yield f"{name} lacks the column {field.name} of type {field.type}"
            elif declared.get(field.name) != features[field.name]:
                yield f"{name} and {RECORD} disagree on the shape or classes of {field.name}"


def _rows(folder: Path, record: BuildRecord) -> Iterator[str]:
    tallies: Counter[tuple[str, str]] = Counter()
    expected: dict[str, int] = {}
    columns = ["id", "subject", "split", "status", "reason", "label_name"]
    for row in read_rows(folder / record.table("trials"), columns):
        tallies[row["split"], row["status"]] += 1
        if row["id"] in expected:
            yield f"{row['id']} appears twice in the trials table"
        expected[row["id"]] = hash((row["subject"], row["split"], row["status"], row["label_name"]))
        if row["status"] == "dropped":
            expected[row["id"]] = 0
        if record.subjects.get(row["subject"]) != row["split"]:
            yield f"the splits are not disjoint: {row['subject']} has rows in {row['split']}"
        if row["status"] != "kept" and not row["reason"]:
            yield f"{row['id']} is {row['status']} without a reason"
    yield from _counts(record, tallies)
    yield from _stored(folder, record, expected)


def _counts(record: BuildRecord, tallies: Counter[tuple[str, str]]) -> Iterator[str]:
    if tallies.total() != record.counts.found:
        yield (
            f"the trials table has {tallies.total()} rows, but {RECORD} says {record.counts.found}"
        )
    for status in ("kept", "excluded", "dropped"):
        claimed = {split: getattr(tally, status) for split, tally in record.counts.splits.items()}
        counted = {split: tallies[split, status] for split in claimed}
        if claimed != counted or sum(counted.values()) != getattr(record.counts, status):
            yield f"the count of {status} rows in {RECORD} does not match the trials table"
    if record.counts.kept + record.counts.excluded + record.counts.dropped != record.counts.found:
        yield "kept, excluded and dropped do not add up to found"


def _breakdown(folder: Path, record: BuildRecord) -> Iterator[str]:
    """Recount the classes, subjects and removed rows that the card and the summary report."""
    labels: dict[str, Counter[str]] = defaultdict(Counter)
    people: dict[str, set[str]] = defaultdict(set)
    losses: Counter[tuple[str, str, str]] = Counter()
    columns = ["subject", "split", "status", "step", "reason", "label_name"]
    for row in read_rows(folder / record.table("trials"), columns):
        if row["status"] != "kept":
            losses[row["status"], row["step"], row["reason"]] += 1
            continue
        people[row["split"]].add(row["subject"])
        if row["label_name"]:
            labels[row["split"]][row["label_name"]] += 1
    counts = record.counts
    for split, tally in counts.splits.items():
        if Counter(tally.labels) != labels[split]:
            yield f"the count of each class in {split} does not match the trials table"
        if tally.subjects != len(people[split]):
            yield f"the count of subjects in {split} does not match the trials table"
    if losses != {(loss.status, loss.step, loss.reason): loss.count for loss in counts.losses}:
        yield f"the reasons for removed rows in {RECORD} do not match the trials table"
    tallies = {"subjects": counts.subjects, "recordings": counts.recordings, **counts.splits}
    for name, part in tallies.items():
        if part.kept + part.excluded + part.dropped != part.found:
            yield f"the counts of {name} do not add up"
    decisions = sum(outcome.count for outcome in counts.decisions)
    if (rows := row_count(folder / record.table("manifest"))) != decisions:
        yield f"the manifest has {rows} rows, but {RECORD} counts {decisions} decisions"


def _stored(folder: Path, record: BuildRecord, expected: dict[str, int]) -> Iterator[str]:
    """Match each signal row with its row in the trials table, and remove that from `expected`."""
    columns = ["id", "subject", *(["label", "label_name"] if record.labels else [])]
    numbers = {label: number for number, label in enumerate(record.labels)}
    for split in record.configs["default"].keys() | record.configs["unpruned"].keys():
        kept = set(record.configs["default"].get(split, ()))
        names = record.configs["unpruned"].get(split, [])
        for name in sorted(kept - set(names)):
            yield f"{name} is in default but not in unpruned"
        for name in names:
            status = "kept" if name in kept else "excluded"
            for row in read_rows(folder / name, columns):
                label = row.get("label_name")
                if expected.pop(row["id"], 0) != hash((row["subject"], split, status, label)):
                    yield f"{name} holds {row['id']} as {status}, but the trials table disagrees"
                if record.labels and numbers.get(str(label)) != row["label"]:
                    yield f"{name} gives {row['id']} a label that is not its label_name"
    for id, stored in expected.items():
        if stored:
            yield f"{id} is listed as stored, but no file holds it"
