"""Choosing a file's reader, and finding the files that belong to it."""

import re
from collections.abc import Collection
from pathlib import Path

from mibuilder.core.errors import BrokenRecording
from mibuilder.core.options import Engine
from mibuilder.sources.formats.edf import EdfFile
from mibuilder.sources.formats.native import NO_HINTS, Hints, NativeFile
from mibuilder.sources.formats.via_mne import MneFile

EDF_SUFFIXES = (".edf", ".bdf")
RECORDING_SUFFIXES = (
    *(".edf", ".bdf", ".gdf", ".vhdr", ".ahdr", ".set", ".fif", ".fif.gz"),
    *(".xdf", ".xdfz", ".csv", ".tsv"),
)
"""The endings, in lower case, of a recording's main file. A table may also hold events."""
_HEADER_BYTES = 2**16


def open_file(path: Path, engine: Engine, hints: Hints = NO_HINTS) -> NativeFile:
    if path.is_file() and path.stat().st_size == 0:
        raise BrokenRecording("empty", "it has no bytes")
    if path.suffix.lower() not in EDF_SUFFIXES:
        return MneFile.open(path)
    ours = EdfFile(path)
    # MNE joins the pieces of a discontinuous file, which would misplace its cues.
    return MneFile.open(path) if engine == "reference" and not ours.discontinuous else ours


def companions(path: Path, siblings: Collection[str]) -> list[str]:
    """Return the names of the other files that reading `path` may open, so as to hash them too."""
    suffix = path.suffix.lower()
    if suffix in (*EDF_SUFFIXES, ".gdf"):
        return []
    if suffix == ".fif":
        return _later_parts(path, siblings)
    if suffix in (".vhdr", ".ahdr"):
        with path.open("rb") as file:
            lines = re.findall(rb"^(?:Data|Marker)File=(.*?)\s*$", file.read(_HEADER_BYTES), re.M)
        named = {line.decode(code, "replace") for line in lines for code in ("utf-8", "cp1252")}
        named |= {f"{path.stem}.vmrk"}
        return sorted(name for name in named if name in siblings)
    same_stem = [name for name in siblings if name.startswith(f"{path.stem}.")]
    if suffix == ".set":
        # A renamed set still names its old data file inside.
        own = [name for name in same_stem if name.lower().endswith((".fdt", ".dat"))]
        return sorted(own or (name for name in siblings if name.lower().endswith(".fdt")))
    return sorted(name for name in same_stem if name != path.name)


def _later_parts(path: Path, siblings: Collection[str]) -> list[str]:
    """Return the rest of a split FIF file. Only the file can tell `run-1.fif` from another run."""
    before, bids, after = path.name.partition("_split-01")
    part = re.compile(
        rf"{re.escape(before)}_split-\d+{re.escape(after)}"
        if bids
        else rf"{re.escape(path.stem)}-\d+\.fif"
    )
    alike = sorted(name for name in siblings if name != path.name and part.fullmatch(name))
    if not alike:
        return []
    try:
        return [Path(name).name for name in MneFile.open(path).raw.filenames[1:]]
    except BrokenRecording:
        return alike  # reading it finds the same fault, and records it
