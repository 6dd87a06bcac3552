"""The geometry of one trial's stacked traces. The template turns it into SVG."""

import math
from typing import NamedTuple

import numpy as np

from mibuilder.core.arrays import Matrix, Samples
from mibuilder.store.record import BuildRecord

MOST_CHANNELS = 21
LEFT, WIDTH, LANE = 64, 600, 22
"""In the drawing's units, each about half a pixel."""
_REACH = 2
"""How many lanes a trace may stray from its own. Nothing is clipped: the scale gives way."""
_UNITS = {"uV": "µV", "aligned": "aligned units", "standardised": "standardised units"}


class Trace(NamedTuple):
    channel: str
    y: int
    path: str
    measured: bool
    is_largest: bool


class Drawing(NamedTuple):
    traces: list[Trace]
    axis_y: int
    ticks: list[tuple[float, str]]
    axis_title: str
    bar_height: float
    bar_title: str
    left: int = LEFT
    right: int = LEFT + WIDTH


def draw(signal: Samples, measured: list[bool], record: BuildRecord) -> Drawing:
    """Lay out a (channels, samples) signal: the channels of largest range, in their own order."""
    ranges = np.ptp(signal, axis=1)
    shown = np.sort(np.argsort(-ranges, kind="stable")[:MOST_CHANNELS])
    centred = signal[shown].astype(np.float64)
    centred -= centred.mean(axis=1, keepdims=True)
    per_lane = max(0.7 * float(np.median(ranges)), float(np.abs(centred).max()) / _REACH) or 1.0
    start, title = _time_origin(record)
    seconds = record.samples / record.rate
    traces = []
    for lane, (channel, values) in enumerate(zip(shown.tolist(), centred, strict=True)):
        y = (lane + _REACH) * LANE
        path = _path(y - values * LANE / per_lane)
        largest = channel == ranges.argmax()
        traces.append(Trace(record.channels[channel], y, path, measured[channel], largest))
    bar = _round_below(1.5 * per_lane)
    return Drawing(
        traces=traces,
        axis_y=(len(traces) - 1 + 2 * _REACH) * LANE,
        ticks=[
            (round(LEFT + WIDTH * (t - start) / seconds, 1), f"{t:g}")
            for t in _ticks(start, seconds)
        ],
        axis_title=title,
        bar_height=round(bar * LANE / per_lane, 1),
        bar_title=f"{bar:g} {_UNITS.get(record.unit, record.unit)}",
    )


def _path(heights: Matrix) -> str:
    """Return a line through both extremes of each narrow stretch, so that no spike is lost."""
    kept = np.arange(len(heights))
    if len(heights) > WIDTH:
        size = math.ceil(2 * len(heights) / WIDTH)
        stretches = np.pad(heights, (0, -len(heights) % size), "edge").reshape(-1, size)
        extremes = np.sort([stretches.argmin(axis=1), stretches.argmax(axis=1)], axis=0)
        kept = (extremes + size * np.arange(len(stretches))).T.ravel()
    points = np.rint([LEFT + WIDTH * kept / len(heights), heights[kept]]).astype(int).T
    steps = " ".join(map(str, np.diff(points, axis=0).ravel().tolist())).replace(" -", "-")
    return f"M{points[0, 0]} {points[0, 1]}l{steps or '0 0'}"


def _time_origin(record: BuildRecord) -> tuple[float, str]:
    for step in record.recipe["cleaning"]:
        if "trials" in step:
            return step["trials"]["start"], "seconds from the cue"
    return 0, f"seconds from the {record.kind.removesuffix('s')}'s start"


def _ticks(start: float, seconds: float) -> list[float]:
    step = _round_below(seconds / 3)
    first, last = math.ceil(start / step - 1e-9), math.floor((start + seconds) / step + 1e-9)
    return [round(i * step, 9) for i in range(first, last + 1)]


def _round_below(value: float) -> float:
    """Return the largest of 1, 2 and 5 times a power of ten that is not above the value."""
    power = 10.0 ** math.floor(math.log10(value))
    return max((step * power for step in (2, 5) if step * power <= value), default=power)
