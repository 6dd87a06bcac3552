"""Medians, and confidence intervals for a proportion and for the difference between two means."""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from mibuilder.core.arrays import Matrix


def medians_above(values: Matrix, floor: float) -> Matrix:
    """Return the median of each row's values above `floor`, or `floor` if the row has none."""
    ordered, size = np.sort(np.where(values > floor, values, floor)), values.shape[-1]
    counts = np.maximum(1, (values > floor).sum(axis=-1, keepdims=True))
    middles = size - counts + np.concatenate([(counts - 1) // 2, counts // 2], axis=-1)
    return np.asarray(np.take_along_axis(ordered, middles, -1).mean(axis=-1))


def wilson_bounds(share: float, count: float, tail: float) -> tuple[float, float]:
    """Return the Wilson score interval of a proportion, with probability `tail` in each tail."""
    z = NormalDist().inv_cdf(1 - tail)
    centre = share + z**2 / (2 * count)
    spread = z * math.sqrt(share * (1 - share) / count + z**2 / (4 * count**2))
    return (centre - spread) / (1 + z**2 / count), (centre + spread) / (1 + z**2 / count)


class Contrast(NamedTuple):
    """The difference between two groups' means, its standard error and degrees of freedom."""

    difference: float
    error: float
    freedom: float

    @property
    def z(self) -> float:
        """The normal deviate with the same tail as Student's t, by Wallace's approximation."""
        t, n = self.difference / self.error, self.freedom
        return math.copysign(math.sqrt(n * math.log1p(t * t / n)) * (8 * n + 1) / (8 * n + 3), t)

    def interval(self) -> tuple[float, float]:
        """Return the 95 % confidence interval, by inverting the approximation in `z`."""
        n = self.freedom
        z = NormalDist().inv_cdf(0.975) * (8 * n + 3) / (8 * n + 1)
        reach = self.error * math.sqrt(n * math.expm1(z * z / n))
        return self.difference - reach, self.difference + reach


def contrast(first: Matrix, second: Matrix) -> Contrast:
    """Compare two groups of two or more values by Welch's test."""
    shares = [float(group.var(ddof=1)) / len(group) + 1e-24 for group in (first, second)]
    spread = sum(s * s / (len(group) - 1) for s, group in zip(shares, (first, second), strict=True))
    return Contrast(
        float(first.mean() - second.mean()), math.sqrt(sum(shares)), sum(shares) ** 2 / spread
    )
