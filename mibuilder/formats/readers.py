"""Choosing a file's reader, and finding the files that belong to it.

A reader is imported when a file needs it, since importing all would slow a cached rebuild.
"""

import re
from collections.abc import Collection
from pathlib import Path

from mibuilder.core.errors import BrokenRecording
from mibuilder.core.settings import Engine
from mibuilder.formats.csv.emotiv import marker_file
from mibuilder.formats.edf import EdfFile
from mibuilder.formats.mne_raw import MneFile, open_other
from mibuilder.formats.native import NO_HINTS, Hints, NativeFile
from mibuilder.formats.recorders import RECORDER_SUFFIXES, is_bci2000, is_recorders
from mibuilder.formats.siblings import labels_beside, names_beside, own_file

_EDF_SUFFIXES = (".edf", ".bdf")
_XDF_SUFFIXES = (".xdf", ".xdfz", ".xdf.gz")
TABLE_SUFFIXES = (".csv", ".tsv", ".txt")
ARRAY_SUFFIXES = (".npy", ".npz", ".mat")
RECORDING_SUFFIXES = (
    *(".edf", ".bdf", ".gdf", ".vhdr", ".ahdr", ".set", ".fif", ".fif.gz"),
    *_XDF_SUFFIXES,
    *TABLE_SUFFIXES,
)
"""The endings, in lower case, of the formats with readers of their own. A table may hold events."""
ALL_SUFFIXES = (*RECORDING_SUFFIXES, *ARRAY_SUFFIXES, *RECORDER_SUFFIXES, ".easy")
OPENVIBE = (
    "in OpenViBE's own format, which only OpenViBE reads. In its Designer, connect a Generic "
    "stream reader to a GDF file writer or a CSV file writer, with both signal and stimulations"
)
_BRAINVISION, _FIF = (".vhdr", ".ahdr"), (".fif", ".fif.gz")
_HEADER_OF = {".eeg": ".vhdr", ".dat": ".vhdr", ".fdt": ".set"}
_LIKE_A_PART = re.compile(r"-\d+.*\.fif", re.IGNORECASE)
_RECORDINGS = (
    (rb"0 {7}.{160}[\d ]{2}\D[\d ]{2}\D", "an EDF file", _EDF_SUFFIXES),
    (rb"\xffBIOSEMI", "a BDF file", (".bdf", ".edf")),
    (rb"GDF \d\.\d\d", "a GDF file", (".gdf",)),
    (rb".{0,3}Brain ?Vision[ \w-]* Header File", "a BrainVision header", _BRAINVISION),
    (rb"\0\0\0d\0\0\0\x1f", "a FIF file", _FIF),
    (rb"XDF:", "an XDF file", _XDF_SUFFIXES),
    (rb"MATLAB \d", "a MATLAB file, perhaps an EEGLAB dataset", (".set", ".mat")),
)
_OTHERS = (
    (rb".{0,3}Brain ?Vision[ \w-]* Marker File", "a BrainVision marker file. Name its .vhdr file"),
    (rb"version https://git-lfs", "a Git LFS pointer. Fetch the recording with `git lfs pull`"),
    (rb"[./]*(git/)?annex/objects/", "a git-annex pointer. Fetch the recording with `datalad get`"),
    (rb"(?i)\s*<(!doctype html|html)", "a web page, as a failed download leaves. Fetch it again"),
    (rb"SR_RESEARCH", "an EyeLink eye tracker's file, with no EEG. Leave it out of `pattern`"),
)
_NEVER_PACKED = re.compile(r"\.(?:[ebg]df|set|vhdr)(?:\.gz)?$")


