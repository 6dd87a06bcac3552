"""Everything in a dataset folder that is for people to read: the card, its figures, the report."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from mibuilder.core.files import sha256_of_file
from mibuilder.core.unit.cleaned import CleanedUnit
from mibuilder.report.cards.credits import licence_files
from mibuilder.report.cards.dataset import render_card
from mibuilder.report.figures.chart import Figure
from mibuilder.report.positions import position_files
from mibuilder.store.record import CARD, BuildRecord


class Evidence(NamedTuple):
    """The results of evaluating this build: files for its folder, and a section for its card."""

    files: Mapping[str, bytes]
    section: str


def load_report() -> None:
    """Import and compile what the report needs, so that this can happen while workers clean."""
    import numpy.ma  # noqa: F401 - NumPy would load it for the first median

    from mibuilder.report.figures import chart, drawing  # noqa: F401
    from mibuilder.report.html.page import page_template

    chart.svg_template()
    page_template()


def write_pages(
    folder: Path,
    record: BuildRecord,
    units: Sequence[CleanedUnit],
    evidence: Evidence | None,
    with_report: bool,
) -> None:
    """Write the pages beside the tables, and add their hashes to the record."""
    measured, section = evidence or ({}, "")
    files = {**measured, **licence_files(record.sources)}
    _write(folder, record, position_files(record.channels))
    figures, report = list[Figure](), ""
    if with_report:
        from mibuilder.report.figures.drawing import draw_figures
        from mibuilder.report.html.page import REPORT, render_report

        figures, report = draw_figures(record, units), REPORT
        files |= {figure.file: figure.svg.encode() for figure in figures}
        files[report] = render_report(folder, record, figures, measured).encode()
    files[CARD] = render_card(record, section, figures, report).encode()
    _write(folder, record, files)


def _write(folder: Path, record: BuildRecord, files: Mapping[str, bytes]) -> None:
    for name, content in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(content)
        record.outputs[name] = sha256_of_file(folder / name)
