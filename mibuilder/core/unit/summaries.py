"""Statistics of each recording for the audits, taken after filtering and before alignment."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mibuilder.core.arrays import Matrix, Samples
from mibuilder.core.records import Origin

_SUMMARIES = "summaries.jsonl"
_PATTERNS = "patterns.f32"
_FRAMES = "frames.bin"
SUMMARY_FILES = (_SUMMARIES, _PATTERNS, _FRAMES)
_FRAME = np.dtype([("time", "<f4"), ("word", "<u2")])


class Trace(NamedTuple):
    """A fingerprint of a recording over time: one 16-bit word for each frame, in time order."""

    times: Matrix
    words: NDArray[np.uint16]
    period: int
    """The number of frames in one trial or window."""


class Summary(NamedTuple):
    origin: Origin
    columns: Mapping[str, float]
    rows: int
    measured: float
    """How many channels are not interpolated, on average."""
    amplitude: float
    """The standard deviation of the median channel in the median trial or window."""
    spectrum: Matrix
    """The median power density of the trials or windows at 2, 4, ... 40 Hz."""
    motion: Mapping[str, float]
    """The variance of each inertial sensor that works."""
    pattern: Samples
    """A compressed form of the correlations between channels."""


class StoredTrace(NamedTuple):
    """Where a trace is stored on disk. A corpus has too many traces to keep in memory."""

    folder: Path
    first: int
    frames: int
    period: int

    def read(self) -> Trace:
        offset = self.first * _FRAME.itemsize
        frames = np.fromfile(self.folder / _FRAMES, _FRAME, self.frames, offset=offset)
        return Trace(frames["time"].astype(float), frames["word"].copy(), self.period)


def append_summary(folder: Path, summary: Summary, trace: Trace) -> None:
    frames = np.empty(len(trace.words), _FRAME)
    frames["time"], frames["word"] = trace.times, trace.words
    line = [*summary[:5], summary.spectrum.tolist(), summary.motion, len(frames), trace.period]
    for name, data in (
        (_SUMMARIES, f"{json.dumps(line)}\n".encode()),
        (_PATTERNS, summary.pattern.astype("<f4").tobytes()),
        (_FRAMES, frames.tobytes()),
    ):
        with (folder / name).open("ab") as file:
            file.write(data)


def read_summaries(folder: Path) -> list[tuple[Summary, StoredTrace]]:
    lines = (folder / _SUMMARIES).read_bytes().splitlines()
    patterns = np.fromfile(folder / _PATTERNS, "<f4").reshape(len(lines), -1)
    found, first = [], 0
    for line, pattern in zip(lines, patterns, strict=True):
        origin, *plain, spectrum, motion, frames, period = json.loads(line)
        summary = Summary._make([Origin(*origin), *plain, np.array(spectrum), motion, pattern])
        found.append((summary, StoredTrace(folder, first, frames, period)))
        first += frames
    return found