def open_file(path: Path, engine: Engine, hints: Hints = NO_HINTS) -> NativeFile:
    """Open a recording in any supported format.

    Args:
        path: The file. For a format with several files, give the header, such as the `.vhdr`.
        engine: `fast` or `reference`; a source passes its own `engine`. With `reference`, MNE reads
            the EDF and BDF files that it can read correctly.
        hints: What the file does not state itself, such as the sampling rate of an array.

    Returns:
        The open file, to pass to `to_recording` and `with_cues`.

    Raises:
        BrokenRecording: The file is missing, damaged, or not in the format that its name says.
    """
    if not path.exists():
        raise BrokenRecording("missing_file", "it is missing, or is a link that leads nowhere")
    if path.is_file():
        _require_as_named(path)
    name = path.name.lower()
    if name.endswith(_EDF_SUFFIXES):
        return _open_edf(path, engine)
    if name.endswith(".gdf"):
        from mibuilder.formats.gdf import GdfFile

        return GdfFile(path)
    if name.endswith(_BRAINVISION):
        from mibuilder.formats.brainvision import open_brainvision

        return open_brainvision(path)
    if name.endswith(".set"):
        from mibuilder.formats.eeglab import open_eeglab

        return open_eeglab(path)
    if name.endswith(_FIF):
        from mibuilder.formats.fif import open_fif

        return open_fif(path)
    if name.endswith(_XDF_SUFFIXES):
        from mibuilder.formats.xdf.recording import XdfFile

        return XdfFile(path, hints)
    if name.endswith(TABLE_SUFFIXES):
        from mibuilder.formats.arrays.rows import has_row_per_channel, open_rows
        from mibuilder.formats.csv.recording import HeadsetFile

        return open_rows(path, hints) if has_row_per_channel(path) else HeadsetFile(path, hints)
    if name.endswith(ARRAY_SUFFIXES):
        from mibuilder.formats.arrays.recording import open_array

        labels = labels_beside(path, names_beside(path))
        return open_array(path, hints, [path.with_name(other) for other in labels])
    if name.endswith(".easy"):
        from mibuilder.formats.enobio import open_easy

        return open_easy(path, hints)
    if is_bci2000(path):
        from mibuilder.formats.bci2000 import Bci2000File

        return Bci2000File(path)
    _refuse_data_file(path)
    return open_other(path, [path.with_name(n) for n in companions(path, names_beside(path))])


def companions(path: Path, siblings: Collection[str]) -> list[str]:
    """Return the names of the other files that reading `path` may open, so as to hash them too."""
    name = path.name.lower()
    if name.endswith(".csv") and (markers := marker_file(path, siblings)):
        return [markers]
    if (
        name.endswith((*_EDF_SUFFIXES, ".gdf", *_XDF_SUFFIXES, *TABLE_SUFFIXES))
        or not path.exists()
    ):
        return []
    if name.endswith(ARRAY_SUFFIXES):
        return labels_beside(path, siblings)
    try:
        if name.endswith(_FIF):
            from mibuilder.formats.fif import fif_companions

            return fif_companions(path, siblings) if any(map(_LIKE_A_PART.search, siblings)) else []
        if name.endswith(_BRAINVISION):
            from mibuilder.formats.brainvision import brainvision_companions

            return brainvision_companions(path, siblings)
    except BrokenRecording:
        return []  # the error is reported when the file is read
    if name.endswith(".set"):
        from mibuilder.formats.eeglab import eeglab_companions

        return eeglab_companions(path, siblings)
    return sorted(n for n in siblings if n.startswith(f"{path.stem}.") and n != path.name)


def _open_edf(path: Path, engine: Engine) -> NativeFile:
    ours = EdfFile(path)
    if engine == "fast" or ours.is_bdf != (path.suffix.lower() == ".bdf"):
        return ours
    if len({channel.rate for channel in ours.channels}) > 1:
        return ours  # MNE would resample the EEG to the fastest channel, whatever that one is
    # MNE joins the pieces of a discontinuous or paused file, which would misplace its cues.
    return ours if ours.discontinuous or ours.pauses else MneFile.open(path)


def _refuse_data_file(path: Path) -> None:
    suffix = _HEADER_OF.get(path.suffix.lower())
    names = names_beside(path)
    if not suffix or (suffix == ".vhdr" and is_recorders(path, names)):
        return
    if header := own_file(path, [suffix], names):
        raise BrokenRecording(
            "unreadable", f"it holds only the samples of {header}. Name the {suffix} file instead"
        )


def _require_as_named(path: Path) -> None:
    """Refuse a file whose first bytes show that it is not what its extension says."""
    with path.open("rb") as file:
        head = file.read(512)
    name = path.name.lower()
    if not head:
        raise BrokenRecording("empty", "it has no bytes")
    for start, what, suffixes in _RECORDINGS:
        if re.match(start, head, re.DOTALL) and not name.endswith(suffixes):
            raise BrokenRecording(
                "unreadable",
                f"it is {what}, although its name ends in {path.suffix}. "
                f"Rename it to end in {suffixes[0]}",
            )
    for start, what in _OTHERS:
        if re.match(start, head, re.DOTALL):
            raise BrokenRecording("unreadable", f"it is {what}")
    if head.startswith(b"PK\x03\x04") and not name.endswith(".npz"):
        raise BrokenRecording("unreadable", "it is a zip archive. Unpack it")
    if name.endswith(".ov"):
        raise BrokenRecording("unreadable", f"it is {OPENVIBE}")
    if head.startswith(b"\x1f\x8b\x08") and _NEVER_PACKED.search(name):
        raise BrokenRecording("unreadable", "it is compressed with gzip. Unpack it")
