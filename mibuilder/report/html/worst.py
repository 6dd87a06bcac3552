"""Choosing the worst stored trials or windows, and reading only their signals."""

import heapq
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from mibuilder.core.arrays import Indices, Samples
from mibuilder.core.errors import BuildError
from mibuilder.core.formatting import counted
from mibuilder.report.html.large_tables import Group, number_columns, scan, values_of
from mibuilder.store.record import BuildRecord
from mibuilder.store.writer import file_stem

T = TypeVar("T")
R = TypeVar("R")
DRAWN = 12
MOST_SAMPLED_BYTES = 64_000_000
_THREADS = 2  # for decoding signals, once the workers have ended
_OF_CLEANING = {
    "amplitude_ratio": "the worst channel's peak-to-peak amplitude, as a multiple of the typical "
    "one",
    "peak_to_peak": "the largest peak-to-peak amplitude of any channel",
    "oha": "the share of large samples at the quality gate",
    "thv": "the share of time points at which the channels differ widely",
    "chv": "the share of channels that vary widely",
    "bad_ratio": "the share of bad channels",
    "components_removed": "the number of components that ICA removed",
}
_FACTS = ("id", "subject", "split", "label_name", "status", "reason")


class RankedRow(NamedTuple):
    """A row of `trials`."""

    id: str
    subject: str
    split: str
    label: str
    status: str
    reason: str
    score: float


class DrawnRow(NamedTuple):
    entry: RankedRow
    signal: Samples
    """(channels, samples)"""
    measured: list[bool]


class Worst(NamedTuple):
    rows: list[DrawnRow]
    score: str
    how: str


class _Ranking(NamedTuple):
    score: str
    direction: str
    meaning: str


def worst_rows(folder: Path, record: BuildRecord) -> Worst:
    trials = folder / record.table("trials")
    scores = set(number_columns(trials)) - set(record.columns)
    for ranking in (ranking for ranking in _rankings(record) if ranking.score in scores):
        entries, among = _ranked(trials, ranking)
        if entries:
            how = (
                f"The {len(entries)} with the {ranking.direction} {ranking.score} "
                f"({ranking.meaning}), of the {counted(among, record.kind)} that are stored and "
                "have this score."
            )
            return Worst(_read_all(folder, record, entries), ranking.score, how)
    entries, how = _largest(folder, record)
    return Worst(_read_all(folder, record, entries), "range", how)


def _rankings(record: BuildRecord) -> Iterator[_Ranking]:
    for step in reversed(record.recipe["curation"]):
        if (prune := step.get("prune")) and prune["score"] != "random":
            meaning = "the score by which the step prune ranks the training trials"
            yield _Ranking(prune["score"], prune["direction"], meaning)
    for score, meaning in _OF_CLEANING.items():
        yield _Ranking(score, "highest", meaning)


def _ranked(trials: Path, ranking: _Ranking) -> tuple[list[RankedRow], int]:
    """Return the worst rows and the number ranked. No rows are returned if all scores tie."""
    sign = -1 if ranking.direction == "highest" else 1
    worst: list[RankedRow] = []
    among, extremes = 0, set()
    for group in scan(trials):
        scores = group.numbers(ranking.score)
        rows = np.flatnonzero(~np.isnan(scores) & ~group.text("status").among("dropped"))
        if len(rows):
            among += len(rows)
            extremes |= {scores[rows].min(), scores[rows].max()}
            own = rows[np.argsort(sign * scores[rows], kind="stable")[:DRAWN]]
            both = [*worst, *_entries(group, own, scores[own].tolist())]
            worst = heapq.nsmallest(DRAWN, both, key=lambda entry: sign * entry.score)
    return worst if len(extremes) > 1 else [], among


def _entries(group: Group, rows: Indices, scores: Sequence[float]) -> list[RankedRow]:
    columns = [group.text(name).at(rows) for name in _FACTS]
    return [RankedRow(*row) for row in zip(*columns, scores, strict=True)]


