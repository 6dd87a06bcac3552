"""Which of a folder's files are recordings, told without opening more than a few of them."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from mibuilder.core.text import TextError
from mibuilder.drafting.names import suffix_of
from mibuilder.sources.electrodes import identify
from mibuilder.sources.event_finding import is_named_as_events
from mibuilder.sources.formats.event_columns import is_event_table
from mibuilder.sources.formats.opening import companions
from mibuilder.sources.formats.tables import sniff_layout
from mibuilder.sources.pattern import walk

_Content = Literal["eeg", "numbers", "other"]
_TABLES = (".csv", ".tsv")
_ALL_TABLES_OPENED = 500  # beyond this, a few speak for all of their name and size
_FEWEST_ROWS = 100
_NUMBER = re.compile(r"[-+]?\d*[.,]?\d+([eE][-+]?\d+)?")
_CHANNEL = re.compile(r"(?i)(eeg|exg|ch|chan|channel|electrode)[ _.-]?(channel)?[ _.-]?\d+\b")
# What MNE saves beside a recording, under the same extension.
_NO_SIGNAL = re.compile(r"(?i)[-_](ica|eve|cov|fwd|inv|trans|proj|src|bem|annot|ave)\.fif(\.gz)?$")


@dataclass
class Contents:
    """Paths relative to the folder."""

    recordings: list[str] = field(default_factory=list)
    clutter: list[str] = field(default_factory=list)
    """The other files that a pattern must keep clear of."""
    tables: list[str] = field(default_factory=list)
    """Those of the clutter that have a recording's extension, but seem to hold no EEG."""
    copies: list[str] = field(default_factory=list)
    """Those that are named as a recording in another format is."""


def look_through(root: Path) -> Contents:
    contents = Contents()
    tables: list[str] = []
    folders = dict(walk(root))
    builds = tuple(f for f, names in folders.items() if f and {"build.json", "README.md"} <= names)
    for folder, names in folders.items():
        mains = set() if folder.startswith(builds) else _main_files(root / folder, names)
        for name in names:
            if is_named_as_events(name):
                continue  # no pattern takes these for recordings
            kind = tables if name.lower().endswith(_TABLES) else contents.recordings
            (kind if name in mains else contents.clutter).append(folder + name)
    _sort_tables(root, sorted(tables), contents)
    _set_copies_aside(contents)
    contents.clutter = sorted([*contents.clutter, *contents.tables, *contents.copies])
    return contents


def event_tables(root: Path, contents: Contents) -> str | None:
    """Return the name, such as `{stem}_log.csv`, of the tables of events that most have."""
    stems = {file.removesuffix(suffix_of(file)) for file in contents.recordings}
    endings = defaultdict(list)
    for table in (file for file in contents.clutter if file.lower().endswith((*_TABLES, ".txt"))):
        joints = reversed([joint.start() for joint in re.finditer(r"[-_ .]", table)])
        if at := next((at for at in joints if table[:at] in stems), None):
            endings[table[at:]].append(table)
    for ending, found in sorted(endings.items(), key=lambda item: -len(item[1])):
        is_usual = 2 * len(found) >= len(stems) and not re.search(r"[{}*\\]", ending)
        if is_usual and is_event_table(root / found[0]):
            return "{stem}" + ending
    return None


def _main_files(folder: Path, names: Collection[str]) -> set[str]:
    mains = {name for name in names if suffix_of(name) and not _NO_SIGNAL.search(name)}
    for name in sorted(name for name in mains if ".fif" in name.lower()):
        if name in mains and (folder / name).is_file():
            mains.difference_update(companions(folder / name, names))
    return mains


def _sort_tables(root: Path, tables: Sequence[str], contents: Contents) -> None:
    alike = defaultdict(list)
    for table in tables:
        alike[table if len(tables) <= _ALL_TABLES_OPENED else _kind(root, table)].append(table)
    found: dict[_Content, list[str]] = defaultdict(list)
    for group in alike.values():
        seen = {_content(root / table) for table in {group[0], group[len(group) // 2], group[-1]}}
        for table in group:
            found[next(iter(seen)) if len(seen) == 1 else _content(root / table)].append(table)
    # Beside recordings, a table of nameless numbers is a log or an accelerometer's.
    contents.recordings += found["eeg"]
    (contents.tables if contents.recordings else contents.recordings).extend(found["numbers"])
    contents.tables = sorted(contents.tables + found["other"])


def _kind(root: Path, table: str) -> str:
    last_word = re.findall(r"(?<=[-_ .])[^\W\d_]+", table.rpartition("/")[2])[-2:-1]
    size = (root / table).stat().st_size if (root / table).is_file() else 0
    return f"{last_word} {size.bit_length() // 2}"


def _content(path: Path) -> _Content:
    try:
        if not path.is_file() or is_event_table(path):
            return "other"
        layout = sniff_layout(path)
    except (TextError, OSError):
        return "other"  # the draft names the tables that it passes over
    channels = sum(bool(identify(name).name or _CHANNEL.match(name)) for name in layout.header)
    is_long = len(layout.rows) >= _FEWEST_ROWS or path.stat().st_size > 2**18
    if channels >= (1 if is_long else 3):
        return "eeg"
    numbers = [sum(bool(_NUMBER.fullmatch(cell.strip())) for cell in row) for row in layout.rows]
    return "numbers" if is_long and numbers and sorted(numbers)[len(numbers) // 2] else "other"


def _set_copies_aside(contents: Contents) -> None:
    """Keep one of `run1.vhdr` and `run1.set`, or its trials would all be there twice."""
    counts = Counter(suffix_of(file).lower() for file in contents.recordings)
    ranks = {suffix: (suffix in _TABLES, -count, suffix) for suffix, count in counts.items()}
    kept: dict[str, str] = {}
    for file in sorted(contents.recordings, key=lambda f: (ranks[suffix_of(f).lower()], f)):
        if kept.setdefault(file.removesuffix(suffix_of(file)), file) != file:
            contents.copies.append(file)
    contents.recordings = sorted(kept.values())
