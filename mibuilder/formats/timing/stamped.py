"""A recording that is held in memory as columns, with a timeline for its rows."""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mibuilder.core.arrays import Matrix, Samples
from mibuilder.core.errors import BrokenRecording, some
from mibuilder.core.records import Piece
from mibuilder.dsp.quality import true_runs
from mibuilder.dsp.signals import Cropped
from mibuilder.formats.native import (
    LARGEST_VALUE,
    MOST_EPOCHS,
    Decoded,
    NativeFile,
    require_at_most,
)
from mibuilder.formats.timing.timestamps import Timeline
from mibuilder.formats.units import MICROVOLTS

_COSTLY_OFFSET = 2**12  # times the step between samples, which then keeps 12 of float32's 24 bits


class Column(NamedTuple):
    values: Samples
    """The file's values minus `offset`, with NaN where a row has none."""
    offset: float = 0.0


def costly_offset(numbers: Matrix) -> float | None:
    """Return what to subtract before rounding to float32, or None if there is no number yet."""
    known = numbers[np.abs(numbers) < LARGEST_VALUE][:4096]
    if len(known) < 2:
        return None if not len(known) else 0.0
    level = float(np.median(known))
    return level if abs(level) > _COSTLY_OFFSET * np.median(np.abs(np.diff(known))) else 0.0


def as_samples(numbers: Matrix, offset: float) -> Samples:
    return np.where(np.abs(numbers) < LARGEST_VALUE, numbers - offset, np.nan).astype(np.float32)


class StampedFile(NativeFile):
    timeline: Timeline
    columns: Sequence[Column]

    @property
    def first_stamp(self) -> float | None:
        """The first sample's time on the file's own clock in seconds, if it has a clock."""
        return float(self.timeline.eras[0].stamps[0]) if self.timeline.eras else None

    @property
    def losses(self) -> str:
        return self.timeline.losses

    def pieces(self, indices: Sequence[int], units: Sequence[str]) -> list[Piece]:
        scales = np.array([MICROVOLTS[unit] for unit in units], dtype=np.float32)
        pieces = self._unbroken([self.columns[i].values for i in indices], scales)
        if not pieces:
            holed = (
                self.channels[i].label for i in indices if np.isnan(self.columns[i].values).any()
            )
            raise BrokenRecording("not_finite", f"every row lacks a number in {some(holed)}")
        return pieces

    def codes(self, index: int) -> list[Piece]:
        values, offset = self.columns[index]
        numbers = np.nan_to_num(values + np.float32(offset))
        return self._unbroken([numbers], np.ones(1, dtype=np.float32))

    def _unbroken(self, columns: Sequence[Samples], scales: Samples) -> list[Piece]:
        """Divide the signal at the timeline's breaks, and leave out rows that lack a number."""
        signal = Decoded(len(columns[0]), partial(_stacked, columns, scales))
        usable = np.ones(signal.samples, dtype=bool)
        for column in columns:
            usable &= ~np.isnan(column)
        edges = np.union1d(true_runs(usable), self.timeline.firsts).tolist()
        require_at_most(len(edges) // 2, MOST_EPOCHS, "breaks")
        places, rate = self.timeline.places, self.timeline.rate
        return [
            Piece(int(places[start]) / rate, Cropped(signal, start, stop - start))
            for start, stop in pairwise(edges)
            if usable[start]
        ]


def _stacked(columns: Sequence[Samples], scales: Samples, start: int, stop: int) -> Samples:
    return np.stack([column[start:stop] for column in columns]) * scales[:, None]
