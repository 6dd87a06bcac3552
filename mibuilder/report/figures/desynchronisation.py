"""How the power over each motor cortex changes after the cue, class by class."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from mibuilder.core.arrays import Matrix
from mibuilder.core.formatting import counted
from mibuilder.core.unit.overview import BAND, BEFORE_CUE, FRAME_SECONDS, SITES, TIMES
from mibuilder.report.figures import chart
from mibuilder.report.figures.averages import Pool, Spread
from mibuilder.report.figures.chart import MARGIN, WIDTH, Axes, Chart, Figure, Scale, signed, ticks
from mibuilder.store.record import BuildRecord

_SIDES = "left hemisphere", "right hemisphere"
_MOST_BANDS = 4
_TASK = (TIMES > 0.5) & (TIMES < 3.5)
_LEFT, _GAP = 76, 24


def draw_desynchronisation(record: BuildRecord, pool: Pool) -> Figure | None:
    labels = [label for label in record.labels if label in pool.against_mean]
    if not labels:
        return None
    baseline = all(
        label in pool.against_baseline
        and 2 * pool.against_baseline[label].rows.curves >= pool.against_mean[label].rows.curves
        for label in labels
    )
    spreads = pool.against_baseline if baseline else pool.against_mean
    shown = {label: spreads[label] for label in labels[: len(chart.PALETTE)]}
    # Use the same colours as the figure of the splits, if there are enough of them.
    order = record.labels if len(record.labels) <= len(chart.PALETTE) else labels
    entries = [(label, chart.PALETTE[order.index(label)]) for label in shown]
    curves = [_percentages(spread, len(shown) <= _MOST_BANDS) for spread in shown.values()]
    times = TIMES[np.isfinite(curves).any(axis=(0, 1, 2))]
    levels = ticks(min(-5, np.nanmin(curves)), max(5, np.nanmax(curves)), 7)

    top = 74 + chart.legend_height(entries)
    drawing = Chart("Desynchronisation by class", top + 284)
    drawing.legend(52, entries)
    width = (WIDTH - MARGIN - _LEFT - _GAP) / 2
    span = min(0, times[0] - FRAME_SECONDS / 2), times[-1] + FRAME_SECONDS / 2
    title = f"{BAND[0]:g}–{BAND[1]:g} Hz power against {'baseline' if baseline else 'mean'} (%)"
    for site, side in enumerate(_SIDES):
        left = _LEFT + site * (width + _GAP)
        x, y = Scale(*span, left, left + width), Scale(levels[0], levels[-1], top + 230, top)
        name = chart.fitted(pool.electrodes[site].most_common(1)[0][0], 100)
        drawing.text(left, top - 13, f"{name}, {side}", font_weight="bold")
        _frame(axes := Axes(drawing, x, y), levels, "" if site else title, baseline)
        for (_, colour), (_, low, high) in zip(entries, curves, strict=True):
            axes.band(TIMES, low[site], high[site], colour)
        for (_, colour), (mean, _, _) in zip(entries, curves, strict=True):
            axes.curve(TIMES, mean[site], colour)
    return drawing.figure("desynchronisation", _caption(pool, shown, baseline))


def _percentages(spread: Spread, with_band: bool) -> Matrix:
    """Return (3, SITES, TIMES): the mean, and a standard error below and above it."""
    count = spread.rows.count
    # Hide the times that under half of the trials cover: they are noisy, but would look as certain.
    mean = _smoothed(np.where(2 * count >= count.max(), spread.subjects.value, np.nan))
    error = _smoothed(spread.deviation / np.sqrt(np.maximum(1, spread.subjects.count)))
    error = error if with_band else error * np.nan
    return np.asarray(100 * (10 ** np.array([mean, mean - error, mean + error]) - 1))


def _smoothed(curves: Matrix) -> Matrix:
    """Smooth with the weights 1, 2, 1, but never across the cue or a gap."""
    steps = np.nan_to_num(np.diff(curves)) * (TIMES[:-1] * TIMES[1:] > 0) / 4
    return np.asarray(curves + np.pad(steps, ((0, 0), (0, 1))) - np.pad(steps, ((0, 0), (1, 0))))


def _frame(axes: Axes, levels: list[float], title: str, baseline: bool) -> None:
    drawing, x, y = axes
    if baseline:
        drawing.bar(x.start, x(0), (y.start + y.end) / 2, chart.WASH, height=y.start - y.end)
    axes.up(levels, title, lambda value: ("+" if value > 0 else "") + signed(value))
    axes.across(range(-1, 6), "Seconds from the cue")
    drawing.line((x.start, y(0)), (x.end, y(0)), colour=chart.GREY)
    drawing.line((x(0), y.start), (x(0), y.end), colour=chart.MUTED, stroke_dasharray="4 3")


def _caption(pool: Pool, shown: Mapping[str, Spread], baseline: bool) -> str:
    trials = sum(spread.rows.curves for spread in shown.values())
    people = sorted({spread.subjects.curves for spread in shown.values()})
    sentences = [f"Mu and beta power {_place(pool)}, before cleaning."]
    if baseline:
        longest = -(TIMES[BEFORE_CUE][0] - FRAME_SECONDS / 2)
        sentences.append(
            "It is given as the change from each trial's baseline (grey), which is up to "
            f"{longest:g} s before its cue and does not overlap an earlier task."
        )
    else:
        sentences.append(
            "Too few trials have unbroken, task-free signal before the cue, so there is no "
            "baseline. Zero is each recording's mean after the cue, over all classes: curves show "
            "differences between classes and over time, not a decrease from rest."
        )
    bands = people[-1] > 1 and len(shown) <= _MOST_BANDS
    sentences.append(
        f"Lines are smoothed geometric means of {counted(trials, 'sampled trial')} from "
        f"{'up to ' * (len(people) > 1)}{counted(people[-1], 'training subject')}, before curation"
        f"{'; bands are one standard error between subjects' * bands}."
    )
    if len(shown) < len(pool.against_mean):
        sentences.append(f"The first {len(shown)} of {len(pool.against_mean)} classes are shown.")
    if {"left_hand", "right_hand"} <= shown.keys():
        sentences.append(_laterality(shown["left_hand"], shown["right_hand"]))
    return " ".join(filter(None, sentences))


def _laterality(left: Spread, right: Spread) -> str:
    differences = (right.subjects.value - left.subjects.value)[:, _TASK]
    if not (known := np.isfinite(differences[0])).any():
        return ""
    times, percent = TIMES[_TASK][known], 100 * (10 ** differences[:, known].mean(axis=1) - 1)
    first, second = (f"{abs(p):.0f} % {'less' if p < 0 else 'more'}" for p in percent)
    return (
        f"From {times[0] - FRAME_SECONDS / 2:g} to {times[-1] + FRAME_SECONDS / 2:g} s, right-hand "
        f"trials have {first} power than left-hand trials over the left hemisphere, and {second} "
        "over the right. Imagining one hand should lower the power over the opposite hemisphere."
    )


def _place(pool: Pool) -> str:
    used = sum(pool.electrodes, Counter[str]())
    place = f"at {' and '.join(SITES)}"
    if others := sorted(used.keys() - set(SITES)):
        names = ", ".join(chart.fitted(name, 100) for name in others[:6])
        place += f" or the nearest measured electrodes ({names}{', …' * (len(others) > 6)})"
    if pool.laplacians:
        place += ", each minus the mean of its nearest neighbours"
        place += " where it has three" * (pool.laplacians < used.total())
    return place
