"""Finding the release that `--replay` names: a folder or a repository, with signals or without."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from mibuilder.core.errors import InputError
from mibuilder.core.files import expanded, sha256_of_file
from mibuilder.core.records import Origin
from mibuilder.replay.encryption import unlock
from mibuilder.replay.subject_records import Decided, Files, provenance_of, read_decided
from mibuilder.store.hub_files import hub_file
from mibuilder.store.record import (
    LOCKED,
    RECORD,
    RELEASE,
    TABLES,
    BuildRecord,
    ReleaseRecord,
    is_release,
    read_record,
    read_release,
)

_REPOSITORY = re.compile(r"(\w[\w.-]*/\w[\w.-]*)(?:@([\w.+/-]+))?")


@dataclass(frozen=True)
class Release:
    folder: Path
    """The folder with the release's decisions. It may lack the signals."""
    record: BuildRecord

    @property
    def title(self) -> str:
        return f"{self.record.recipe['name']} {self.record.recipe['version']}"

    @property
    def hashed_sources(self) -> list[str]:
        return self.record.hashed_sources if isinstance(self.record, ReleaseRecord) else []

    @property
    def built(self) -> dict[str, str]:
        """The hashes of the dataset's Parquet files."""
        if isinstance(self.record, ReleaseRecord):
            return self.record.built
        return self.record.parquet_hashes

    @property
    def needed(self) -> list[str]:
        return [LOCKED] if self.hashed_sources else [self.record.table(name) for name in TABLES]

    def decided(self, held: Iterable[tuple[Origin, Files]]) -> Decided:
        """Return the decisions; of a hashed release, only those that these files can decrypt."""
        if self.hashed_sources:
            return unlock(self.folder / LOCKED, self.record.recipe, held)
        return read_decided(self.folder, self.record)


def is_repository(name: str) -> bool:
    return bool(_REPOSITORY.fullmatch(name))


def open_release(name: str, on_hub: bool = False) -> Release:
    path, repository = expanded(name), _REPOSITORY.fullmatch(name)
    if repository and (on_hub or not path.exists()):
        release = _fetched(repository[1], repository[2])
    elif path.is_dir() and (is_release(path) or (path / RECORD).is_file()):
        release = _read(path)
    else:
        what = f"holds neither {RELEASE} nor {RECORD}" if path.is_dir() else "is not a folder"
        raise InputError(
            f"--replay {name} {what}. Name the folder of a release or a dataset, or "
            "ORG/NAME[@revision] on the Hub."
        )
    provenance_of(release.record)
    for file in release.needed:
        path = release.folder / file
        if not path.is_file() or sha256_of_file(path) != release.record.outputs.get(file):
            raise InputError(f"{file} of {name} is missing or damaged. Download the release again.")
    return release


def _read(folder: Path) -> Release:
    return Release(folder, read_release(folder) if is_release(folder) else read_record(folder))


def _fetched(repository: str, revision: str | None) -> Release:
    try:
        record = hub_file(repository, RELEASE, revision, "dataset")
    except InputError:
        record = hub_file(repository, RECORD, revision, "dataset")
    release = _read(record.parent)
    for file in release.needed:
        # A snapshot's folder is named for its commit, so all files come from the same one.
        hub_file(repository, file, record.parent.name, "dataset")
    return release
