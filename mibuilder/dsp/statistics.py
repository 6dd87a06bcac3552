"""Intervals."""

import math
from statistics import NormalDist


def wilson_bounds(share: float, count: float, tail: float) -> tuple[float, float]:
    """Return Wilson's bounds for a proportion, each wrong with the probability `tail`."""
    z = NormalDist().inv_cdf(1 - tail)
    centre = share + z**2 / (2 * count)
    spread = z * math.sqrt(share * (1 - share) / count + z**2 / (4 * count**2))
    return (centre - spread) / (1 + z**2 / count), (centre + spread) / (1 + z**2 / count)
