"""The geometry of one trial's stacked traces. The template turns it into SVG."""

import math
from typing import NamedTuple

import numpy as np

from mibuilder.core.arrays import Indices, Matrix, Samples
from mibuilder.store.record import BuildRecord

MOST_CHANNELS = 21
LEFT, WIDTH, LANE = 64, 600, 22
"""In the drawing's units, each about half a pixel."""
_REACH = 2
"""How many lanes a trace may extend from its own. It is scaled down to fit, never clipped."""
_UNITS = {"uV": "µV", "aligned": "aligned units", "standardised": "standardised units"}


class Curve(NamedTuple):
    channel: str
    y: int
    path: str
    measured: bool
    is_largest: bool


class Drawing(NamedTuple):
    traces: list[Curve]
    axis_y: int
    ticks: list[tuple[float, str]]
    axis_title: str
    bar_height: float
    bar_title: str
    left: int = LEFT
    right: int = LEFT + WIDTH


def draw(signal: Samples, measured: list[bool], record: BuildRecord) -> Drawing:
    """Lay out the channels of (channels, samples) that have the largest range, in cap order."""
    ranges = np.ptp(signal, axis=1)
    shown = np.sort(np.argsort(-ranges, kind="stable")[:MOST_CHANNELS])
    centred = signal[shown].astype(np.float64)
    centred -= centred.mean(axis=1, keepdims=True)
    per_lane = max(0.8 * float(np.median(ranges)), float(np.abs(centred).max()) / _REACH) or 1.0
    start, title = _time_origin(record)
    seconds = record.samples / record.rate
    lanes = LANE * (_REACH + np.arange(len(shown)))
    paths = _paths(lanes[:, None] - centred * (LANE / per_lane))
    traces = [
        Curve(record.channels[channel], y, path, measured[channel], channel == ranges.argmax())
        for channel, y, path in zip(shown.tolist(), lanes.tolist(), paths, strict=True)
    ]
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


def _paths(heights: Matrix) -> list[str]:
    """Return an SVG path for each row of (channels, samples) heights."""
    kept = _extremes(heights)
    x, y = LEFT + WIDTH * kept / heights.shape[1], np.take_along_axis(heights, kept, axis=1)
    points = np.rint(np.stack([x, y], axis=-1)).astype(int)
    steps = np.diff(points, axis=1, prepend=points[:, :1])
    # A lookup table is used, because formatting every number separately is slow.
    numerals = np.array([f"{step: d}" for step in range(steps.min(), steps.max() + 1)], dtype="S")
    lines = [row.tobytes().replace(b"\0", b"").decode() for row in numerals[steps - steps.min()]]
    return [f"M{x} {y}l{line}" for (x, y), line in zip(points[:, 0].tolist(), lines, strict=True)]


def _extremes(heights: Matrix) -> Indices:
    """Return the samples to draw: both extremes of each narrow stretch, so no spike is lost."""
    channels, samples = heights.shape
    if samples <= WIDTH:
        return np.tile(np.arange(samples), (channels, 1))
    size = math.ceil(2 * samples / WIDTH)
    stretches = np.pad(heights, ((0, 0), (0, -samples % size)), "edge").reshape(channels, -1, size)
    low, high = stretches.argmin(axis=-1), stretches.argmax(axis=-1)
    in_order = np.stack([np.minimum(low, high), np.maximum(low, high)], axis=-1)
    kept: Indices = in_order + size * np.arange(stretches.shape[1])[:, None]
    return kept.reshape(channels, -1)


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
