"""For MAT files, which store their trials or runs as arrays."""

from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from mibuilder.core.arrays import Samples
from mibuilder.core.errors import BrokenRecording, some
from mibuilder.core.records import Piece
from mibuilder.formats.native import Channel, Decoded, Event, NativeFile, require_rate


class StoredPieces(NativeFile):
    """Presents (channels, samples) arrays of microvolts as an open file, one piece per array."""

    def __init__(
        self,
        arrays: Sequence[Samples],
        labels: Sequence[str],
        rate: float,
        bad: Collection[int] = (),
        not_eeg: Collection[str] = (),
    ) -> None:
        require_rate(rate)
        if any(array.ndim != 2 or len(array) != len(labels) for array in arrays):
            detail = f"its signal does not have the {len(labels)} channels that it names"
            raise BrokenRecording("unreadable", detail)
        self._arrays = arrays
        self.channels = [
            Channel(label, rate, "uV", label not in not_eeg, i in bad)
            for i, label in enumerate(labels)
        ]

    def annotations(self) -> list[Event]:
        return []

    def pieces(self, indices: Sequence[int], units: Sequence[str]) -> list[Piece]:
        pieces, start = [], 0
        for array in self._arrays:
            signal = Decoded(array.shape[1], partial(_part, array, list(indices)))
            pieces.append(Piece(start / self.channels[0].rate, signal))
            start += signal.samples
        return pieces


def _part(array: Samples, rows: list[int], start: int, stop: int) -> Samples:
    return array[rows, start:stop]


def as_samples(array: Any) -> Samples:
    """Return a copy in float32. A value too large for it is left to the check for infinities."""
    with np.errstate(over="ignore"):
        return np.ascontiguousarray(array, dtype=np.float32)


def label_of(code: float, labels: Mapping[int, str]) -> str:
    if code not in labels:
        known = some(map(str, labels), len(labels))
        raise BrokenRecording("unreadable", f"a trial has the class {code:g}, not one of {known}")
    return labels[int(code)]
