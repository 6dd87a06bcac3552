"""What changed between two dataset folders."""

import hashlib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from mibuilder.core.errors import some
from mibuilder.core.formatting import counted
from mibuilder.store.corrections import corrections_since
from mibuilder.store.parquet import read_rows, read_signals
from mibuilder.store.record import BuildRecord


@dataclass(frozen=True)
class Difference:
    """The changes from one dataset to another, as returned by `diff`.

    Print it for a readable summary. It is falsy if the two datasets are identical.

    Attributes:
        settings: The `(old, new)` value of each recipe key, input file hash, version or data
            property that differs, under a dotted name such as `data.rate`.
        added: The ids of the rows that only the second dataset has.
        removed: The ids of the rows that only the first dataset has.
        changed: For each row id, the `(old, new)` value of each column that differs, among
            `source`, `status`, `reason`, `split` and `label_name`.
        signal_changed: The ids of the rows whose signal differs.
    """

    settings: dict[str, tuple[Any, Any]]
    added: list[str]
    removed: list[str]
    changed: dict[str, dict[str, tuple[Any, Any]]]
    signal_changed: list[str]
    _same_files: bool
    _corrections: Sequence[str] = ()

    def __bool__(self) -> bool:
        return not self._same_files

    def __str__(self) -> str:
        if not self:
            return "The two builds are identical."
        lines = list(self._corrections)
        for group in ("recipe", "data", "sources", "steps", "packages", "inputs"):
            keys = [key for key in self.settings if key.startswith(f"{group}.")]
            shown = keys[: 10 if group == "inputs" else 100]
            lines += [f"{key}: {_arrow(*self.settings[key])}" for key in shown]
            lines += [f"and {len(keys) - len(shown)} more {group}"] * (len(keys) > len(shown))
        for what, ids in (
            ("added", self.added),
            ("removed", self.removed),
            ("with a different signal", self.signal_changed),
        ):
            lines += [f"Rows {what}: {len(ids)} ({some(ids, 3)})"] * bool(ids)
        kinds = {
            id: ", ".join(f"{column} {_arrow(*pair)}" for column, pair in columns.items())
            for id, columns in self.changed.items()
        }
        for kind, count in Counter(kinds.values()).most_common():
            lines.append(
                f"Rows with {kind}: {count} ({some((i for i in kinds if kinds[i] == kind), 3)})"
            )
        if not (self.added or self.removed or self.changed or self.signal_changed):
            lines.append("The rows, their signals and their statuses are the same.")
        return "\n".join(lines)


def _arrow(before: Any, after: Any) -> str:
    def shown(value: Any) -> str:
        if isinstance(value, list):
            return f"[{some(map(str, value), 20)}]"
        return "none" if value in (None, "") else str(value)

    return f"{shown(before)} -> {shown(after)}"


class RowChanges(NamedTuple):
    added: list[str]
    removed: list[str]
    changed: dict[str, dict[str, tuple[Any, Any]]]
    signal_changed: list[str] | None
    """None if the signals were not compared."""
    sources: dict[str, str]
    """The source of each id."""

    def counts(self, source: str | None = None) -> str:
        """Describe how many rows changed in each way, for one source or for all."""
        kinds = {
            "with a different label": [id for id, c in self.changed.items() if "label_name" in c],
            "with a different signal": self.signal_changed or [],
            "with a different status": [id for id, c in self.changed.items() if "status" in c],
            "added": self.added,
            "removed": self.removed,
        }
        counts = (sum(source in (None, self.sources[id]) for id in ids) for ids in kinds.values())
        pairs = zip(counts, kinds, strict=True)
        return ", ".join(f"{counted(count, 'row')} {kind}" for count, kind in pairs if count)


