"""Finding the files that mibuilder wrote into a cache.

A file's name alone never counts as proof, so that clearing a cache cannot delete a user's files.
"""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

from mibuilder.core.scratch import abandoned, is_scratch
from mibuilder.core.unit.cleaned import FILES, INDEX, CleanedUnit
from mibuilder.pipeline.cache.store import NOTE, USES, Cache
from mibuilder.sources.download.records import FOLDER, Receipts, lock_of, partial_of

Kind = Literal["cleaned", "downloads", "training", "hashes", "leftovers"]
_KEY = re.compile(r"[0-9a-f]{64}")
_SHORT_KEY = re.compile(r"[0-9a-f]{32}(\.[0-9a-f]{8})?")
_STATE = re.compile(r"[0-9a-f]{32}\.safetensors")


class Item(NamedTuple):
    """The files of one unit, download or training run, in the order in which to delete them."""

    kind: Kind
    source: str
    files: list[Path]
    counts: bool = True
    """False for lock files and download records, which are not counted as items of their own."""
    code: Sequence[Any] = ()
    """For a cleaned unit, the fields of the `Code` that cleaned it."""


def survey(cache: Cache) -> Iterator[Item]:
    yield from _units(cache.root / "units")
    yield from _downloads(cache.downloads)
    yield from _trainings(cache.root / "training")
    yield from _notes(cache.root / "hashes")
    yield from _leftovers(cache.root / "scratch", *USES)


def _units(folder: Path) -> Iterator[Item]:
    for group in _folders(folder):
        for entry in _folders(group):
            if _KEY.fullmatch(entry.name) and entry.name[:2] == group.name:
                yield from _unit(entry)


def _unit(entry: Path) -> Iterator[Item]:
    # The index is deleted last, so that a half-deleted unit is still recognised.
    files = sorted(_files(entry), key=lambda path: path.name == INDEX)
    try:
        unit = CleanedUnit.open(entry)
    except (OSError, ValueError, TypeError):
        ours = [path for path in files if path.name in FILES]
        if len(ours) > 1:
            yield Item("leftovers", "", ours)
    else:
        ours = [path for path in files if path.name in (*unit.hashes, INDEX)]
        yield Item("cleaned", unit.source, ours, code=unit.code)


def _downloads(folder: Path) -> Iterator[Item]:
    for parent, folders, _ in os.walk(folder):
        if FOLDER in folders:
            yield from _downloads_of(Receipts(Path(parent)))
        folders[:] = sorted(name for name in folders if not name.startswith("."))


def _downloads_of(receipts: Receipts) -> Iterator[Item]:
    home, source = receipts.home, ", ".join(receipts.sources())
    locks = set(home.glob(".*.lock"))
    for name in receipts.names():
        whole = [home / name] if receipts.hash_of(name) else []
        if files := list(filter(_is_file, [*whole, partial_of(home / name)])):
            yield Item("downloads", source, files)
        locks.add(lock_of(home / name))
    yield from _leftovers(home, ".unpacking-", ".moabb-")
    empty = [lock for lock in locks if _is_file(lock) and not lock.stat().st_size]
    yield Item("downloads", source, [*empty, *filter(_is_file, receipts.own_files())], False)


def _trainings(folder: Path) -> Iterator[Item]:
    for training in _folders(folder):
        if _KEY.fullmatch(training.name):
            if states := [path for path in _files(training) if _STATE.fullmatch(path.name)]:
                yield Item("training", "", states)
            yield from _leftovers(training, "writing-")


def _notes(folder: Path) -> Iterator[Item]:
    for path in _files(folder):
        if _SHORT_KEY.fullmatch(path.name):
            try:
                with path.open(encoding="latin-1") as file:
                    is_note = NOTE.match(file.read(200))
            except FileNotFoundError:
                continue  # a running build has renamed it
            if is_note:
                yield Item("hashes", "", [path])


def _leftovers(parent: Path, *prefixes: str) -> Iterator[Item]:
    """Yield the working folders of processes that were killed."""
    for folder in _folders(parent):
        if any(is_scratch(folder, prefix) for prefix in prefixes) and abandoned(folder):
            files = [Path(top, name) for top, _, names in os.walk(folder) for name in names]
            # The lock file marks the folder as ours, so it is deleted last.
            yield Item("leftovers", "", sorted(files, key=lambda path: path.suffix == ".lock"))


def _folders(parent: Path) -> list[Path]:
    return [path for path in _children(parent) if path.is_dir() and not path.is_symlink()]


def _files(parent: Path) -> list[Path]:
    return list(filter(_is_file, _children(parent)))


def _is_file(path: Path) -> bool:
    return path.is_file() and not path.is_symlink()


def _children(parent: Path) -> list[Path]:
    try:
        return sorted(parent.iterdir())
    except (FileNotFoundError, NotADirectoryError):
        return []
