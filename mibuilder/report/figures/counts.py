"""The figures made from counts alone: the size of each split, and why rows were removed."""

from collections.abc import Iterator

from mibuilder.core.formatting import counted
from mibuilder.report.figures import chart
from mibuilder.report.figures.chart import MARGIN, WIDTH, Chart, Scale, fitted, share, width_of
from mibuilder.store.record import BuildRecord

_ROW = 26
_MOST_CLASSES = 12
_MOST_REASONS = 6  # of each status
_COLOURS = {"dropped": chart.VERMILION, "excluded": chart.ORANGE}


def draw_splits(record: BuildRecord) -> chart.Figure:
    splits = {name: tally for name, tally in record.counts.splits.items() if tally.kept}
    rows = list(_class_rows(record))
    people = [tally.subjects for tally in splits.values()]
    by = "class and split" if record.labels else "split"
    drawing = Chart(f"Subjects and {record.kind} by {by}", 120 + _ROW * len(rows))
    left = MARGIN + 14 + min(180, max(60, *(width_of(name[:200]) for name, _, _ in rows)))
    column = (WIDTH - MARGIN - left) / len(splits)
    for i, (name, tally) in enumerate(splits.items()):
        x = left + i * column
        drawing.text(x, 56, name, font_weight="bold")
        part = f"{share(tally.kept, record.counts.kept)} of {record.kind}"
        after = x + 8 + 1.15 * width_of(name)  # bold letters are wider
        drawing.text(after, 56, part, fill=chart.MUTED, font_size=11)
        drawing.line((x, 68), (x + column - 16, 68), colour=chart.GREY)

    def row(y: float, name: str, counts: list[int], most: int, colour: str) -> None:
        drawing.text(left - 14, y, fitted(name, 180), "end")
        for i, count in enumerate(counts):
            x = Scale(
                0, most, left + i * column, left + (i + 1) * column - 22 - width_of(f"{most:,}")
            )
            if count:
                drawing.bar(x(0), x(count), y, colour)
            drawing.text(x(count) + 6, y, f"{count:,}", font_size=12)

    row(86, "subjects", people, max(people), chart.GREY)
    most = max(max(counts) for _, counts, _ in rows)
    for i, (name, counts, colour) in enumerate(rows):
        row(120 + _ROW * i, name, counts, most, colour)
    return drawing.figure(
        "splits",
        f"The {counted(record.counts.kept, f'kept {record.kind}')} of "
        f"{counted(sum(people), 'subject')}. "
        "No subject is in two splits.",
    )


def _class_rows(record: BuildRecord) -> Iterator[tuple[str, list[int], str]]:
    tallies = [tally for tally in record.counts.splits.values() if tally.kept]
    if not record.labels:
        yield record.kind, [tally.kept for tally in tallies], chart.BLUE
    shown = _MOST_CLASSES - (len(record.labels) > _MOST_CLASSES)
    for i, label in enumerate(record.labels[:shown]):
        colour = chart.PALETTE[i] if len(record.labels) <= len(chart.PALETTE) else chart.BLUE
        yield label, [tally.labels[label] for tally in tallies], colour
    if others := record.labels[shown:]:
        counts = [sum(tally.labels[label] for label in others) for tally in tallies]
        yield f"{len(others):,} other classes", counts, chart.BLUE


def draw_flow(record: BuildRecord) -> chart.Figure:
    counts = record.counts
    losses = [(status, *loss) for status in _COLOURS for loss in _losses(record, status)]
    drawing = Chart(f"From {record.kind} found to {record.kind} kept", 118 + 34 * len(losses))
    x = Scale(0, counts.found, 220, WIDTH - MARGIN - 70 - width_of(f"\u2212{counts.found:,}"))

    def row(y: float, first: int, count: int, colour: str, sign: str = "") -> None:
        drawing.bar(x(first), x(first + count), y, colour, height=20)
        drawing.text(WIDTH - MARGIN - 62, y, f"{sign}{count:,}", "end", font_weight="bold")
        drawing.text(WIDTH - MARGIN, y, share(count, counts.found), "end", fill=chart.MUTED)

    y, left = 56, counts.found
    drawing.text(x.start - 12, y, "found", "end", font_weight="bold")
    row(y, 0, left, chart.GREY)
    for status, step, reason, count in losses:
        y, left = y + 34, left - count
        drawing.text(x.start - 12, y - 7, fitted(reason.replace("_", " "), 190), "end")
        by = fitted(f"{status} by {step}" if step else status, 195, 11)
        drawing.text(x.start - 12, y + 8, by, "end", fill=chart.MUTED, font_size=11)
        drawing.bar(x(0), x(left), y, chart.WASH, height=20)
        row(y, left, count, _COLOURS[status], "\u2212")
    drawing.text(x.start - 12, y + 34, "kept", "end", font_weight="bold")
    row(y + 34, 0, counts.kept, chart.BLUE)

    meanings = {
        "dropped": f" Dropped {record.kind} have no stored signal.",
        "excluded": f" Excluded {record.kind} are still there, in the unpruned config.",
    }
    caption = f"Each bar is a share of the {counted(counts.found, record.kind)} found."
    caption += "".join(meaning for status, meaning in meanings.items() if getattr(counts, status))
    if counts.recordings.dropped:
        caption += (
            f" {counts.recordings.dropped:,} of {counted(counts.recordings.found, 'recording')} "
            f"gave nothing; the {record.kind} in unreadable recordings are not counted."
        )
    return drawing.figure("flow", caption)


def _losses(record: BuildRecord, status: str) -> list[tuple[str, str, int]]:
    own = [(o.step, o.reason, o.count) for o in record.counts.losses if o.status == status]
    if len(own) <= _MOST_REASONS:
        return own
    shown, others = own[: _MOST_REASONS - 1], own[_MOST_REASONS - 1 :]
    return [*shown, ("", f"{len(others)} other reasons", sum(count for _, _, count in others))]
