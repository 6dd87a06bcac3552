"""Choosing and reading a few stretches of a recording."""

from bisect import bisect_right
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from mibuilder.core.arrays import Samples
from mibuilder.core.records import Recording

_Item = TypeVar("_Item")


def evenly(items: Sequence[_Item], most: int) -> list[_Item]:
    """Return up to `most` evenly spaced items."""
    count = min(most, len(items))
    return [items[(2 * i + 1) * len(items) // (2 * count)] for i in range(count)]


def stretch(recording: Recording, at: float, begin: float, end: float) -> tuple[Samples, int]:
    """Read `begin` to `end` seconds, as far as they lie in the unbroken piece around time `at`.

    Return the (channels, samples) signal, and the number of samples missing at its start.
    """
    rate, pieces = recording.rate, recording.pieces
    piece = pieces[max(0, bisect_right(pieces, at + 0.5 / rate, key=lambda p: p.start) - 1)]
    wanted = round((begin - piece.start) * rate)
    first, stop = max(0, wanted), min(piece.signal.samples, wanted + round((end - begin) * rate))
    if stop <= first:
        return np.empty((len(recording.channels), 0), dtype=np.float32), 0
    return piece.signal.read(first, stop), first - wanted
