"""Enobio's `.easy` text files, which the `.info` file of the same name describes.

A row holds the EEG in nanovolts, any other sensors, a marker, and Unix time in milliseconds.
"""

import re
from pathlib import Path

import numpy as np

from mibuilder.core.errors import BrokenRecording
from mibuilder.formats.arrays.stamps import ContinuousArray, array_timeline
from mibuilder.formats.flat import Loaded
from mibuilder.formats.native import MOST_CHANNELS, Channel, Hints, require_at_most, require_rate
from mibuilder.formats.siblings import names_beside, own_file

_INFO_BYTES = 2**16


def open_easy(path: Path, hints: Hints) -> ContinuousArray:
    names, rate, unit = _description(path)
    try:
        rows = np.loadtxt(path, ndmin=2, encoding="latin-1").T
    except ValueError as error:
        raise BrokenRecording(
            "unreadable", "a line is cut short or is not all numbers. Correct or remove it"
        ) from error
    require_at_most(len(rows), MOST_CHANNELS, "columns")
    if len(rows) < len(names) + 2:
        raise BrokenRecording(
            "unreadable",
            f"its .info file lists {len(names)} channels, but it has only {len(rows)} columns "
            "with its marker and time. Copy both files again",
        )
    timeline = array_timeline(rows[: len(names)], [rows[-1]], rate, hints.rate)
    rate = timeline.rate if timeline else rate
    channels = [
        *(Channel(name, rate, unit) for name in names),
        Channel("Marker", rate, "uV", False),
    ]
    return ContinuousArray(channels, Loaded(rows[[*range(len(names)), -2]]), [], timeline)


def _description(path: Path) -> tuple[list[str], float, str]:
    """Return the EEG channels' names, rate and unit."""
    text = ""
    if name := own_file(path, [".info"], names_beside(path)):
        with path.with_name(name).open(encoding="latin-1") as file:
            text = file.read(_INFO_BYTES)
    listed = re.findall(r"(?m)^[ \t]*Channel (\d{1,4}): *(\S+)", text)
    count = re.search(r"Number of EEG channels: *(\d{1,4})\b", text)
    rate = re.search(r"EEG sampling rate: *(\d{1,6})\b", text)
    unit = re.search(r"EEG units: *([num]V)", text)
    if not (count and rate and unit):
        raise BrokenRecording(
            "unreadable",
            "it has no .info file that states the number of EEG channels, their rate and their "
            "unit. Put that file beside it, or use the recording's .nedf or .edf file",
        )
    if not listed or [int(n) for n, _ in listed] != list(range(1, int(count[1]) + 1)):
        raise BrokenRecording(
            "unreadable",
            "its .info file does not name one channel for each EEG column, as happens if some "
            "electrodes stimulate. Use the recording's .nedf or .edf file",
        )
    require_rate(float(rate[1]))
    return [label for _, label in listed], float(rate[1]), unit[1]
