"""Writing a dataset's Parquet files from the cleaned units, one subject at a time."""

import os
import re
import shutil
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mibuilder.core.errors import BuildError
from mibuilder.core.files import sha256_of_file
from mibuilder.core.records import Decision, Origin
from mibuilder.core.system import patiently
from mibuilder.core.unit.cleaned import SHARD, CleanedUnit
from mibuilder.store.accounts import Accounts, Exclusion, RowStatus, row_statuses
from mibuilder.store.columns import ALIGNMENT, MANIFEST, trial_features
from mibuilder.store.parquet import TableWriter, divide_rows, row_count
from mibuilder.store.record import ALIGNMENT_FILE, SPLITS, Counts

FILES_PER_FOLDER = 5000
_HASH_DIGITS = 16


@dataclass(frozen=True)
class Contents:
    """Everything that a dataset's tables are made from."""

    units: Sequence[CleanedUnit]
    splits: Mapping[str, str]
    classes: Sequence[str]
    columns: Sequence[str]
    decisions: Sequence[Decision]
    """The decisions of planning and curation. Those of cleaning are in the units."""
    exclusion: Exclusion
    trial_scores: Mapping[str, Mapping[str, float]]
    subject_scores: Mapping[str, Mapping[Origin, float]]
    ignored_files: int
    is_pool: bool = False


class Written(NamedTuple):
    counts: Counts
    configs: dict[str, dict[str, list[str]]]
    hashes: dict[str, str]


def write_tables(folder: Path, contents: Contents) -> Written:
    files = _Files(folder)
    accounts = Accounts(contents.classes, contents.ignored_files, contents.is_pool)
    cleaning_scores = {name for unit in contents.units for name in unit.score_names}
    scores = sorted({*cleaning_scores, *contents.trial_scores, *contents.subject_scores})
    with (
        TableWriter(folder / "trials", trial_features([*contents.columns, *scores])) as trials,
        TableWriter(folder / "manifest", MANIFEST) as manifest,
    ):

        def record(decisions: Sequence[Decision]) -> None:
            for decision in decisions:
                accounts.add_decision(decision)
                origin = {key: value or None for key, value in decision.origin._asdict().items()}
                manifest.add(decision._asdict() | origin)

        for (_, subject), units in groupby(contents.units, lambda u: (u.source, u.subject)):
            split = contents.splits[subject]
            for unit in units:
                ledger = unit.ledger()
                record(ledger.decisions)
                known = row_statuses(ledger, contents.exclusion)
                for found in known:
                    accounts.add_row(found, split)
                    trials.add(_trial_row(found, split, ledger.scores, contents))
                status = {found.row.id: found.status for found in known}
                files.add_shard(unit, split, [status[row.id] == "kept" for row in ledger.stored])
            record(accounts.close_subject())
        record(contents.decisions)

    configs = files.signal_configs()
    for name in ("trials", "manifest"):
        configs[name] = {"train": [files.name_by_hash(folder / name, name)]}
    if any(unit.aligned for unit in contents.units):
        _write_alignments(folder / ALIGNMENT_FILE, contents.units)
        files.hashes[ALIGNMENT_FILE] = sha256_of_file(folder / ALIGNMENT_FILE)
    return Written(accounts.counts(), configs, files.hashes)


def _trial_row(
    found: RowStatus, split: str, scores: Mapping[str, Mapping[str, float]], contents: Contents
) -> dict[str, object]:
    row, subject = found.row, found.row.origin.of_subject()
    return {
        "id": row.id,
        **row.origin._asdict(),
        "onset": row.onset,
        "label_name": row.label,
        "split": split,
        "status": found.status,
        "step": found.cause and found.cause.step,
        "reason": found.cause and found.cause.reason,
        **(row.columns or {}),
        **{name: values.get(row.id) for name, values in scores.items()},
        **{name: values.get(row.id) for name, values in contents.trial_scores.items()},
        **{name: values.get(subject) for name, values in contents.subject_scores.items()},
    }


def _write_alignments(path: Path, units: Sequence[CleanedUnit]) -> None:
    with TableWriter(path, ALIGNMENT) as table:
        for unit in units:
            if alignments := unit.alignments():
                origins, matrices, inverses = zip(*alignments, strict=True)
                rows = [{k: v or None for k, v in origin._asdict().items()} for origin in origins]
                table.add_group(rows, {"matrix": np.stack(matrices), "inverse": np.stack(inverses)})


def file_stem(subject: str) -> str:
    """Return what the names of a subject's signal files begin with."""
    return re.sub(r"[^A-Za-z0-9_-]", "_", subject)[:60]


class _Files:
    """Puts a content hash in each file's name, or `datasets` would serve stale cached rows."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._shards: dict[tuple[str, str], list[str]] = defaultdict(list)
        self.hashes: dict[str, str] = {}

    def add_shard(self, unit: CleanedUnit, split: str, kept: Sequence[bool]) -> None:
        if not kept:
            return
        shard, mask = unit.folder / SHARD, np.array(kept)
        if row_count(shard) != len(kept):
            raise BuildError(f"The counts do not add up in {shard}. Remove it and build again.")
        parts = {"data": mask.any(), "excluded": not mask.all()}
        new = {
            group: self._folder / f"new-{group}" for group, has_rows in parts.items() if has_rows
        }
        if len(new) == 1:
            _link(shard, *new.values())
        else:
            divide_rows(shard, mask, list(new.values()))
        for group, path in new.items():
            names = self._shards[group, split]
            block = f"-{len(names) // FILES_PER_FOLDER}" if len(names) >= FILES_PER_FOLDER else ""
            subject = file_stem(unit.subject)
            sha = unit.hashes[SHARD] if len(new) == 1 else None
            names.append(self.name_by_hash(path, f"{group}/{split}{block}/{subject}", sha))

    def name_by_hash(self, path: Path, stem: str, sha: str | None = None) -> str:
        sha = sha or sha256_of_file(path)
        name = f"{stem}-{sha[:_HASH_DIGITS]}.parquet"
        (self._folder / name).parent.mkdir(parents=True, exist_ok=True)
        patiently(path.rename, self._folder / name)
        self.hashes[name] = sha
        return name

    def signal_configs(self) -> dict[str, dict[str, list[str]]]:
        return {
            config: {
                split: names
                for split in SPLITS
                if (names := [name for group in groups for name in self._shards[group, split]])
            }
            for config, groups in (("default", ["data"]), ("unpruned", ["data", "excluded"]))
        }


def _link(source: Path, target: Path) -> None:
    try:
        os.link(source, target)
    except OSError:
        # The target is on another file system, or on one without hard links. Any other error will
        # make the copy fail too.
        shutil.copyfile(source, target)
