"""The horizontal eye signal around the cue for each class, before and after cleaning."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np

from mibuilder.core.arrays import Matrix
from mibuilder.core.formatting import counted
from mibuilder.core.unit.cleaned import CleanedUnit
from mibuilder.core.unit.overview import Mean
from mibuilder.core.unit.probes import TRACE_STEP, TRACE_TIMES, Features
from mibuilder.report.figures import chart
from mibuilder.report.figures.averages import Spread
from mibuilder.report.figures.chart import MARGIN, WIDTH, Axes, Chart, Figure, Scale, signed, ticks
from mibuilder.report.shortcuts import figure_name
from mibuilder.store.record import BuildRecord

_MOST_BANDS = 4
_LABELS = 52  # pixels for a panel's tick labels


@dataclass
class _Panel:
    traces: dict[str, Spread] = field(default_factory=lambda: defaultdict(Spread))
    pairs: Counter[str] = field(default_factory=Counter)

    def add_subject(self, noted: Sequence[Features], labels: dict[str, str | None]) -> None:
        self.pairs.update(" \u2212 ".join(one.channels) for one in noted)
        traces = np.concatenate([one.values for one in noted]).astype(float)
        level = Mean.of(traces.ravel()).value
        for early in (TRACE_TIMES < TRACE_STEP, TRACE_TIMES < 0):  # zero is the gaze before the cue
            better = Mean.of(traces[:, early].T).value
            level = np.where(np.isfinite(better), better, level)
        traces -= level[:, None]
        own = np.array([labels.get(id) or "" for one in noted for id in one.ids])
        for label in filter(None, dict.fromkeys(own.tolist())):
            self.traces[label].add(Mean.of(traces[own == label]))


def draw_eyes(record: BuildRecord, units: Sequence[CleanedUnit]) -> Iterator[Figure]:
    """Yield a figure for each audited source that has electrodes beside the eyes."""
    for place, audited in enumerate(record.shortcuts):
        panels = {"as_read": _Panel(), "stored": _Panel()}
        own = (u for u in units if u.source == audited.source and u.shape)
        training = (unit for unit in own if record.subjects[unit.subject] == "train")
        for _, subject in groupby(training, lambda unit: unit.subject):
            noted, labels = list[Features](), dict[str, str | None]()
            for unit in subject:
                noted += [one for one in unit.probes() if one.kind == "eye_trace"]
                labels |= {row.id: row.label for row in unit.ledger().stored}
            for view, panel in panels.items():
                if some := [one for one in noted if one.view == view]:
                    panel.add_subject(some, labels)
        if shown := {view: panel for view, panel in panels.items() if _has_points(panel)}:
            yield _draw(record, audited.source, figure_name(place), shown)


def _has_points(panel: _Panel) -> bool:
    return any(np.count_nonzero(spread.rows.count) > 1 for spread in panel.traces.values())


def _draw(record: BuildRecord, source: str, name: str, panels: dict[str, _Panel]) -> Figure:
    present = [label for label in record.labels if any(label in p.traces for p in panels.values())]
    order = record.labels if len(record.labels) <= len(chart.PALETTE) else present
    colours = {label: chart.PALETTE[order.index(label)] for label in present[: len(chart.PALETTE)]}
    entries = list(colours.items())
    top = 74 + chart.legend_height(entries)
    of = f", {chart.fitted(source, 300)}" * (len(record.sources) > 1)
    drawing = Chart(f"Eye signal by class{of}", top + 234)
    drawing.legend(52, entries)
    width = (WIDTH - 2 * MARGIN - 4) / len(panels)
    for i, (view, panel) in enumerate(panels.items()):
        curves = {
            colour: _curves(panel.traces[label], len(colours) <= _MOST_BANDS)
            for label, colour in entries
            if label in panel.traces
        }
        every = np.array(list(curves.values()))
        reach = float(np.nanmax(np.abs(every), initial=0)) or 1.0
        levels, times = ticks(-reach, reach, 6), TRACE_TIMES[np.isfinite(every).any(axis=(0, 1))]
        left = MARGIN + 4 + i * width
        span = times.min(initial=0.05) - 0.05, times.max(initial=0.05) + 0.05
        x = Scale(*span, left + _LABELS, left + width)
        y = Scale(levels[0], levels[-1], top + 180, top)
        unit = "µV" if view == "as_read" or record.unit == "uV" else record.unit
        pair = chart.fitted(panel.pairs.most_common(1)[0][0], 110)
        title = f"{pair} {'before cleaning' if view == 'as_read' else 'as stored'} ({unit})"
        drawing.text(x.start, top - 15, chart.fitted(title, width - _LABELS), font_weight="bold")
        _frame(axes := Axes(drawing, x, y), levels)
        for colour, (_, low, high) in curves.items():
            axes.band(TRACE_TIMES, low, high, colour)
        for colour, (mean, _, _) in curves.items():
            axes.curve(TRACE_TIMES, mean, colour)
    return drawing.figure(name, _caption(panels, len(colours), len(present)))


def _curves(spread: Spread, with_band: bool) -> Matrix:
    """Return (3, TRACE_TIMES): the mean, and a standard error below and above it."""
    count = spread.rows.count
    mean = np.where(2 * count >= count.max(), spread.subjects.value, np.nan)
    error = spread.deviation / np.sqrt(np.maximum(1, spread.subjects.count))
    error = error if with_band else error * np.nan
    return np.array([mean, mean - error, mean + error])


def _frame(axes: Axes, levels: list[float]) -> None:
    drawing, x, y = axes
    axes.up(levels, "", signed)
    for level in levels:
        drawing.text(x.start - 8, y(level), signed(level), "end", fill=chart.MUTED, font_size=12)
    axes.across(range(5), "Seconds from the cue")
    drawing.line((x.start, y(0)), (x.end, y(0)), colour=chart.GREY)
    drawing.line((x(0), y.start), (x(0), y.end), colour=chart.MUTED, stroke_dasharray="4 3")


def _caption(panels: dict[str, _Panel], shown: int, classes: int) -> str:
    people = max(s.subjects.curves for panel in panels.values() for s in panel.traces.values())
    bands = "; bands are one standard error between subjects" * (
        people > 1 and shown <= _MOST_BANDS
    )
    sentences = [
        "The difference between an electrode beside the left eye and one beside the right. It "
        "rises when the eyes turn left and falls when they turn right, so lines that diverge after "
        "the cue suggest that people looked different ways in different classes.",
        f"Lines are means of {counted(people, 'training subject')}, before curation{bands}.",
        "Each panel has its own scale." * (len(panels) > 1),
        "The stored rows hold no such signal." * ("stored" not in panels),
        f"The first {shown} of {classes} classes are shown." * (shown < classes),
    ]
    return " ".join(filter(None, sentences))
