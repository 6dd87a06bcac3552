"""Which of a folder's files are recordings, told without opening more than a few of them."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from mibuilder.core.errors import BrokenRecording
from mibuilder.drafting.names import suffix_of
from mibuilder.sources.event_finding import is_named_as_events
from mibuilder.sources.formats.event_columns import is_event_table
from mibuilder.sources.formats.event_times import time_axis
from mibuilder.sources.formats.headset import TABLE_SUFFIXES
from mibuilder.sources.formats.headset_columns import is_recording
from mibuilder.sources.formats.opening import companions, open_file
from mibuilder.sources.pattern import walk

_ALL_OPENED = 200  # tables or copies; beyond this, three speak for all of their kind
_SAME_LENGTH = 1.5  # seconds; an export to EDF is padded to a whole record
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
    """Those with the name and the length of a recording in another format."""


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
            kind = tables if name.lower().endswith(TABLE_SUFFIXES) else contents.recordings
            (kind if name in mains else contents.clutter).append(folder + name)
    _sort_tables(root, sorted(tables), contents)
    _set_copies_aside(root, contents)
    contents.clutter = sorted([*contents.clutter, *contents.tables, *contents.copies])
    return contents


def event_tables(root: Path, contents: Contents) -> str | None:
    """Return the name, such as `{stem}_log.csv`, of the tables of events that most have."""
    stems = {file.removesuffix(suffix_of(file)) for file in contents.recordings}
    endings = defaultdict(list)
    for table in (file for file in contents.clutter if file.lower().endswith(TABLE_SUFFIXES)):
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
    found = _passing(tables, partial(_holds_eeg, root), partial(_kind, root))
    contents.recordings += found
    contents.tables = sorted(set(tables).difference(found))


def _passing(
    files: Sequence[str], test: Callable[[str], bool], kind: Callable[[str], str]
) -> list[str]:
    alike = defaultdict(list)
    for file in files:
        alike[file if len(files) <= _ALL_OPENED else kind(file)].append(file)
    passed: list[str] = []
    for group in alike.values():
        seen = set(map(test, {group[0], group[len(group) // 2], group[-1]}))
        if True in seen:
            passed += group if len(seen) == 1 else filter(test, group)
    return passed


def _kind(root: Path, table: str) -> str:
    last_word = re.findall(r"(?<=[-_ .])[^\W\d_]+", table.rpartition("/")[2])[-2:]
    size = (root / table).stat().st_size if (root / table).is_file() else 0
    return f"{last_word} {size.bit_length() // 2}"


def _holds_eeg(root: Path, table: str) -> bool:
    try:
        return (root / table).is_file() and is_recording(root / table)
    except OSError:
        return False  # the draft names the tables that it passes over


def _set_copies_aside(root: Path, contents: Contents) -> None:
    """Keep one of `run1.vhdr` and its export `run1.set`, or each trial would be there twice."""
    counts = Counter(suffix_of(file).lower() for file in contents.recordings)
    ranks = {suffix: (suffix in TABLE_SUFFIXES, -n, suffix) for suffix, n in counts.items()}
    firsts: dict[str, str] = {}
    originals = {
        file: first
        for file in sorted(contents.recordings, key=lambda f: (ranks[suffix_of(f).lower()], f))
        if (first := firsts.setdefault(file.removesuffix(suffix_of(file)), file)) != file
    }
    copies = _passing(
        list(originals), lambda file: _are_as_long(root / file, root / originals[file]), suffix_of
    )
    contents.copies = sorted(copies)
    contents.recordings = sorted(set(contents.recordings).difference(copies))


def _are_as_long(*paths: Path) -> bool:
    try:
        one, other = (time_axis(open_file(path, "fast")).seconds for path in paths)
    except (BrokenRecording, OSError):
        return False  # it stays among the recordings, where its fault is named
    return abs(one - other) < _SAME_LENGTH