def _largest(folder: Path, record: BuildRecord) -> tuple[list[RankedRow], str]:
    """Rank rows by peak-to-peak range. In a large dataset, read only the start of some files."""
    files = [name for names in record.configs["unpruned"].values() for name in names]
    stored = record.counts.kept + record.counts.excluded
    room = max(DRAWN, MOST_SAMPLED_BYTES // (4 * len(record.channels) * record.samples))
    if stored > room:
        spread = np.linspace(0, len(files) - 1, min(len(files), DRAWN)).round().astype(int)
        files, room = [files[i] for i in spread], room // len(spread)
    parts = _in_threads(lambda name: list(_ranges(folder / name, record, room)), files)
    ranges = dict(pair for part in parts for pair in part)
    wanted = heapq.nlargest(DRAWN, ranges, key=ranges.__getitem__)
    entries = []
    for group in scan(folder / record.table("trials")):
        rows = np.flatnonzero(group.text("id").among(*wanted))
        if len(rows):
            entries += _entries(group, rows, [ranges[id] for id in group.text("id").at(rows)])
    among = (
        f"all {counted(stored, record.kind)} that are stored"
        if len(ranges) == stored
        else f"a sample: {len(ranges):,} of the {counted(stored, record.kind)} that are stored, "
        f"from the start of {counted(len(files), 'file')} spread over the dataset"
    )
    how = (
        f"No step ranked the {record.kind}, so these are the {len(entries)} with the largest "
        f"range in any channel, of {among}."
    )
    return sorted(entries, key=lambda entry: -entry.score), how


def _ranges(path: Path, record: BuildRecord, most: int) -> Iterator[tuple[str, float]]:
    for group in scan(path):
        ids = group.text("id").at(np.arange(min(most, group.size)))
        ranges = np.ptp(_signals(group, record, len(ids)), axis=-1).max(axis=-1)
        yield from zip(ids, ranges.tolist(), strict=True)
        if not (most := most - len(ids)):
            return


def _read_all(folder: Path, record: BuildRecord, entries: Sequence[RankedRow]) -> list[DrawnRow]:
    """Read the entries' signals, opening each file once: a long recording has a large footer."""
    by_subject: dict[str, list[RankedRow]] = {}
    for entry in entries:
        by_subject.setdefault(entry.subject, []).append(entry)
    parts = _in_threads(partial(_read, folder, record), list(by_subject.values()))
    found = {stored.entry.id: stored for part in parts for stored in part}
    return [found[entry.id] for entry in entries]


def _in_threads(work: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """Map in threads, except for a single item: a new thread cannot reuse our freed memory."""
    if len(items) < _THREADS:
        return list(map(work, items))
    with ThreadPoolExecutor(_THREADS) as threads:
        return list(threads.map(work, items))


def _read(folder: Path, record: BuildRecord, entries: Sequence[RankedRow]) -> list[DrawnRow]:
    """Read one subject's entries. Decode only their row groups, up to the last row needed."""
    wanted, found = {entry.id: entry for entry in entries}, []
    stem = f"/{file_stem(entries[0].subject)}-"
    for name in (name for name in record.configs["unpruned"][entries[0].split] if stem in name):
        for group in scan(folder / name):
            rows = np.flatnonzero(group.text("id").among(*wanted))
            if not len(rows):
                continue
            signals, measured = _signals(group, record, int(rows[-1]) + 1), group.read("measured")
            for row, id in zip(rows.tolist(), group.text("id").at(rows), strict=True):
                found.append(DrawnRow(wanted.pop(id), signals[row].copy(), measured[row].as_py()))
            if not wanted:
                return found
    entry = next(iter(wanted.values()))
    raise BuildError(f"{entry.id} is listed as {entry.status}, but not stored. Please report this.")


def _signals(group: Group, record: BuildRecord, rows: int) -> Samples:
    """Return the signals of a group's first rows, as (rows, channels, samples)."""
    column = group.head("eeg", rows)
    lists = getattr(column, "storage", column)  # an extension type if `datasets` is imported
    values = values_of(lists.values.values, np.float32)
    return values.reshape(rows, len(record.channels), record.samples)
