import pytest

from mibuilder.report.figures import chart
from mibuilder.report.figures.counts import draw_flow, draw_splits
from mibuilder.store.record import Loss, read_record
from tests.support.figures import Drawn
from tests.support.lab import build, write_lab


def spans(drawn, colour):
    bars = drawn.all("rect", fill=colour)
    return [(float(bar.get("x")), float(bar.get("x")) + float(bar.get("width"))) for bar in bars]


def test_the_figures_count_what_became_of_the_labs_trials(tmp_path):
    folder = build(write_lab(tmp_path)).path
    splits, flow = Drawn.of(folder, "splits"), Drawn.of(folder, "flow")
    rows = [splits.beside(name) for name in ("subjects", "left_hand", "right_hand")]
    assert rows == [["2", "1"], ["8", "6"], ["9", "6"]]
    train, test = (right - left for left, right in spans(splits, chart.VERMILION))
    assert train / test == pytest.approx(9 / 6, rel=0.01)

    assert flow.beside("amplitude") == ["\u22121", "2.8 %"]
    assert flow.beside("listed") == ["\u22126", "16.7 %"]
    ((start, end),) = spans(flow, chart.GREY)
    parts = [spans(flow, colour)[0] for colour in (chart.BLUE, chart.ORANGE, chart.VERMILION)]
    edges = [36 * (x - start) / (end - start) for part in parts for x in part]
    assert edges == pytest.approx([0, 29, 29, 35, 35, 36], abs=0.02)


def test_a_corpus_with_many_classes_and_reasons_still_adds_up_and_fits(demo):
    record = read_record(demo)
    record.labels = [f"{'W' * 300}{i}" for i in range(40)]
    for tally in record.counts.splits.values():
        tally.subjects, tally.kept = 5000, 4_000_000
        tally.labels = dict.fromkeys(record.labels, 100_000)
    record.counts.losses = [
        Loss(status="dropped", step="s", reason=f"r{i}", count=1) for i in range(30)
    ]
    record.counts.found, record.counts.kept = 12_000_030, 12_000_000
    splits, flow = Drawn(draw_splits(record).svg), Drawn(draw_flow(record).svg)
    assert splits.beside("29 other classes") == ["2,900,000"] * 3
    assert "15,000 subjects" in splits.caption
    assert flow.beside("25 other reasons") == ["\u221225", "<0.1 %"]
    for drawn in (splits, flow):
        for mark in drawn.all("text", text_anchor=None):
            assert float(mark.get("x")) + chart.width_of(mark.text, 12) <= chart.WIDTH
        for mark in drawn.all("text", text_anchor="end"):
            assert float(mark.get("x")) >= chart.width_of(mark.text)
