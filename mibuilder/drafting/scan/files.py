"""Deciding which of a folder's files are recordings, while opening only a few of them."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import combinations, product
from pathlib import Path

from mibuilder.core.errors import BrokenRecording, InputError
from mibuilder.drafting.pattern.names import suffix_of
from mibuilder.formats.arrays.recording import holds_signal
from mibuilder.formats.arrays.rows import has_row_per_channel
from mibuilder.formats.csv.recording_columns import is_recording
from mibuilder.formats.csv.twins import find_twins
from mibuilder.formats.readers import ARRAY_SUFFIXES, TABLE_SUFFIXES, companions, open_file
from mibuilder.formats.recorders import RECORDER_SUFFIXES, is_recorders
from mibuilder.sources.events.columns import is_event_table
from mibuilder.sources.events.discovery import is_named_as_events, stems_of
from mibuilder.sources.events.times import time_axis
from mibuilder.sources.local.pattern import walk

_ALL_OPENED = 200  # tables or copies; beyond this, only three of each kind are opened
_SAME_LENGTH = 1.5  # seconds; an export to EDF is padded to a whole record
_LATER_PART = re.compile(r"(?i)-\d+\.fif|_split-")
# What MNE saves beside a recording, under the same extension.
_NO_SIGNAL = re.compile(r"(?i)[-_](ica|eve|cov|fwd|inv|trans|proj|src|bem|annot|ave)\.fif(\.gz)?$")


@dataclass
class Inventory:
    """A folder's files by kind, as paths relative to the folder."""

    recordings: list[str] = field(default_factory=list)
    clutter: list[str] = field(default_factory=list)
    """All other files. A pattern should not match them."""
    tables: list[str] = field(default_factory=list)
    """The `clutter` files that have a table's extension, but seem to contain no EEG."""
    copies: list[str] = field(default_factory=list)
    """Copies of a recording in another format: same name and length, or same first rows."""
    arrays: list[str] = field(default_factory=list)
    """Array files found among a recorder's own files, and probably computed from them."""


def look_through(root: Path) -> Inventory:
    contents = Inventory()
    tables: list[str] = []
    arrays: list[str] = []
    folders = dict(walk(root))
    builds = tuple(f for f, names in folders.items() if f and {"build.json", "README.md"} <= names)
    for folder, names in folders.items():
        mains = (
            set() if not names or folder.startswith(builds) else _main_files(root / folder, names)
        )
        for name in names:
            if is_named_as_events(name):
                continue  # patterns never match event tables
            kind = tables if name.lower().endswith(TABLE_SUFFIXES) else contents.recordings
            kind = arrays if name.lower().endswith(ARRAY_SUFFIXES) else kind
            (kind if name in mains else contents.clutter).append(folder + name)
    with_eeg = _passing(sorted(tables), partial(_holds_eeg, root), partial(_kind, root))
    signals = _passing(sorted(arrays), lambda file: holds_signal(root / file), partial(_kind, root))
    contents.clutter += set(arrays).difference(signals)
    are_derived = contents.recordings or len(with_eeg) >= len(signals)
    (contents.arrays if are_derived else contents.recordings).extend(signals)
    contents.recordings += with_eeg
    contents.tables = sorted(set(tables).difference(with_eeg))
    _set_copies_aside(root, contents)
    contents.clutter += contents.arrays
    contents.clutter = sorted([*contents.clutter, *contents.tables, *contents.copies])
    return contents


def event_tables(root: Path, contents: Inventory) -> str | None:
    """Return the name pattern, such as `{stem}_log.csv`, of most recordings' event tables."""
    stems = {
        file[: file.rfind("/") + 1] + s for file in contents.recordings for s in stems_of(file)
    }
    forms = defaultdict(list)
    for table in (file for file in contents.clutter if file.lower().endswith(TABLE_SUFFIXES)):
        if not re.search(r"[{}*\\]", table.rpartition("/")[2]) and (form := _form(table, stems)):
            forms[form].append(table)
    for form, found in sorted(forms.items(), key=lambda item: -len(item[1])):
        if 2 * len(found) >= len(contents.recordings) and is_event_table(root / found[0]):
            return form
    return None


def _form(table: str, stems: Collection[str]) -> str | None:
    """Replace a recording's name in the table's path with `{stem}`.

    The recording must be in the table's folder, or one folder above it.
    """
    name = table.rpartition("/")[2]
    folder = table.removesuffix(name)
    joints = [-1, *(joint.start() for joint in re.finditer(r"[-_ .]", name))]
    spans = sorted(((a + 1, b) for a, b in combinations(joints, 2)), key=lambda s: s[0] - s[1])
    for home, (a, b) in product((folder, re.sub(r"[\w -]+/$", "", folder)), spans):
        if home + name[a:b] in stems:
            return f"{folder.removeprefix(home)}{name[:a]}{{stem}}{name[b:]}"
    return None


def _main_files(folder: Path, names: Collection[str]) -> set[str]:
    mains = {name for name in names if suffix_of(name) and not _NO_SIGNAL.search(name)}
    for name in sorted(mains):
        if name.lower().endswith(RECORDER_SUFFIXES) and not is_recorders(folder / name, names):
            mains.remove(name)
        elif name.lower().endswith(ARRAY_SUFFIXES):
            mains.difference_update(companions(folder / name, names))
    fifs = sorted(name for name in mains if ".fif" in name.lower())
    for name in fifs if any(map(_LATER_PART.search, fifs)) else ():
        if name in mains and (folder / name).is_file():
            mains.difference_update(companions(folder / name, names))
    return mains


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
        path = root / table
        return path.is_file() and (has_row_per_channel(path) or is_recording(path))
    except OSError:
        return False  # the draft lists the tables that it skips


def _set_copies_aside(root: Path, contents: Inventory) -> None:
    """Keep one of `run1.vhdr` and its export `run1.set`, or each trial would be there twice."""
    counts = Counter(suffix_of(file).lower() for file in contents.recordings)
    ranks = {
        suffix: (suffix in (*TABLE_SUFFIXES, ".easy"), suffix in RECORDER_SUFFIXES, -n, suffix)
        for suffix, n in counts.items()
    }
    firsts: dict[str, str] = {}
    originals = {
        file: first
        for file in sorted(contents.recordings, key=lambda f: (ranks[suffix_of(f).lower()], f))
        if (first := firsts.setdefault(file.removesuffix(suffix_of(file)), file)) != file
    }
    copies = _passing(
        list(originals), lambda file: _are_as_long(root / file, root / originals[file]), suffix_of
    )
    tables = {f for f in contents.recordings if f.lower().endswith(TABLE_SUFFIXES)}
    copies += find_twins(root, tables.difference(copies))
    contents.copies = sorted(copies)
    contents.recordings = sorted(set(contents.recordings).difference(copies))


def _are_as_long(*paths: Path) -> bool:
    try:
        one, other = (time_axis(open_file(path, "fast")).seconds for path in paths)
    except InputError:
        return True  # its reader is not installed, and the exported copy can be used instead
    except (BrokenRecording, OSError):
        return False  # keep it among the recordings, so that its error is reported
    return abs(one - other) < _SAME_LENGTH
