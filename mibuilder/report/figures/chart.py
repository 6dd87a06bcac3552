"""A small SVG plotting library: figures, marks, scales and axes.

matplotlib is not used because importing it and drawing with it would noticeably slow down a small
build. The ticks and coordinates are tested against it.
"""

import math
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jinja2 import Environment, Template

from mibuilder.core.arrays import Matrix
from mibuilder.dsp.quality import true_runs

WIDTH, MARGIN = 760, 20
INK, MUTED, GREY, RULE, WASH = "#1c2530", "#5b6673", "#8a94a0", "#e3e7ec", "#f1f3f6"
BLUE, VERMILION, ORANGE = "#0072b2", "#d55e00", "#e69f00"
PALETTE = BLUE, VERMILION, "#009e73", "#cc79a7", ORANGE, "#56b4e9", "#000000"
"""Okabe and Ito's palette, whose colours colour-blind readers can tell apart."""

# Control characters and surrogates, which XML cannot hold, and marks that reorder nearby text.
_UNPRINTABLE = re.compile("[\0-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff\u202a-\u202e\u2066-\u2069]")


class Figure(NamedTuple):
    """`title` and `caption` are plain text. `svg` has no id or style, so it can be inlined."""

    name: str
    title: str
    caption: str
    svg: str

    @property
    def file(self) -> str:
        return f"figures/{self.name}.svg"


class Scale(NamedTuple):
    """Maps values from `low` to `high` linearly onto pixels from `start` to `end`."""

    low: float
    high: float
    start: float
    end: float

    def __call__(self, value: float) -> float:
        return self.start + (value - self.low) / (self.high - self.low) * (self.end - self.start)


def ticks(low: float, high: float, intervals: int) -> list[float]:
    """Return round tick values that enclose a range, in about this many intervals."""
    least = (high - low) / intervals
    power = 10.0 ** math.floor(math.log10(least))
    step = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= least * (1 - 1e-9))
    first, last = math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9)
    return [round(i * step, 12) for i in range(first, last + 1)]


def width_of(text: str, size: float = 13) -> float:
    """Estimate a text's width in pixels, generously, since the reader's font is not known."""
    return size * sum(map(_ems, text))


def _ems(letter: str) -> float:
    if letter in "MWmw@%" or unicodedata.east_asian_width(letter) in "WF":
        return 1.0
    return 0.34 if letter in "fijlt .,:'" else 0.74 if letter.isupper() else 0.6


