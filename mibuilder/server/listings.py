"""Read a folder's record: its list of files, and the facts that the catalogue shows."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from mibuilder.core.errors import InputError
from mibuilder.core.formatting import counted
from mibuilder.core.vocabulary.licences import Terms, terms_of
from mibuilder.decoding.checkpoint import CONFIG, WEIGHTS, Config, read_config, rows_sha256
from mibuilder.report.rows import briefs_of_trials, row_facts
from mibuilder.server.disk import Missing, Unservable, is_plain, opened, read_whole
from mibuilder.store.record import (
    CARD,
    RECORD,
    RELEASE,
    BuildRecord,
    ReleaseRecord,
    SourceCredit,
    read_record,
    read_release,
)

RECORDS = {RECORD: "dataset", RELEASE: "dataset", CONFIG: "model"}
"""The file that marks each kind of folder, and the Hub's name for that kind."""


@dataclass(frozen=True)
class RepoFacts:
    record: str
    version: str
    rows_sha256: str
    """A hash of the dataset's kept rows; for a checkpoint, those of its training dataset."""
    description: str
    sources: Sequence[SourceCredit]
    subjects: int
    rows: int
    row_kind: str
    classes: Sequence[str]
    channels: Sequence[str]
    shape: str
    files: dict[str, str]
    """The SHA-256 of each file."""
    signal: Sequence[str] = ()
    """The rows' band, window and unit."""
    tested: int = 0
    """How many test subjects a checkpoint's accuracy covers, omitting any an ancestor saw."""
    accuracy: float | None = None
    chance: float | None = None

    @property
    def tag(self) -> str:
        return f"v{self.version}" if self.version else ""

    @property
    def is_signal_free(self) -> bool:
        return self.record == RELEASE

    @property
    def is_simulated(self) -> bool:
        return any(source.simulated for source in self.sources)

    @property
    def licences(self) -> list[Terms]:
        return list(dict.fromkeys(terms_of(source.license) for source in self.sources))


def is_foreign(root: Path, id: str, record: str) -> bool:
    """Return whether a folder with a file such as `config.json` was written by another program.

    The card's tag is read first: it is quicker, and identifies a folder whose record is damaged.
    """
    for name, mark in ((CARD, b"\n- mibuilder\n"), (record, b'"mibuilder"')):
        try:
            with opened(root, f"{id}/{name}") as descriptor:
                if mark in read_whole(descriptor):
                    return False
        except Missing:
            continue
        except Unservable:
            if name == record:
                return False
    return True


def read_listing(root: Path, id: str, record: str) -> RepoFacts:
    """Read a folder's facts without opening large files. Raise InputError if it is damaged."""
    folder = root / id
    try:
        if record == CONFIG:
            listing = _of_checkpoint(read_config(folder))
        else:
            read = read_release if record == RELEASE else read_record
            listing = _of_dataset(record, read(folder))
    except OSError as error:
        raise InputError(f"{record} cannot be read ({error.strerror}).") from error
    files = listing.files | {record: _sha256(root, id, record)}
    for name, sha256 in files.items():
        if not is_plain(name) or len(sha256) != 64 or sha256.strip("0123456789abcdef"):
            raise InputError(
                f"{record} has an invalid path or hash for {name!r}. Build the folder again."
            )
    if CARD not in files:
        raise InputError(f"{record} does not list {CARD}. Build the folder again.")
    return replace(listing, files=dict(sorted(files.items())))


def _sha256(root: Path, id: str, name: str) -> str:
    try:
        with opened(root, f"{id}/{name}") as descriptor:
            return hashlib.sha256(read_whole(descriptor)).hexdigest()
    except Unservable as error:
        raise InputError(f"{name} {error}. Restore it.") from error


def _of_dataset(name: str, record: BuildRecord) -> RepoFacts:
    titles = ", ".join(dict.fromkeys(source.title for source in record.sources))
    return RepoFacts(
        record=name,
        version=str(record.recipe.get("version", "")),
        rows_sha256=rows_sha256(
            record.built if isinstance(record, ReleaseRecord) else record.parquet_hashes
        ),
        description=str(record.recipe.get("description") or titles),
        sources=record.sources,
        subjects=sum(tally.subjects for tally in record.counts.splits.values()),
        rows=record.counts.kept,
        row_kind=record.kind,
        classes=record.labels,
        channels=record.channels,
        shape=_shape(record.channels, record.samples, record.rate),
        signal=[fact.brief for fact in row_facts(record) if fact.name != "Rate"],
        files=record.outputs,
    )


def _of_checkpoint(config: Config) -> RepoFacts:
    dataset = config.dataset
    seen = config.seen_before
    tested = [s for s in config.scores if s.split == "test" and s.subject not in seen]
    trials = sum(score.trials for score in tested)
    return RepoFacts(
        record=CONFIG,
        version=dataset.version,
        rows_sha256=dataset.rows_sha256,
        description=f"{config.model}, trained on {dataset.name} {dataset.version}",
        sources=config.all_sources,
        subjects=len(dataset.subjects),
        rows=dataset.trials,
        row_kind="trials",
        classes=config.classes,
        channels=config.channels,
        shape=_shape(config.channels, config.samples, config.rate),
        signal=_signal_of(config),
        tested=len(tested),
        accuracy=sum(score.correct for score in tested) / trials if trials else None,
        chance=sum(score.chance * score.trials for score in tested) / trials if trials else None,
        files={WEIGHTS: config.weights_sha256, CARD: config.card_sha256},
    )


def _signal_of(config: Config) -> list[str]:
    try:
        return briefs_of_trials(
            config.recipe, config.samples, config.rate, config.band, config.unit
        )
    except (AttributeError, KeyError, TypeError, ZeroDivisionError) as error:
        raise InputError(f"{CONFIG} has a damaged recipe or rate. Train it again.") from error


def _shape(channels: Sequence[str], samples: int, rate: float) -> str:
    length = f"{samples / rate:g} s at {rate:g} Hz" if rate else counted(samples, "sample")
    return f"{counted(len(channels), 'channel')}, {length}"
