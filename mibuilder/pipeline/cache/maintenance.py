"""`mibuilder.list_cache` and `mibuilder.clear_cache`."""

import logging
import os
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache as remembered
from pathlib import Path
from typing import Any, get_args

from mibuilder.core.errors import InputError, explaining_system_faults
from mibuilder.core.formatting import columns, size
from mibuilder.core.settings import PathLike
from mibuilder.pipeline.cache.dependencies import Code
from mibuilder.pipeline.cache.store import Cache
from mibuilder.pipeline.cache.survey import Item, Kind, survey

_LOG = logging.getLogger(__name__)
_MEANINGS = {
    "cleaned": "cleaned recordings; a build can redo them",
    "downloads": "original files; cleared only with --downloads",
    "training": "saved progress of interrupted training runs",
    "hashes": "checksums, saved to avoid rereading files",
    "leftovers": "files of killed builds, and damaged entries",
}


@dataclass(frozen=True)
class CachePart:
    """The cache's contents of one kind and one source.

    Attributes:
        kind: `cleaned`, `downloads`, `training`, `hashes` or `leftovers`.
        source: The source's name. It is empty for the kinds that belong to no source.
        count: The number of items, such as cleaned units of work or downloaded files.
        bytes: Their total size.
        freed_bytes: The disk space that deleting them frees. It leaves out the files that are
            hard-linked into a dataset folder.
        stale_bytes: The size of the cleaned units that this installation can no longer use.
    """

    kind: Kind
    source: str
    count: int
    bytes: int
    freed_bytes: int
    stale_bytes: int = 0


@dataclass(frozen=True)
class CacheContents:
    """What is in a cache, or what was deleted from it. Print it for a readable table.

    Attributes:
        path: The cache folder.
        parts: One entry for each kind of content and each source, with its `kind`, `source`,
            `count`, `bytes`, `freed_bytes` and `stale_bytes`.
    """

    path: Path
    parts: tuple[CachePart, ...]
    _text: str

    def __str__(self) -> str:
        return self._text


def list_cache(cache: PathLike | None = None) -> CacheContents:
    """List what is in a cache, without changing it.

    Args:
        cache: The cache folder; by default the one that `build` uses.

    Returns:
        The size of the contents, by kind and source.
    """
    with explaining_system_faults("cache", "listing"):
        kept = _existing(cache)
        items, is_stale = list(survey(kept)), _stale_test()
        parts, stale = _parts(items, is_stale), _parts(filter(is_stale, items), is_stale)
    if not parts:
        return CacheContents(kept.root, (), f"{kept.root} holds nothing that mibuilder wrote.")
    downloads = sum(part.freed_bytes for part in parts if part.kind == "downloads")
    freed = sum(part.freed_bytes for part in parts)
    more = f", or {size(freed)} with --downloads" if downloads else ""
    lines = [
        f"{kept.root} holds {size(sum(part.bytes for part in parts))}.",
        "",
        *_table(parts),
        "",
        f"`mibuilder cache clear` frees {size(freed - downloads)}{more}.",
        *_shared(parts),
    ]
    if stale:
        lines.append(
            f"{size(sum(part.bytes for part in stale))} are stale: cleaned by another version of "
            "mibuilder or of its libraries. `mibuilder cache clear --stale` frees "
            f"{size(sum(part.freed_bytes for part in stale))}."
        )
    return CacheContents(kept.root, parts, "\n".join(lines))


