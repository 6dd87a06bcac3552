"""Formats that only MNE reads: recognising their files, and choosing MNE's reader."""

import io
import re
import struct
from collections.abc import Collection
from contextlib import redirect_stdout
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np

from mibuilder.core.errors import BrokenRecording
from mibuilder.formats.siblings import names_beside, own_file

RECORDER_SUFFIXES = (
    *(".cnt", ".cdt", ".dat", ".eeg", ".nedf", ".mff", ".raw", ".nxe", ".data", ".lay"),
    *(".ns3", ".mefd", ".ds", ".sqd", ".con"),
)
_BCI2000 = rb"(BCI2000V=\s*\S+\s+)?HeaderLen="
_ANT = rb"RIFF|RF64"
# Other programs use these endings too.
_BEGINNINGS = {".dat": _BCI2000, ".eeg": rb"EEG-\d|QI-403|DAE-2100", ".raw": rb"\0\0\0[\2-\7]"}
_HEADERS = {".dat": ".dap", ".data": ".head"}
_SETUP, _ELECTRODE = 900, 75  # bytes of a Neuroscan header
_LARGEST_STEP = 2**15


def is_recorders(path: Path, siblings: Collection[str]) -> bool:
    """Return whether a file with one of `RECORDER_SUFFIXES` is a recording's main file."""
    suffix = path.suffix.lower()
    if suffix in _HEADERS and own_file(path, [_HEADERS[suffix]], siblings):
        return True
    if suffix in _BEGINNINGS:
        return _begins(path, _BEGINNINGS[suffix])
    return suffix not in _HEADERS


def is_bci2000(path: Path) -> bool:
    return _begins(path, _BCI2000)


def read_raw(path: Path) -> Any:
    """Call the specific MNE reader, since `mne.io.read_raw` hides the errors of those it tries."""
    with redirect_stdout(io.StringIO()):  # mffpy prints, where `predict` may be writing its table
        return _read_raw(path)


def neuroscan_events(path: Path) -> Any:
    """Return a Neuroscan file's annotations, also those past its end, which a Raw leaves out."""
    import mne

    with mne.use_log_level("error"):
        return mne.read_annotations(path, data_format=f"int{8 * _neuroscan_width(path)}")


def ant_pauses(path: Path, samples: int) -> list[int]:
    """Return the samples at which an ANT recording resumed, from the `.seg` file beside it.

    After a title, that file has a line for each later segment, which ends with its length.
    """
    if not (name := own_file(path, [".seg"], names_beside(path))):
        return []
    lines = path.with_name(name).read_bytes().splitlines()[1:]
    lengths = [line.split()[-1] for line in lines if line.strip()]
    if not all(n.isdigit() and len(n) < 16 for n in lengths) or sum(map(int, lengths)) >= samples:
        raise BrokenRecording(
            "unreadable",
            f"the segments that {name} lists do not fit the recording. Export both files again",
        )
    return sorted(samples - later for later in accumulate(map(int, lengths[::-1])))


def _read_raw(path: Path) -> Any:
    import mne

    suffix = path.suffix.lower()
    if suffix == ".cnt" and _begins(path, _ANT):
        return mne.io.read_raw_ant(path, verbose="warning")
    if suffix == ".cnt":
        width = _neuroscan_width(path)
        return mne.io.read_raw_cnt(path, data_format=f"int{8 * width}", verbose="warning")
    if suffix == ".dat":
        return mne.io.read_raw_curry(path, verbose="warning")
    if suffix in (".raw", ".mff"):
        return mne.io.read_raw_egi(path, events_as_annotations=True, verbose="warning")
    return mne.io.read_raw(path, verbose="warning")


def _begins(path: Path, start: bytes) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return bool(re.match(start, file.read(64)))


def _neuroscan_width(path: Path) -> int:
    """Return the number of bytes per sample, which the header does not state.

    If the header's sample count does not decide it, the values do: two 16-bit channels that are
    read as one 32-bit channel jump by multiples of 65,536.
    """
    with path.open("rb") as file:
        setup = file.read(_SETUP)
        if not setup.startswith(b"Version"):
            raise BrokenRecording("unreadable", "it does not begin as Neuroscan or ANT files do")
        (channels,) = struct.unpack_from("<H", setup, 370)
        samples, end = (struct.unpack_from("<i", setup, at)[0] for at in (864, 886))
        file.seek(first := _SETUP + _ELECTRODE * channels)
        data = file.read(max(0, min(end - first, 2**22)))
    if not first < end <= path.stat().st_size:
        raise BrokenRecording("truncated", "its header puts its events outside the file")
    claimed, moments = samples * channels, len(data) // (4 * channels)
    if end - first in (2 * claimed, 4 * claimed):
        return int((end - first) // claimed)
    wide = np.frombuffer(data, "<i4", moments * channels).reshape(moments, channels)
    steps = np.abs(np.diff(wide.astype(float), axis=0))
    width = 4 if steps.any() and np.median(steps[steps > 0]) < _LARGEST_STEP else 2
    if claimed * width > end - first:
        raise BrokenRecording(
            "truncated", f"its header claims {samples:,} samples, which is more than it holds"
        )
    return width
