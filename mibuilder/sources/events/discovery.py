"""Finding the tables of events that belong to a recording."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from itertools import product
from pathlib import Path

from mibuilder.formats.siblings import folded_name
from mibuilder.sources.events.columns import is_event_table
from mibuilder.sources.events.settings import FIELD

_TEXT = (".tsv", ".csv", ".txt")
_ENDINGS = tuple(f"{joint}events{suffix}" for joint in "_.-" for suffix in _TEXT)


def _stem_of(recording: str) -> str:
    return re.sub(r"(?i)\.[^.]*(?:\.gz)?$", "", recording.rpartition("/")[2])


def stems_of(recording: str) -> list[str]:
    """Return the stems that a recording's tables may have: `x_events.csv` fits `x_eeg.edf` too."""
    stem = _stem_of(recording)
    return list(dict.fromkeys([stem, re.sub(r"(?i)[_-](?:eeg|raw)$", "", stem)]))


def is_named_as_events(name: str) -> bool:
    return folded_name(name).endswith(_ENDINGS)


def filled(table: str, recording: str, fields: Mapping[str, str]) -> str:
    """Fill in a table's path with the recording's fields. Unknown fields are left as they are."""
    values = {"stem": _stem_of(recording), **fields}
    return FIELD.sub(lambda field: values.get(field[1], field[0]), table)


def unnamed_fields(table: str, recording: str, fields: Mapping[str, str]) -> dict[str, str]:
    """Return the fields missing from a table's path. Recordings differing in these share it."""
    named = FIELD.findall(table)
    values = {} if "stem" in named else {"stem": _stem_of(recording), **fields}
    return {field: value for field, value in values.items() if field not in named}


class TableFinder:
    """Finds tables below `root`, ignoring letter case. Paths are relative to it and use `/`."""

    def __init__(self, root: Path, names_in: Callable[[str], Iterable[str]] | None = None) -> None:
        self._root = root
        self._names_in = names_in or self._on_disk
        self._folders: dict[str, dict[str, list[str]]] = {}

    def conventional(self, recording: str, is_expected: bool = False) -> list[str]:
        """Return the tables named after the recording. With `is_expected`, accept any columns."""
        folder, stems = recording[: recording.rfind("/") + 1], stems_of(recording)
        found = [t for s in stems for ending in _ENDINGS for t in self._like(folder, s + ending)]
        if not recording.lower().endswith(_TEXT):
            # A table with the recording's own name could also be a signal export or a
            # questionnaire.
            alike = [t for suffix in _TEXT[:2] for t in self._like(folder, stems[0] + suffix)]
            found += [table for table in alike if is_event_table(self._root / table)]
            return found or (alike if is_expected else [])
        return found

    def named(self, table: str, recording: str, fields: Mapping[str, str]) -> list[str]:
        """Return the matches of `table`, from the recording's folder or else from the root."""
        # Before a `*`, the shorter stem of `run1_eeg` would match the table of `run10`.
        stems = stems_of(recording)[: 1 if "*" in table else None]
        paths = [filled(table, recording, {**fields, "stem": stem}) for stem in stems]
        for folder, path in product((recording[: recording.rfind("/") + 1], ""), paths):
            if found := [name for name in self._below(folder, path) if name != recording]:
                return found
        return []

    def _below(self, folder: str, path: str) -> list[str]:
        name, _, rest = path.partition("/")
        found = self._like(folder, name)
        return [t for sub in found for t in self._below(f"{sub}/", rest)] if rest else found

    def _like(self, folder: str, name: str) -> list[str]:
        if folder not in self._folders:
            self._folders[folder] = defaultdict(list)
            for other in sorted(self._names_in(folder)):
                self._folders[folder][folded_name(other)].append(other)
        index = self._folders[folder]
        if "*" in name:
            wild = re.compile(".*".join(map(re.escape, re.split(r"\*+", folded_name(name)))))
            return [
                folder + n for key, names in index.items() if wild.fullmatch(key) for n in names
            ]
        names = index.get(folded_name(name), [])
        return [folder + other for other in ([name] if name in names else names)]

    def _on_disk(self, folder: str) -> list[str]:
        place = self._root / folder
        names = (item.name for item in place.iterdir()) if place.is_dir() else ()
        return [name for name in names if not name.startswith(".")]


def names_among(files: Iterable[str]) -> Callable[[str], set[str]]:
    """Return a function that lists a folder as if it contained only these files."""
    kept = tuple(files)
    return lambda folder: {f[len(folder) :].split("/")[0] for f in kept if f.startswith(folder)}
