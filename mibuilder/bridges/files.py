"""A dataset's files, in a folder or on the Hub."""

import os
import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Self

from mibuilder.core.errors import InputError, suggest
from mibuilder.core.files import expanded
from mibuilder.core.settings import PathLike
from mibuilder.store.hub_files import hub_file
from mibuilder.store.record import RECORD, TABLES, BuildRecord, read_record

ALL = "all"
_REPOSITORY = re.compile(r"(\w[\w.-]*/\w[\w.-]*)(?:@(.+))?")


@dataclass(frozen=True)
class DatasetFiles:
    name: str
    folder: Path
    record: BuildRecord
    repository: str | None
    """The name on the Hub, if any. `folder` is then in the Hub's cache, and may be incomplete."""

    @classmethod
    def open(cls, name: PathLike) -> Self:
        """Open a local folder of this name or else ask the Hub, as `load_dataset` does."""
        folder, on_hub = expanded(name), _REPOSITORY.fullmatch(os.fspath(name))
        if folder.exists() or not on_hub or not isinstance(name, str):
            return cls(os.fspath(name), folder.absolute(), read_record(folder), None)
        folder = hub_file(on_hub[1], RECORD, on_hub[2], "dataset").parent
        return cls(name, folder, read_record(folder), on_hub[1])

    @property
    def commit(self) -> str:
        """The commit that all files are fetched from. The Hub's cache names its folder so."""
        return self.folder.name

    def path(self, file: str) -> Path:
        if self.repository:
            return hub_file(self.repository, file, self.commit, "dataset")
        if not (path := self.folder / file).is_file():
            raise InputError(f"{path} is missing. Build the dataset again.")
        return path

    def stream(self, file: str) -> IO[bytes]:
        """Open a file without keeping a copy of it."""
        if not self.repository:
            return self.path(file).open("rb")
        from huggingface_hub import HfFileSystem

        place = f"datasets/{self.repository}@{self.commit}/{file}"
        opened: IO[bytes] = HfFileSystem().open(place, "rb")
        return opened

    def shards(self, config: str, split: str) -> list[str]:
        configs = [name for name in self.record.configs if name not in TABLES]
        if config not in configs:
            raise InputError(
                f"{self.name} has no config '{config}' with signals. {suggest(config, configs)}"
            )
        splits = self.record.configs[config]
        return [file for name in splits_named(split, splits, self.name) for file in splits[name]]


def splits_named(split: str, known: Collection[str], about: str) -> list[str]:
    if split in known:
        return [split]
    if split != ALL or not known:
        raise InputError(f"{about} has no split '{split}'. {suggest(split, [*known, ALL])}")
    return list(known)
