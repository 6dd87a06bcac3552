"""The recordings that a pattern finds in a folder, each with the files that belong to it."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from mibuilder.core.errors import SettingError, some
from mibuilder.formats.readers import companions
from mibuilder.sources.base import Entry, Listing
from mibuilder.sources.events.columns import holds_signal
from mibuilder.sources.events.discovery import TableFinder, is_named_as_events
from mibuilder.sources.local.pattern import compile_pattern, walk

FindTables = Callable[[TableFinder, str, Mapping[str, str]], list[str]]
_IN_PARTS = re.compile(r"(?i)\.(?:fif|np[yz]$|mat$)")


def list_folder(root: Path, pattern: str, find_tables: FindTables, reads_tables: bool) -> Listing:
    """Return an entry for each match. Event tables are never entries, even if they are not read."""
    expression, finder = compile_pattern(pattern), TableFinder(root)
    entries, others, all_tables = [], set(), set()
    for folder, names in walk(root):
        for name in names:
            match = expression.fullmatch(unicodedata.normalize("NFC", folder + name))
            if not match or (is_named_as_events(name) and not holds_signal(root / folder / name)):
                others.add(folder + name)
                continue
            fields = _place(match)
            files = tuple(folder + file for file in [name, *_parts(root / folder / name, names)])
            entry = Entry(fields["subject"], fields["session"], fields["run"], files)
            if reads_tables or _may_match_tables(pattern):
                tables = find_tables(finder, folder + name, match.groupdict())
                all_tables.update(tables)
                if reads_tables:
                    entry = replace(entry, files=tuple(dict.fromkeys([*files, *tables])))
            entries.append(entry)
    others |= all_tables
    entries = [entry for entry in entries if entry.files[0] not in all_tables]
    if not entries:
        found = f"Its files are {some(sorted(others), 5)}" if others else "It holds no files"
        raise SettingError("pattern", f"'{pattern}' matches nothing in {root}. {found}.")
    # A split FIF file's later parts and an array's label file may match too, but are read with
    # their main file.
    parts = {file for entry in entries for file in entry.files[1:]}
    entries = [e for e in entries if not (e.files[0] in parts and _IN_PARTS.search(e.files[0]))]
    _refuse_clashes(entries)
    return Listing(entries, len(others - parts))


def place_of(path: Path, pattern: str) -> tuple[Path, str, dict[str, str]]:
    """Match the end of the pattern to a file in any folder. Return its root, path and fields."""
    path, parts = path.absolute(), pattern.replace("\\", "/").removeprefix("./").split("/")
    for depth in range(min(len(parts), len(path.parents)), 0, -1):
        root = path.parents[depth - 1]
        relative, tail = path.relative_to(root).as_posix(), "/".join(parts[-depth:])
        if match := compile_pattern(tail).fullmatch(unicodedata.normalize("NFC", relative)):
            return root, relative, match.groupdict()
    return path.parent, path.name, {}


def _place(match: re.Match[str]) -> dict[str, str]:
    """Return the subject, session and run. For trials, or one subject, the path is the run."""
    fields = match.groupdict()
    if "label" in fields and "run" in fields:  # each class may count its trials from 1
        fields["run"] += f"_{fields['label']}"
    path = re.sub(r"\.\w+(\.gz)?$", "", match.string).replace("/", "_")
    run = "0" if "subject" in fields and "label" not in fields else path
    return {"subject": "0", "session": "0", "run": run} | fields


def _may_match_tables(pattern: str) -> bool:
    return pattern.lower().endswith(("*", "}", "sv", "txt"))


def _parts(path: Path, siblings: set[str]) -> list[str]:
    if path.is_dir():
        return sorted(f"{path.name}/{folder}{n}" for folder, names in walk(path) for n in names)
    return companions(path, siblings)


def _refuse_clashes(entries: Sequence[Entry]) -> None:
    seen: dict[tuple[str, str, str], Entry] = {}
    for entry in sorted(entries, key=lambda entry: entry.files):
        first = seen.setdefault((entry.subject, entry.session, entry.run), entry)
        if first is not entry:
            raise SettingError(
                "pattern",
                f"gives {first.files[0]} and {entry.files[0]} the same subject, session and run. "
                "Put {run} or {session} where their names differ.",
            )
