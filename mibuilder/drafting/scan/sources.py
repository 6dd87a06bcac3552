"""The sources that read a folder, and the recordings that a build of them would list."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from mibuilder.core.errors import InputError, SettingError, some
from mibuilder.core.vocabulary.subjects import natural_key
from mibuilder.drafting.pattern.classes import infer_classes
from mibuilder.drafting.pattern.layout import Patterns, infer_layout
from mibuilder.drafting.scan.files import Inventory, event_tables, look_through
from mibuilder.drafting.sections.quotes import named, shown
from mibuilder.formats.readers import ALL_SUFFIXES, OPENVIBE
from mibuilder.sources.base import Entry
from mibuilder.sources.bids import layout as bids_layout
from mibuilder.sources.catalog.bids import Bids
from mibuilder.sources.catalog.files import Files
from mibuilder.sources.local_copy import LocalCopy


class FoundFile(NamedTuple):
    source: Files | Bids
    entry: Entry

    @property
    def file(self) -> str:
        return self.entry.files[0]

    @property
    def task(self) -> str:
        is_bids = isinstance(self.source, Bids)
        return bids_layout.entities(self.file).get("task", "") if is_bids else ""


@dataclass(frozen=True)
class FolderScan:
    root: Path
    sources: list[Files | Bids]
    recordings: list[FoundFile]
    contents: Inventory = field(default_factory=Inventory)
    layout: Patterns = field(default_factory=Patterns)
    event_tables: str | None = None

    @property
    def bids(self) -> Bids | None:
        return self.sources[0] if isinstance(self.sources[0], Bids) else None

    @property
    def has_label(self) -> bool:
        return isinstance(self.sources[0], Files) and self.sources[0].has_label

    @property
    def subjects(self) -> list[str]:
        return sorted({one.entry.subject for one in self.recordings}, key=natural_key)


def read_folder(root: Path, recipe: Path, by_class: bool = True) -> FolderScan:
    """Raises InputError if there is nothing to build, and OSError if a folder cannot be read."""
    try:
        if _is_bids(root):
            return _bids(root)
        contents = look_through(root)
        if not contents.recordings:
            raise InputError(_why_empty(root, contents))
        tops = {file.partition("/")[0] for file in contents.recordings}
        if len(tops) == 1 and _is_bids(inner := root / tops.pop()):
            return _bids(inner)
        contents.clutter += _still_to_come(root, recipe)
        return _files(root, contents, by_class)
    except SettingError as error:
        raise InputError(f"{shown(str(root))}: its {error.key} {error.problem}") from error


def _still_to_come(root: Path, recipe: Path) -> list[str]:
    """Return examples of files that no pattern may match once the recipe is saved and built.

    This matters only if the recipe is saved inside the folder of recordings.
    """
    if not (recipe := recipe.resolve()).is_relative_to(root := root.resolve()):
        return []
    files = [recipe, *(recipe.parent / "clean-mi/a" / name for name in ("a.md", "a/a.parquet"))]
    return [file.relative_to(root).as_posix() for file in files]


def _is_bids(root: Path) -> bool:
    described = (root / bids_layout.DESCRIPTION).is_file()
    return described and bool(bids_layout.recordings_in(bids_layout.folders_of(root)))


def _bids(root: Path) -> FolderScan:
    source = Bids(path=root).completed()
    return FolderScan(root, [source], _listed(source, root))


def _files(root: Path, contents: Inventory, by_class: bool) -> FolderScan:
    names = _composed(sorted(contents.recordings)), _composed(contents.clutter)
    layout = (infer_classes(*names) if by_class else None) or infer_layout(*names)
    if not layout.patterns:
        raise InputError(
            f"No pattern can distinguish the recordings in {shown(str(root))}, such as "
            f"{named(layout.unmatched, 4)}. Give each subject a folder, and each recording in it "
            "a unique name."
        )
    sources: list[Files | Bids] = [
        Files(path=root, pattern=pattern, alias="files" if i == 1 else f"files{i}")
        for i, pattern in enumerate(layout.patterns, start=1)
    ]
    wanted = set(contents.recordings)
    listed = [one for source in sources for one in _listed(source, root)]
    layout.strays = [one.file for one in listed if one.file not in wanted]
    recordings = [one for one in listed if one.file in wanted]
    missed = wanted - {one.file for one in recordings}
    layout.unmatched = sorted(missed, key=natural_key)
    return FolderScan(root, sources, recordings, contents, layout, event_tables(root, contents))


def _composed(files: Iterable[str]) -> list[str]:
    """Normalise accents (NFC), as a build does before it matches names."""
    return [unicodedata.normalize("NFC", file) for file in files]


def _listed(source: Files | Bids, root: Path) -> list[FoundFile]:
    entries = source.listing((), LocalCopy.given(root, source.facts)).entries
    return [FoundFile(source, entry) for entry in sorted(entries, key=lambda entry: entry.files[0])]


def _why_empty(root: Path, contents: Inventory) -> str:
    kinds = Counter(re.sub(r"^.*?(\.\w{1,8})?$", r"\1", file).lower() for file in contents.clutter)
    counts = (f"{n:,} {kind or 'without an extension'}" for kind, n in kinds.most_common())
    found = f"Its files: {some(map(shown, counts))}." if kinds else "It has no other files either."
    if contents.tables:
        found += (
            f" No EEG channels were found in {named(contents.tables, 3)}. A recording must "
            "contain the signal's samples, not features such as band power."
        )
    if ".ov" in kinds:
        found += f" A .ov file is {OPENVIBE}."
    if kinds.keys() & {".zip", ".gz", ".tar", ".tgz", ".7z", ".rar"}:
        found += " Unpack the archives first."
    return (
        f"{shown(str(root))} holds no recordings. {found} The supported formats are "
        f"{', '.join(ALL_SUFFIXES)}."
    )
