"""Averaging the units' statistics within each subject first, so that all subjects weigh alike."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np

from mibuilder.core.arrays import Matrix
from mibuilder.core.unit.cleaned import CleanedUnit
from mibuilder.core.unit.overview import Mean, Overview


@dataclass
class Spread:
    """The mean and spread of the subjects' own means."""

    subjects: Mean = field(default_factory=Mean)
    squares: Mean = field(default_factory=Mean)
    rows: Mean = field(default_factory=Mean)

    def add(self, subject: Mean) -> None:
        if subject.curves:
            self.subjects.add(value := subject.value)
            self.squares.add(value**2)
            self.rows.merge(subject)

    @property
    def deviation(self) -> Matrix:
        """The standard deviation between subjects; NaN wherever there is only one subject."""
        count = self.subjects.count
        variance = np.maximum(0, self.squares.value - self.subjects.value**2)
        return np.asarray(np.sqrt(variance * count / np.where(count > 1, count - 1, np.nan)))


@dataclass
class Pool:
    """The overviews of all subjects. What depends on labels comes from training subjects only."""

    positions: list[list[float]] = field(default_factory=list)
    measured: Mean = field(default_factory=Mean)
    spectra: Spread = field(default_factory=Spread)
    against_baseline: dict[str, Spread] = field(default_factory=lambda: defaultdict(Spread))
    against_mean: dict[str, Spread] = field(default_factory=lambda: defaultdict(Spread))
    electrodes: tuple[Counter[str], ...] = field(default_factory=lambda: (Counter(), Counter()))
    laplacians: int = 0

    def add(self, overviews: Iterable[Overview], training: bool) -> None:
        """Add all the units of one subject."""
        spectra = Mean()
        baselines, means = defaultdict[str, Mean](Mean), defaultdict[str, Mean](Mean)
        for one in overviews:
            self.positions = self.positions or one.positions
            self.measured.merge(one.measured)
            spectra.merge(one.spectra)
            if not training:
                continue
            for own, courses in ((baselines, one.against_baseline), (means, one.against_mean)):
                for label, course in courses.items():
                    own[label].merge(course)
            for counter, counts in zip(self.electrodes, one.electrodes, strict=True):
                counter.update(counts)
            self.laplacians += one.laplacians
        self.spectra.add(spectra)
        for pooled, own in ((self.against_baseline, baselines), (self.against_mean, means)):
            for label, course in own.items():
                pooled[label].add(course)


def pooled(units: Iterable[CleanedUnit], splits: Mapping[str, str]) -> Pool:
    pool = Pool()
    by_subject = sorted((unit for unit in units if unit.shape), key=lambda unit: unit.subject)
    for subject, own in groupby(by_subject, lambda unit: unit.subject):
        pool.add((unit.overview() for unit in own), training=splits[subject] == "train")
    return pool
