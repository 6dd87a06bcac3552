"""A dataset in a few lines, for the end of a build and for `inspect`."""

import glob
import json
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from mibuilder.core.decisions import UNLABELLED_EVENTS
from mibuilder.core.formatting import columns, counted
from mibuilder.core.shortcuts import REASON
from mibuilder.core.system import shell_word
from mibuilder.replay.verdict import replay_lines
from mibuilder.report.description import channels_in, shape_of, split_table, why_not_pruned
from mibuilder.report.rows import remarks, row_facts
from mibuilder.report.shortcuts import summary_lines
from mibuilder.store.record import BuildRecord, Outcome, ReleaseRecord, Replay, copy_options

# `load_dataset` treats these names as its built-in readers, even if such a folder exists.
_READERS = ("arrow", "csv", "eval", "hdf5", "json", "lance", "pandas", "parquet", "text", "xml")
_READERS_ENDINGS = ("folder", "webdataset")


@dataclass(frozen=True)
class Summary:
    """A dataset's counts of trials or windows, as returned by `build`, `inspect` and `verify`.

    Print it for the text that is shown at the end of a build.

    Attributes:
        path: The dataset folder.
        found: The number of trials or windows found in the recordings. It is the sum of `kept`,
            `excluded` and `dropped`.
        kept: The number in the `default` config.
        excluded: The number that curation removed. These are still in the `unpruned` config.
        dropped: The number with no stored signal, for example because a file was damaged.
        cleaned: The number of units of work (recordings, sessions or subjects) that this call
            cleaned, not counting those found in the cache.
        replay: How the build compares with the release that it replayed, or None if it is not a
            replay. See its `inputs_match` and `outputs_match`.
    """

    path: Path
    found: int
    kept: int
    excluded: int
    dropped: int
    cleaned: int = 0
    replay: Replay | None = field(default=None, hash=False)
    _text: str = field(default="", repr=False)

    def __str__(self) -> str:
        return self._text


def summary_of(
    path: Path, record: BuildRecord, cleaned: int = 0, changes: Sequence[str] = ()
) -> Summary:
    """Return a record's summary.

    `changes` are lines on how corrections to a source changed the dataset that this one replaced.
    """
    counts = record.counts
    numbers = counts.found, counts.kept, counts.excluded, counts.dropped
    text = "\n".join(_lines(path, record, changes))
    return Summary(path, *numbers, cleaned, record.replay, text)


def _lines(path: Path, record: BuildRecord, changes: Sequence[str]) -> list[str]:
    counts = record.counts
    simulated = " (simulated)" if any(source.simulated for source in record.sources) else ""
    lines = [
        f"{record.recipe['name']} {record.recipe['version']}{simulated}: {shape_of(record)}",
        f"{counted(counts.found, record.kind)} found in "
        f"{counted(counts.recordings.found, 'recording')} of "
        f"{counted(counts.subjects.found, 'subject')}: {counts.kept:,} kept, "
        f"{counts.excluded:,} excluded, {counts.dropped:,} dropped",
        "",
        *columns([[fact.name, fact.words] for fact in row_facts(record)]),
        "",
        *columns(split_table(record)),
    ]
    if counts.losses:
        rows = [[f"{loss.count:,}", loss.status, loss.step, loss.reason] for loss in counts.losses]
        lines += ["", *columns([[record.kind, "status", "step", "reason"], *rows])]
    notes = [_note(outcome) for outcome in counts.decisions if _is_news(outcome)]
    notes += [
        f"{one.where}: {one.detail}"
        + f" (and likewise for {one.count - 1} more sources)" * (one.count > 1)
        for one in counts.decisions
        if one.reason == UNLABELLED_EVENTS
    ]
    notes += filter(None, [why_not_pruned(record)])
    notes += summary_lines(record)
    if counts.ignored_files:
        notes.append(
            f"{counted(counts.ignored_files, 'file')} not used: not part of any recording chosen "
            "for this build"
        )
    if not counts.splits.get("train") or not counts.splits["train"].kept:
        notes.append("No subject is left in train. Set `splits: none`, or list the held-out ones")
    notes += remarks(record)
    lines += ["", *notes] if notes else []
    if changes:
        lines += [
            "",
            "This build replaces one that was made with a different version of its source's "
            "reader.",
        ]
        lines += changes
    if record.replay:
        lines += ["", *replay_lines(record.replay)]
    if isinstance(record, ReleaseRecord):
        command = f"mibuilder build {shell_word(path)} --replay {shell_word(path)}"
        command += copy_options(record)
        return [*lines, "", f"This release holds no signals. Build them with {command}"]
    return [*lines, "", loading_line(path, record.configs["default"])]


def _is_news(outcome: Outcome) -> bool:
    """Return whether to list an outcome. Kept items, lost rows and shortcuts are shown apart."""
    in_table = outcome.level in ("trial", "window") and outcome.action != "flagged"
    return outcome.action != "kept" and not in_table and outcome.reason != REASON


def _note(outcome: Outcome) -> str:
    example = outcome.where + (f": {outcome.detail}" if outcome.detail else "")
    such_as = "" if outcome.count == 1 else "e.g. "
    what = f"{counted(outcome.count, outcome.level)} {outcome.action} ({outcome.reason})"
    if outcome.level == "channel":
        what = f"{channels_in(outcome)} {outcome.action} ({outcome.reason})"
    return f"{what}, {such_as}{example}" if example else what


def loading_line(folder: Path, splits: Iterable[str]) -> str:
    real, given = folder.resolve().as_posix(), str(folder)
    if "::" in real or os.path.expandvars(real) != real:
        return "`datasets` cannot read a path that holds :: or $NAME. Move the folder to load it."
    # `load_dataset` treats the whole path as a glob pattern, and a name ending in .py as a script.
    if glob.escape(real) != real or given.endswith(".py") or given.startswith("~"):
        files = {split: f"{glob.escape(real)}/data/{split}*/*.parquet" for split in splits}
        return f'Load it with load_dataset("parquet", data_files={_literal(files)})'
    is_reader = given in _READERS or (given.isalpha() and given.endswith(_READERS_ENDINGS))
    return f"Load it with load_dataset({_literal(f'./{given}' if is_reader else given)})"


def _literal(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)
