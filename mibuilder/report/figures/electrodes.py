"""The electrode map: which channels are measured, and which are filled in."""

import numpy as np

from mibuilder.core.arrays import Matrix
from mibuilder.core.formatting import counted
from mibuilder.report.figures import chart
from mibuilder.report.figures.averages import Pool
from mibuilder.report.figures.chart import MARGIN, WIDTH, Chart, Scale, fitted, share, width_of
from mibuilder.store.record import BuildRecord

_CENTRE, _HEAD = (250.0, 276.0), 210.0
_PANEL = 520
_MOST_LISTED = 11
_ALWAYS: dict[str, object] = {"fill": chart.BLUE}
_SOMETIMES: dict[str, object] = {"fill": "#f6cf7d", "stroke": "#a87400", "stroke_width": 1.5}
_NEVER: dict[str, object] = {
    "fill": "#ffffff",
    "stroke": chart.VERMILION,
    "stroke_width": 1.5,
    "stroke_dasharray": "3 2",
}


def flattened(positions: Matrix) -> Matrix:
    """Project positions to (electrodes, 2). The radius is the angle from the vertex in radians."""
    polar = np.arctan2(np.hypot(*positions[:, :2].T), positions[:, 2])
    azimuth = np.arctan2(positions[:, 1], positions[:, 0])
    return np.asarray(polar[:, None] * np.column_stack([np.cos(azimuth), np.sin(azimuth)]))


def draw_electrodes(record: BuildRecord, pool: Pool) -> chart.Figure:
    rows = pool.measured.curves
    filled = (rows - pool.measured.total).round().astype(int).tolist()
    styles = [_NEVER if count == rows else _SOMETIMES if count else _ALWAYS for count in filled]
    how = _filling(record)
    drawing = Chart(f"Measured and {how} channels" if any(filled) else "Channels", 502)
    _head(drawing)
    _electrodes(drawing, record.channels, flattened(np.array(pool.positions)), styles)

    keys = (_ALWAYS, "always measured"), (_SOMETIMES, "not always"), (_NEVER, "never measured")
    for i, (style, meaning) in enumerate(keys):
        drawing.mark("circle", cx=_PANEL + 8, cy=84 + 26 * i, r=8, **style)
        drawing.text(_PANEL + 26, 84 + 26 * i, meaning)
        count = str(styles.count(style))
        drawing.text(WIDTH - MARGIN, 84 + 26 * i, count, "end", font_weight="bold")
    partly = [(n, name) for name, n in zip(record.channels, filled, strict=True) if 0 < n < rows]
    if partly:
        drawing.text(_PANEL, 186, f"Share of {record.kind} not measured", font_weight="bold")
        _ranking(drawing, sorted(partly, key=lambda pair: -pair[0]), rows)

    caption = f"The {counted(len(filled), 'channel')} from above, nose up. "
    stored = counted(rows, f"stored {record.kind}")
    if any(filled):
        caption += (
            f"Over the {stored}, {share(sum(filled), rows * len(filled))} of the signals are "
            f"{how}. The dataset's measured column marks them in each row."
        )
    else:
        caption += f"Each is measured throughout the {stored}."
    return drawing.figure("electrodes", caption)


def _filling(record: BuildRecord) -> str:
    decisions = [one for one in record.counts.decisions if one.level == "channel"]
    ways = {
        "interpolated": any(one.action == "interpolated" for one in decisions),
        "zero-filled": any(one.reason == "zero_filled" for one in decisions),
    }
    return " or ".join(way for way, used in ways.items() if used) or "removed"


def _head(drawing: Chart) -> None:
    x, y = _CENTRE
    outline: dict[str, object] = {"fill": "#fafbfc", "stroke": chart.GREY, "stroke_width": 1.5}
    drawing.mark("path", d=f"M{x - 20:g},{y - _HEAD + 3:g} l20,-22 l20,22", **outline)
    for side in (-1, 1):
        drawing.mark("ellipse", cx=x + side * _HEAD, cy=y, rx=14, ry=36, **outline)
    drawing.mark("circle", cx=x, cy=y, r=_HEAD, **outline)


def _electrodes(
    drawing: Chart, names: list[str], places: Matrix, styles: list[dict[str, object]]
) -> None:
    reach = max(np.pi / 2, np.linalg.norm(places, axis=1).max())
    pixels = _CENTRE + places * [1, -1] * (_HEAD - 22) / reach
    apart = np.linalg.norm(pixels[:, None] - pixels, axis=-1) + np.diag([_HEAD] * len(names))
    radius = min(17.0, float(np.quantile(apart.min(axis=1), 0.1)) / 2 - 0.5)
    inside = radius >= 12 and all(width_of(name, 8) <= 2 * radius for name in names)
    for (x, y), style in zip(pixels.tolist(), styles, strict=True):
        drawing.mark("circle", cx=x, cy=y, r=radius if inside else 5, **style)
    if not inside:
        _names_below(drawing, names, pixels, styles)
        return
    for name, (x, y), style in zip(names, pixels.tolist(), styles, strict=True):
        ink = "#ffffff" if style is _ALWAYS else chart.INK
        size = min(11.0, 0.75 * radius, 2 * radius / width_of(name, 1))
        drawing.text(x, y, name, "middle", fill=ink, font_size=size)


def _names_below(
    drawing: Chart, names: list[str], pixels: Matrix, styles: list[dict[str, object]]
) -> None:
    """Name the electrodes of a dense cap where there is room, the unmeasured ones first."""
    taken = [(x, y, 10.0) for x, y in pixels.tolist()]
    for i in sorted(range(len(names)), key=lambda i: (styles[i] is _ALWAYS, len(names[i]))):
        name, (x, y) = fitted(names[i], 48, 8), (pixels[i] + (0, 10)).tolist()
        width = width_of(name, 8)
        if all(abs(y - b) > 8 or abs(x - a) > (width + other) / 2 for a, b, other in taken):
            taken.append((x, y, width))
            drawing.text(x, y, name, "middle", font_size=8)


def _ranking(drawing: Chart, partly: list[tuple[int, str]], rows: int) -> None:
    x = Scale(0, partly[0][0], _PANEL + 56, WIDTH - MARGIN - 58)
    for i, (count, name) in enumerate(partly[:_MOST_LISTED]):
        y = 212 + 22 * i
        drawing.text(_PANEL, y, fitted(name, 52, 12), font_size=12)
        drawing.bar(x(0), x(count), y, chart.ORANGE, height=12)
        drawing.text(WIDTH - MARGIN, y, share(count, rows), "end", font_size=12)
    if more := len(partly[_MOST_LISTED:]):
        y = 212 + 22 * _MOST_LISTED
        drawing.text(_PANEL, y, f"and {more} more", fill=chart.MUTED, font_size=12)
