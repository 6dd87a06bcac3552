"""Choosing which shards to merge, naming the results, and listing them in the record and card."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count, groupby
from pathlib import Path

import pyarrow.parquet as pq

from mibuilder.core.files import sha256_of_json
from mibuilder.core.progress import Progress, counter
from mibuilder.hub.bundle import Bundle, changed, with_card_hash
from mibuilder.hub.merging.joined import ChangedFile, Joined, join
from mibuilder.store.front_matter import needs_patterns, with_configs
from mibuilder.store.record import CARD, RECORD, read_record
from mibuilder.store.writer import FILES_PER_FOLDER

SHARD_BYTES = 100_000_000
"""Merged files are two to five times this size, and usually three. The last may be smaller."""


def merged(bundle: Bundle, scratch: Path, progress: Progress | None) -> Bundle:
    """Merge the shards of a dataset that has too many to list. Return other bundles unchanged."""
    if bundle.record != RECORD:
        return bundle
    record = read_record(bundle.paths[RECORD].parent)
    if record.merged or not needs_patterns(record.configs["unpruned"]):
        return bundle
    (scratch := scratch / "merged").mkdir()
    shards = {name for names in record.configs["unpruned"].values() for name in names}
    advance = counter(progress, "Merging shards", len(shards))
    endings = (scratch / f"ending-{number}" for number in count())
    files: dict[str, Joined] = {}
    record.merged = {}

    def merge(stem: str, names: Sequence[str]) -> list[str]:
        parts = []
        for group in _groups(bundle, names):
            hashes = {name: record.outputs.pop(name) for name in group}
            joined = join({bundle.paths[name]: sha for name, sha in hashes.items()}, next(endings))
            parts.append((hashes, joined))
            for _ in group:
                advance()
        own = _names(stem, [joined.sha256 for _, joined in parts])
        for name, (hashes, joined) in zip(own, parts, strict=True):
            files[name], record.merged[name], record.outputs[name] = joined, hashes, joined.sha256
        return own

    default, unpruned = record.configs["default"], record.configs["unpruned"]
    try:
        for split, names in unpruned.items():
            kept = set(default.get(split, ()))
            unpruned[split] = merge(f"data/{split}", default.get(split, ()))
            if kept:
                default[split] = [*unpruned[split]]
            unpruned[split] += merge(f"excluded/{split}", [n for n in names if n not in kept])
    except (FileNotFoundError, ChangedFile) as error:
        raise changed(bundle.folder) from error
    paths = {name: path for name, path in bundle.paths.items() if name not in shards}
    card = with_configs(paths[CARD].read_bytes().decode(), record)
    paths[CARD] = scratch / CARD
    paths[CARD].write_bytes(card.encode())
    result = with_card_hash(bundle.folder, record, RECORD, paths, scratch, bundle.notes)
    return replace(result, merged=files)


def _groups(bundle: Bundle, names: Sequence[str]) -> Iterator[list[str]]:
    """Yield the shards in order, in groups that each become one file.

    A shard's own hash decides whether a group ends with it. So if a later version changes one
    subject, most other groups stay the same, and their files need not be uploaded again.
    """
    for _, alike in groupby(names, lambda name: _kind(bundle.paths[name])):
        group: list[str] = []
        total = 0
        for name in alike:
            size = bundle.size(name)
            if group and total + size > 5 * SHARD_BYTES:
                yield group
                group, total = [], 0
            group.append(name)
            total += size
            if total >= 2 * SHARD_BYTES and int(bundle.hashes[name], 16) % SHARD_BYTES < size:
                yield group
                group, total = [], 0
        if group:
            yield group


def _kind(path: Path) -> tuple[object, ...]:
    """Return what shards must share to be merged. That includes the source, for its licence."""
    with pq.ParquetFile(path) as file:
        source = file.read_row_group(0, ["source"], use_threads=False)["source"][0].as_py()
        return source, file.metadata.created_by, file.metadata.metadata, file.schema


def _names(stem: str, hashes: Sequence[str]) -> list[str]:
    """Name the merged files. A hash in the folder's name keeps other releases from matching.

    The numbers keep the rows' order, since `datasets` sorts what a pattern matches.
    """
    folder = f"{stem}-{sha256_of_json(list(hashes))[:16]}"
    return [
        f"{folder}-{number // FILES_PER_FOLDER}/{number:05}-{sha256[:16]}.parquet"
        for number, sha256 in enumerate(hashes)
    ]