def fitted(text: str, width: float, size: float = 13) -> str:
    """Shorten a text in its middle, since long names often differ only at one end."""
    text = " ".join(text.split())
    if width_of(text[:200], size) <= width:
        return text
    cuts = (f"{text[:half]}…{text[-half:]}" for half in range(min(60, len(text) // 2), 0, -1))
    return next((cut for cut in cuts if width_of(cut, size) <= width), "…")


class Chart:
    def __init__(self, title: str, height: float) -> None:
        self._title, self._height = title, math.ceil(height)
        self._marks: list[tuple[str, dict[str, object], str]] = []
        self.text(MARGIN, 24, title, font_size=16, font_weight="bold")

    def mark(self, tag: str, content: str = "", /, **attributes: object) -> None:
        plain = {key.replace("_", "-"): _rounded(value) for key, value in attributes.items()}
        self._marks.append((tag, plain, _UNPRINTABLE.sub("\ufffd", content)))

    def text(
        self, x: float, y: float, content: str, anchor: str | None = None, **style: object
    ) -> None:
        """Write a line whose middle is at the height `y`."""
        self.mark("text", content, x=x, y=y, dy="0.35em", text_anchor=anchor, **style)

    def bar(self, left: float, right: float, y: float, colour: str, height: float = 16) -> None:
        """Draw a bar, which is never too thin to see."""
        width = max(1.5, right - left)
        self.mark("rect", x=left, y=y - height / 2, width=width, height=height, fill=colour)

    def line(self, *points: tuple[float, float], colour: str, **style: object) -> None:
        self.mark("polyline", points=_listed(points), fill="none", stroke=colour, **style)

    def legend(self, y: float, entries: Sequence[tuple[str, str]]) -> None:
        """Draw (name, colour) entries in the rows that `legend_height` leaves room for."""
        for (x, row, name), (_, colour) in zip(_flowed(entries), entries, strict=True):
            self.bar(x, x + 18, y + 20 * row, colour, height=4)
            self.text(x + 24, y + 20 * row, name)

    def figure(self, name: str, caption: str) -> Figure:
        caption = _UNPRINTABLE.sub("\ufffd", caption)
        svg = svg_template().render(
            width=WIDTH,
            height=self._height,
            ink=INK,
            title=self._title,
            description=caption,
            marks=self._marks,
        )
        return Figure(name, self._title, caption, svg)


def legend_height(entries: Sequence[tuple[str, str]]) -> int:
    return 20 * (1 + max(row for _, row, _ in _flowed(entries)))


def _flowed(entries: Sequence[tuple[str, str]]) -> Iterator[tuple[float, int, str]]:
    x, row = float(MARGIN), 0
    for name in (fitted(name, 300) for name, _ in entries):
        if x + 24 + width_of(name) > WIDTH - MARGIN:
            x, row = MARGIN, row + 1
        yield x, row, name
        x += 40 + width_of(name)


class Axes(NamedTuple):
    chart: Chart
    x: Scale
    y: Scale

    def across(self, values: Sequence[float], title: str) -> None:
        chart, x, y = self
        chart.line((x.start, y.start), (x.end, y.start), colour=GREY)
        for value in (value for value in values if x.low <= value <= x.high):
            chart.line((x(value), y.start), (x(value), y.start + 4), colour=GREY)
            chart.text(x(value), y.start + 15, signed(value), "middle", fill=MUTED, font_size=12)
        chart.text((x.start + x.end) / 2, y.start + 36, title, "middle")

    def up(self, values: Sequence[float], title: str, label: Callable[[float], str]) -> None:
        """Draw the grid, with labels if there is a title."""
        chart, x, y = self
        for value in values:
            chart.line((x.start, y(value)), (x.end, y(value)), colour=RULE)
            if title:
                chart.text(x.start - 8, y(value), label(value), "end", fill=MUTED, font_size=12)
        if title:
            left, middle = MARGIN + 6, (y.start + y.end) / 2
            chart.text(left, middle, title, "middle", transform=f"rotate(-90 {left} {middle:g})")

    def curve(self, xs: Matrix, ys: Matrix, colour: str, width: float = 2.2) -> None:
        """Draw a line, with a gap wherever it is NaN."""
        for first, stop in true_runs(np.isfinite(ys)).tolist():
            points = self._points(xs[first:stop], ys[first:stop])
            self.chart.line(*points, colour=colour, stroke_width=width, stroke_linejoin="round")

    def band(self, xs: Matrix, lows: Matrix, highs: Matrix, colour: str) -> None:
        for first, stop in true_runs(np.isfinite(lows + highs)).tolist():
            below, above = (self._points(xs[first:stop], ys[first:stop]) for ys in (lows, highs))
            outline = _listed([*below, *reversed(above)])
            self.chart.mark("polygon", points=outline, fill=colour, fill_opacity="0.16")

    def _points(self, xs: Matrix, ys: Matrix) -> list[tuple[float, float]]:
        return [(self.x(x), self.y(y)) for x, y in zip(xs.tolist(), ys.tolist(), strict=True)]


def signed(value: float) -> str:
    return f"{value + 0:g}".replace("-", "\u2212")


def share(part: float, whole: float) -> str:
    """Format a percentage, without ever rounding it to 0 or 100."""
    percent = 100 * part / whole
    if 0 < percent < 0.1 or 99.9 < percent < 100:
        return "<0.1 %" if percent < 1 else ">99.9 %"
    return f"{round(percent, 1):g} %"


def _rounded(value: object) -> object:
    return f"{round(value, 1):g}" if isinstance(value, float) else value


def _listed(points: Sequence[tuple[float, float]]) -> str:
    return " ".join(f"{x:.1f},{y:.1f}" for x, y in points)


@cache
def svg_template() -> Template:
    source = Path(__file__).with_name("chart.svg.j2").read_text(encoding="utf-8")
    return Environment(autoescape=True, keep_trailing_newline=True).from_string(source)