def compare(first: Path, old: BuildRecord, second: Path, new: BuildRecord) -> Difference:
    # A step that only one build has is reported once, not once for each of its settings.
    steps = old.steps.keys() & new.steps.keys()
    was, now = _settings(old, steps), _settings(new, steps)
    rows = row_changes(first, old, second, new)
    return Difference(
        {k: (was.get(k), now.get(k)) for k in was | now if was.get(k) != now.get(k)},
        rows.added,
        rows.removed,
        rows.changed,
        rows.signal_changed or [],
        _same_files=old.outputs == new.outputs and was == now,
        _corrections=correction_lines(old, new, rows),
    )


def row_changes(
    first: Path, old: BuildRecord, second: Path, new: BuildRecord, signals: bool = True
) -> RowChanges:
    before, after = _rows(first, old), _rows(second, new)
    changed = {
        id: {c: (a, b) for c, a, b in zip(_COMPARED, before[id], row, strict=True) if a != b}
        for id, row in after.items()
        if before.get(id, row) != row
    }
    other_signals = None
    if signals:
        shared = set(old.outputs.values()) & set(new.outputs.values())
        hashes = dict(_signal_hashes(first, old, shared))
        ours = _signal_hashes(second, new, shared)
        other_signals = [id for id, sha in ours if hashes.get(id, sha) != sha]
    return RowChanges(
        [id for id in after if id not in before],
        [id for id in before if id not in after],
        changed,
        other_signals,
        {id: row[0] for id, row in (before | after).items()},
    )


def correction_lines(old: BuildRecord, new: BuildRecord, rows: RowChanges | None) -> list[str]:
    """Name each correction that only one build has, and what differs in that source's rows."""
    lines, others = [], {source.name: source for source in old.sources}
    for source in (source for source in new.sources if source.name in others):
        other = others[source.name]
        lacking = [f"Only the other build has this: {s}" for s in corrections_since(source, other)]
        if sentences := corrections_since(other, source) or lacking:
            lines += sentences
            if rows:
                counts = rows.counts(source.name) or "no row"
                if rows.signal_changed is None:
                    counts += ", as far as labels and statuses show; signals were not compared"
                lines.append(f"  What differs in {source.name}: {counts}")
    return lines


_COMPARED = ("source", "status", "reason", "split", "label_name")


def _rows(folder: Path, record: BuildRecord) -> dict[str, tuple[Any, ...]]:
    rows = read_rows(folder / record.table("trials"), ["id", *_COMPARED])
    return {row["id"]: tuple(row[column] for column in _COMPARED) for row in rows}


def _settings(record: BuildRecord, steps: set[str]) -> dict[str, Any]:
    data = record.model_dump(include=set("format kind channels rate samples unit labels".split()))
    recipe = dict(record.recipe)
    for stage in ("cleaning", "curation"):
        names = [next(iter(step)) for step in recipe[stage]]
        settings = {
            name if names.count(name) == 1 else f"{name}#{names[: i + 1].count(name)}": step[name]
            for i, (name, step) in enumerate(zip(names, recipe[stage], strict=True))
            if name in steps
        }
        recipe[stage] = {"steps": names, **settings}
    if "sources" in recipe:
        recipe["sources"] = dict(
            zip((s.name for s in record.sources), recipe["sources"], strict=True)
        )
    parts = record.model_dump(include={"packages", "inputs"})
    parts["steps"] = {name: version for name, version in record.steps.items() if name in steps}
    parts["sources"] = {source.name: {"version": source.version or 1} for source in record.sources}
    return dict(_flattened({"recipe": recipe, "data": data, **parts}, ""))


def _flattened(mapping: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in mapping.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _signal_hashes(
    folder: Path, record: BuildRecord, skip: set[str]
) -> Iterator[tuple[str, bytes]]:
    names = [name for names in record.configs["unpruned"].values() for name in names]
    files = (folder / name for name in names if record.outputs[name] not in skip)
    for signals, rows in read_signals(files, ["id"]):
        for id, signal in zip(rows["id"], signals, strict=True):
            yield id, hashlib.sha256(signal).digest()
