"""Features of a sample of labelled trials, before and after cleaning, for `audit_shortcuts`."""

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from mibuilder.core.arrays import Samples

_HEADERS, _VALUES = PROBE_FILES = ("probes.jsonl", "probes.f32")

View = Literal["as_read", "stored"]
Kind = Literal["slow", "eye_slow", "eye_trace", "muscle", "rhythms", "slow_before", "power_before"]
"""`slow`, `eye_slow` and `slow_before` are (trials, channels, times) waveforms below 4 Hz.

`eye_trace` is (trials, TRACE_TIMES), left less right. The others are (trials, channels, channels)
covariances of a band.
"""
TRACE_STEP = 0.1
TRACE_TIMES = (np.arange(-5, 40) + 0.5) * TRACE_STEP


class Features(NamedTuple):
    """One kind of feature, for some trials of one recording."""

    view: View
    kind: Kind
    ids: Sequence[str]
    channels: Sequence[str] = ()
    lacking: str = ""
    """Why these trials have no values, if they have none."""
    values: Samples = np.empty(0, np.float32)


def write_features(folder: Path, features: Sequence[Features]) -> None:
    lines = "".join(f"{json.dumps([*one[:-1], one.values.shape])}\n" for one in features)
    (folder / _HEADERS).write_bytes(lines.encode())
    (folder / _VALUES).write_bytes(b"".join(one.values.astype("<f4").tobytes() for one in features))


def read_features(folder: Path) -> list[Features]:
    if not (folder / _HEADERS).is_file():
        return []
    values, found, first = np.fromfile(folder / _VALUES, "<f4"), [], 0
    for *header, shape in map(json.loads, (folder / _HEADERS).read_bytes().splitlines()):
        size = math.prod(shape)
        found.append(Features._make([*header, values[first : first + size].reshape(shape)]))
        first += size
    return found
