"""The spectrum of the same stretches of signal, before and after cleaning."""

import numpy as np

from mibuilder.core.formatting import counted
from mibuilder.core.unit.overview import HERTZ
from mibuilder.report.figures import chart
from mibuilder.report.figures.averages import Pool
from mibuilder.report.figures.chart import MARGIN, WIDTH, Axes, Chart, Figure, Scale, signed, ticks
from mibuilder.store.record import BuildRecord

_CURVES = ("as read", chart.GREY), ("cleaned", chart.BLUE)


def draw_spectra(record: BuildRecord, pool: Pool) -> Figure | None:
    spread = pool.spectra
    if not spread.subjects.curves or not spread.subjects.count[1].any():
        return None
    decibels, deviation = 10 * spread.subjects.value, 10 * spread.deviation
    reach = np.nan_to_num(deviation)
    levels = ticks(np.nanmin(decibels - reach) - 1, np.nanmax(decibels + reach) + 1, 8)
    highest = HERTZ[np.isfinite(decibels).any(axis=0)].max() + 1

    drawing = Chart("Spectra before and after cleaning", 380)
    drawing.legend(52, _CURVES)
    axes = Axes(
        drawing, Scale(0, highest, 76, WIDTH - MARGIN), Scale(levels[0], levels[-1], 326, 76)
    )
    axes.up(levels, "Power density (dB re 1 µV²/Hz)", signed)
    axes.across(ticks(0, highest, 13), "Frequency (Hz)")
    for (_, colour), mean, width in zip(_CURVES, decibels, deviation, strict=True):
        axes.band(HERTZ, mean - width, mean + width, colour)
    # The raw curve is drawn underneath and wider, so that it stays visible where the two coincide.
    for (_, colour), mean, stroke in zip(_CURVES, decibels, (4.0, 2.0), strict=True):
        axes.curve(HERTZ, mean, colour, stroke)
    return drawing.figure("spectra", _caption(record, pool))


def _caption(record: BuildRecord, pool: Pool) -> str:
    subjects, rows = pool.spectra.subjects, pool.spectra.rows
    caption = (
        f"Welch spectra of the same {counted(rows.curves, f'sampled {record.kind}')} before and "
        "after cleaning, over at most two seconds and eight measured channels each. "
    )
    if subjects.curves > 1:
        caption += (
            f"Lines are means over {counted(subjects.curves, 'subject')}, and bands one standard "
            "deviation between them. "
        )
    caption += f"Dropped {record.kind} are in neither curve."
    if record.unit != "uV":
        stored = "whitened" if record.unit == "aligned" else record.unit
        caption += (
            " The cleaned curve is in microvolts, taken before the first step that rescales; the "
            f"stored signal is {stored}."
        )
    if len(set(rows.count[0].tolist()) - {0}) > 1:
        caption += (
            " The recordings differ in rate, so the higher frequencies come from fewer recordings."
        )
    return caption