def clear_cache(
    cache: PathLike | None = None, *, downloads: bool = False, stale: bool = False
) -> CacheContents:
    """Delete cleaned recordings, interrupted training runs and temporary files from a cache.

    Datasets and checkpoints are not affected, nor is any file that mibuilder did not write.

    Args:
        cache: The cache folder; by default the one that `build` uses.
        downloads: Delete the downloaded recordings too.
        stale: Delete only what was cleaned by another version of mibuilder or of its libraries.

    Returns:
        What was deleted.

    Raises:
        InputError: Both `downloads` and `stale` are given.
        BuildError: A build, an evaluation or a training run is using the cache. Nothing was
            deleted.
    """
    if stale and downloads:
        raise InputError(
            "--stale deletes only cleaned recordings, since downloads never go stale. Leave out "
            "--downloads to keep them, or --stale to delete everything."
        )
    with explaining_system_faults("dataset", "clearing"):
        kept, is_stale = _existing(cache), _stale_test()

        def to_delete() -> Iterator[Item]:
            if stale:
                return filter(is_stale, survey(kept))
            return (item for item in survey(kept) if downloads or item.kind != "downloads")

        parts: tuple[CachePart, ...] = ()
        if any(to_delete()):  # checked first, so that a wrongly named folder gets no lock file
            with kept.alone():
                items = list(to_delete())
                parts = _parts(items, lambda _: stale)
                _delete([file for item in items for file in item.files], kept.root)
        left = 0 if stale else _sizes(item for item in survey(kept) if item.kind == "downloads")[0]
    freed = size(sum(part.freed_bytes for part in parts))
    count = sum(part.count for part in parts)
    what = f"{count:,} stale unit{'s' * (count != 1)} from " if stale else ""
    lines = [f"Cleared {what}{kept.root}, which freed {freed}.", *_shared(parts)]
    if not parts:
        lines = [f"{kept.root} holds nothing {'stale' if stale else 'to clear'}."]
    if left:
        lines.append(f"{size(left)} of downloads are kept; --downloads deletes them too.")
    return CacheContents(kept.root, parts, "\n".join(lines))


def _existing(folder: PathLike | None) -> Cache:
    cache = Cache.at(folder)
    if not cache.root.is_dir() and (folder or cache.root.exists()):
        what = "is a file" if cache.root.exists() else "does not exist"
        raise InputError(f"{cache.root} {what}. Name the folder that builds were given as --cache.")
    return cache


def _stale_test() -> Callable[[Item], bool]:
    @remembered
    def is_usable(*code: Any) -> bool:
        try:
            return len(code) == len(Code._fields) and Code(*code).is_installed()
        except InputError as error:  # a plug-in fails to load, but the user may still fix it
            _LOG.warning(
                "%s Until it loads, the recordings it cleaned do not count as stale.", error
            )
            return True

    return lambda item: item.kind == "cleaned" and not is_usable(*item.code)


def _parts(items: Iterable[Item], is_stale: Callable[[Item], bool]) -> tuple[CachePart, ...]:
    groups: dict[tuple[Kind, str], list[Item]] = defaultdict(list)
    for item in items:
        groups[item.kind, item.source].append(item)
    order = sorted(groups, key=lambda key: (get_args(Kind).index(key[0]), key[1]))
    return tuple(
        CachePart(
            *key,
            sum(item.counts for item in groups[key]),
            *_sizes(groups[key]),
            _sizes(filter(is_stale, groups[key]))[0],
        )
        for key in order
    )


def _sizes(items: Iterable[Item]) -> tuple[int, int]:
    """Return the total size of these items, and the bytes that deleting them would free."""
    stats: dict[tuple[int, int], os.stat_result] = {}
    links = Counter[tuple[int, int]]()
    for file in (file for item in items for file in item.files):
        with suppress(FileNotFoundError):  # a running build has moved it
            stat = file.lstat()
            stats[stat.st_dev, stat.st_ino] = stat
            links[stat.st_dev, stat.st_ino] += 1
    freed = sum(stat.st_size for file, stat in stats.items() if links[file] >= stat.st_nlink)
    return sum(stat.st_size for stat in stats.values()), freed


def _delete(files: Sequence[Path], root: Path) -> None:
    for file in files:
        file.unlink(missing_ok=True)
    folders = {file.parent for file in files}
    folders |= {parent for folder in folders for parent in folder.parents}
    for folder in sorted((f for f in folders if root in f.parents), reverse=True):
        with suppress(OSError):  # only empty folders are removed
            folder.rmdir()


def _table(parts: Sequence[CachePart]) -> list[str]:
    rows = [
        [p.kind, p.source, size(p.bytes), size(p.freed_bytes), f"{p.count:,}", _MEANINGS[p.kind]]
        for p in parts
    ]
    return columns([["kind", "source", "size", "frees", "count", ""], *rows])


def _shared(parts: Sequence[CachePart]) -> list[str]:
    shared = sum(part.bytes - part.freed_bytes for part in parts)
    line = f"Another {size(shared)} stay on disk, because dataset folders link to the same files."
    return [line] if shared else []
