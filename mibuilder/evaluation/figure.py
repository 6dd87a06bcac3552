"""An evaluation as a forest plot."""

import io
from typing import TYPE_CHECKING

import numpy as np

from mibuilder.evaluation.result import HEADINGS, Comparison, Evaluation

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMATS = {"png": {"Software": None}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}
"""The plot formats, each with the metadata to omit because it would differ between runs."""
_COLOURS = {"gain": "#0072b2", "loss": "#d55e00", "no gain": "#555555"}


def draw(evaluation: Evaluation, format: str = "png") -> bytes:
    from matplotlib import style
    from matplotlib.figure import Figure

    groups = {
        heading: own
        for against, heading in HEADINGS.items()
        if (own := [one for one in evaluation.comparisons if one.against == against])
    } or {"No step can be left out": []}
    heights = [len(own) + 0.4 for own in groups.values()]
    with style.context(["default", {"svg.hashsalt": "mibuilder", "font.size": 9}]):
        size = 9, 0.9 + 0.4 * len(groups) + 0.3 * sum(heights)
        figure = Figure(figsize=size, dpi=150, layout="constrained")
        panels = figure.subplots(len(groups), sharex=True, squeeze=False, height_ratios=heights)
        for panel, (heading, own) in zip(panels[:, 0], groups.items(), strict=True):
            _panel(panel, heading, own)
        panels[-1, 0].set_xlabel(
            "Difference in accuracy, in percentage points: each subject, and the mean with its "
            "95 % interval"
        )
        figure.suptitle(evaluation.headline, fontsize=11)
        figure.savefig(file := io.BytesIO(), format=format, metadata=FORMATS[format])
    return file.getvalue()


def _panel(panel: "Axes", heading: str, comparisons: list[Comparison]) -> None:
    panel.axvline(0, color="black", linewidth=0.7, zorder=1)
    for y, one in enumerate(comparisons):
        paired, colour = one.difference, _COLOURS[one.verdict]
        points = 100 * np.array(list(paired.subjects.values()))
        spread = np.linspace(-0.25, 0.25, len(points))
        panel.scatter(points, y + spread, s=9, color=colour, alpha=0.3, linewidths=0)
        panel.hlines(y, 100 * paired.low, 100 * paired.high, color=colour, linewidth=2.2)
        panel.plot(100 * paired.mean, y, "o", color=colour, markersize=7, markeredgecolor="white")
        for x, words in ((1.02, one.verdict), (1.135, paired.in_points())):
            panel.text(
                x, y, words, color=colour, va="center", transform=panel.get_yaxis_transform()
            )
    panel.set_yticks(range(len(comparisons)), [one.title for one in comparisons])
    panel.set_ylim(len(comparisons) - 0.3, -0.7)
    panel.set_title(heading, loc="left", fontsize=10, fontweight="bold")
    panel.tick_params(axis="y", length=0)
    panel.grid(axis="x", color="#e8e8e8")
    panel.set_axisbelow(True)
    panel.spines[["top", "right", "left"]].set_visible(False)
