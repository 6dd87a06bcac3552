"""A unit's statistics for the report's figures.

They are sums on fixed grids of frequency and time, so recordings of any rate can be pooled.
"""

import json
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import numpy as np

from mibuilder.core.arrays import Matrix

HERTZ = np.arange(2.0, 126)  # removing the mean of a one-second segment distorts 1 Hz
SITES = ("C3", "C4")
BAND = 8.0, 30.0
FRAME_SECONDS = 0.5
TIMES = np.arange(-1.25, 4.8, 0.25)
"""The middle of each frame, in seconds from the cue."""
BEFORE_CUE = TIMES + FRAME_SECONDS / 2 <= 0

OVERVIEW = "overview.json"


@dataclass
class Mean:
    """The mean of curves, each of which may lack some points."""

    total: Matrix = field(default_factory=lambda: np.zeros(()))
    count: Matrix = field(default_factory=lambda: np.zeros(()))
    curves: int = 0

    def add(self, curve: Matrix) -> None:
        known = np.isfinite(curve)
        self.total, self.count = self.total + np.where(known, curve, 0), self.count + known
        self.curves += 1

    @classmethod
    def of(cls, curves: Matrix) -> Self:
        known = np.isfinite(curves)
        return cls(np.where(known, curves, 0).sum(axis=0), known.sum(0, dtype=float), len(curves))

    def merge(self, other: "Mean") -> None:
        self.total, self.count = self.total + other.total, self.count + other.count
        self.curves += other.curves

    @property
    def value(self) -> Matrix:
        return np.asarray(self.total / np.where(self.count, self.count, np.nan))


@dataclass
class Overview:
    """One unit's statistics. Powers are stored as log10, so that no outlier dominates a mean."""

    positions: list[list[float]] = field(default_factory=list)
    measured: Mean = field(default_factory=Mean)
    """For each channel, the share of stored rows in which it was measured, not interpolated."""
    spectra: Mean = field(default_factory=Mean)
    """(2, HERTZ) power density in µV²/Hz of the same stretches, before and after cleaning."""
    against_baseline: dict[str, Mean] = field(default_factory=dict)
    """For each class, the (SITES, TIMES) band power relative to the power before the cue."""
    against_mean: dict[str, Mean] = field(default_factory=dict)
    """The same from the cue on, but relative to the recording's mean, which needs no baseline."""
    electrodes: tuple[Counter[str], ...] = field(default_factory=lambda: (Counter(), Counter()))
    """For each of SITES, the number of trials in which each electrode was used for that site."""
    laplacians: int = 0
    """How many of those uses had the neighbouring electrodes subtracted (a Laplacian)."""

    def write(self, folder: Path) -> None:
        def plain(value: Mean) -> list[object]:
            return [value.total.round(5).tolist(), value.count.astype(int).tolist(), value.curves]

        (folder / OVERVIEW).write_text(json.dumps(vars(self), default=plain), encoding="utf-8")

    @classmethod
    def read(cls, folder: Path) -> Self:
        def mean(total: object, count: object, curves: int) -> Mean:
            return Mean(np.array(total, dtype=float), np.array(count, dtype=float), curves)

        held = json.loads((folder / OVERVIEW).read_bytes())
        return cls(
            held["positions"],
            mean(*held["measured"]),
            mean(*held["spectra"]),
            {label: mean(*one) for label, one in held["against_baseline"].items()},
            {label: mean(*one) for label, one in held["against_mean"].items()},
            tuple(map(Counter, held["electrodes"])),
            held["laplacians"],
        )
