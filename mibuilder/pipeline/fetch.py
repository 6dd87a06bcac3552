"""The fetching stage: download a plan's files and compute their checksums."""

import queue
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, TypeVar

from mibuilder.core.errors import InputError
from mibuilder.core.progress import Progress, counter
from mibuilder.core.records import Decision
from mibuilder.pipeline.cache.store import Cache, stamp
from mibuilder.pipeline.context import Context
from mibuilder.pipeline.destination import beside
from mibuilder.pipeline.downloads import Downloads
from mibuilder.pipeline.plan import Plan, make_plan
from mibuilder.sources.download.records import Receipts
from mibuilder.sources.local_copy import LocalCopy

T = TypeVar("T")
R = TypeVar("R")
_THREADS = 4


class Inputs(NamedTuple):
    hashes: dict[Path, str]
    stamps: dict[Path, str]
    decisions: list[Decision]


def fetch(plan: Plan, context: Context) -> tuple[Plan, Inputs]:
    plan = beside(_downloaded(plan, context.cache, context.progress), context.out)
    return plan, _hashed(plan, context.cache, context.progress)


def _downloaded(plan: Plan, cache: Cache, progress: Progress | None) -> Plan:
    """Download the missing and damaged files, and return an updated plan.

    The plan is made again after each round, because a downloaded index may list further files.
    """
    if _discard_damaged(plan, cache, progress):
        plan = _planned_again(plan, cache)
    for placed in plan.recipe.sources:
        with placed.blaming() as source:
            if own := next((d for d in plan.downloads if d.source is source), None):
                own.source.check_download()
    downloads = Downloads()
    while pending := downloads.pending(plan.downloads):
        in_threads(downloads.run, pending, counter(progress, "Downloading", len(pending)))
        plan = _planned_again(plan, cache)
    if plan.downloads:
        raise downloads.failure(plan.downloads)
    return plan


def _planned_again(plan: Plan, cache: Cache) -> Plan:
    return replace(make_plan(plan.recipe, cache.downloads), with_report=plan.with_report)


def _discard_damaged(plan: Plan, cache: Cache, progress: Progress | None) -> bool:
    """Delete the downloads whose hash has changed. Return whether a planned file is now missing."""
    awaited = {d.copy.home / file for d in plan.downloads for file in d.files}
    hashes = {path: sha for path, sha in _receipts(plan, cache) if path not in awaited}

    def is_lost(path: Path) -> bool:
        if not path.exists():
            return True  # the cache was cleared after the plan was made
        if not hashes[path] or cache.file_hash(path) == hashes[path]:
            return False
        if path.is_dir() and any(path.iterdir()):
            raise InputError(f"{path} should be a downloaded file but is a folder. Move it away.")
        cache.report_damage(path, "downloaded again")
        with suppress(FileNotFoundError):  # another build deleted it first
            path.rmdir() if path.is_dir() else path.unlink()
        return True

    advance = counter(progress, "Hashing", len(hashes)) if hashes else lambda: None
    return any(in_threads(is_lost, list(hashes), advance))


def _receipts(plan: Plan, cache: Cache) -> Iterator[tuple[Path, str]]:
    """Yield each downloaded file of the plan, with the hash recorded when it was downloaded."""
    for source in (placed.item for placed in plan.recipe.sources if placed.item.path is None):
        home = LocalCopy.cached(cache.downloads, source.name, source.facts).home
        for unit in (unit for unit in plan.units if unit.source is source):
            for file, path in unit.paths.items():
                if path == home / file:
                    yield path, Receipts(home).hash_of(file)


def _hashed(plan: Plan, cache: Cache, progress: Progress | None) -> Inputs:
    stamps = {path: stamp(path) for unit in plan.units for path in unit.paths.values()}
    paths = list(stamps)
    advance = counter(progress, "Hashing", len(paths))
    hashes = dict(zip(paths, in_threads(cache.file_hash, paths, advance), strict=True))
    decisions = [
        Decision("recording", unit.source.origin(entry), "flagged", "read", "checksum", detail)
        for unit in plan.units
        for entry in unit.entries
        for file in entry.files
        if not hashes[unit.paths[file]].startswith(unit.source.published_hash(file) or "")
        and (detail := f"{file} does not have its published SHA-256")
    ]
    return Inputs(hashes, stamps, decisions)


def in_threads(work: Callable[[T], R], items: Sequence[T], on_done: Callable[[], None]) -> list[R]:
    """Apply `work` to each item in threads, for work that waits on a disk or a server.

    `ThreadPoolExecutor` is not used because it waits for running calls at exit, so Ctrl-C would
    wait for a whole download.
    """
    waiting = list(enumerate(items))[::-1]
    finished: queue.SimpleQueue[tuple[int, R] | BaseException] = queue.SimpleQueue()

    def serve() -> None:
        while True:
            try:
                index, item = waiting.pop()
            except IndexError:
                return
            try:
                finished.put((index, work(item)))
            except BaseException as error:  # noqa: BLE001 - raised again below
                finished.put(error)
                return

    threads = [threading.Thread(target=serve, daemon=True) for _ in items[:_THREADS]]
    results = {}
    try:
        for thread in threads:
            thread.start()
        for _ in items:
            if isinstance(result := finished.get(), BaseException):
                raise result
            results[result[0]] = result[1]
            on_done()
    finally:
        waiting.clear()
    for thread in threads:
        thread.join()
    return [results[index] for index in range(len(items))]
