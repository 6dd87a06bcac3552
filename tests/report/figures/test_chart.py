import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import TextPath
from matplotlib.ticker import MaxNLocator

from mibuilder.report.figures.chart import BLUE, Axes, Chart, Scale, fitted, share, ticks
from tests.support.figures import Drawn, points


@given(st.integers(-999, 999), st.integers(1, 999), st.integers(-2, 3), st.integers(3, 13))
def test_ticks_are_matplotlibs(low, span, power, intervals):
    low, high = low * 10.0**power, (low + span) * 10.0**power
    theirs = MaxNLocator(intervals, steps=[1, 2, 5, 10], min_n_ticks=1).tick_values(low, high)
    np.testing.assert_allclose(ticks(low, high, intervals), theirs, atol=1e-9)


def test_a_curve_lies_where_matplotlib_puts_it_and_breaks_at_a_gap():
    xs, ys = np.arange(7.0), np.array([-30, 5, 12.5, np.nan, 40, -8, 0])
    drawing = Chart("A curve", 400)
    Axes(drawing, Scale(-1, 7, 76, 684), Scale(-40, 60, 360, 80)).curve(xs, ys, BLUE)
    lines = [points(line) for line in Drawn(drawing.figure("a", "").svg).all("polyline")]
    axes = Figure((7.6, 4), dpi=100).add_axes((0.1, 0.1, 0.8, 0.7), xlim=(-1, 7), ylim=(-40, 60))
    theirs = axes.transData.transform(np.column_stack([xs, ys])) * [1, -1] + [0, 400]
    np.testing.assert_allclose(lines, [theirs[:3], theirs[4:]], atol=0.06)


@given(st.text(st.characters(exclude_categories=()), min_size=1))
def test_any_text_gives_well_formed_svg_with_no_further_element(words):
    drawing = Chart("Title", 100)
    drawing.text(0, 0, words + "</text><script>alert(1)</script>")
    drawn = Drawn(drawing.figure("a", words).svg.encode())
    tags = [mark.tag.partition("}")[2] for mark in drawn.root.iter()]
    assert tags == ["svg", "title", "desc", "rect", "text", "text"]
    assert drawn.words[1].endswith("</text><script>alert(1)</script>")


@pytest.mark.parametrize("word", ["W", "left_hand_", "MOTOR ", "0"])
def test_a_long_name_is_shortened_to_its_room_and_keeps_both_ends(word):
    short = fitted(f"a{word * 300}z", 180)
    assert (short[0], short[-1]) == ("a", "z")
    wide_font = FontProperties("DejaVu Sans")
    assert 120 < TextPath((0, 0), short, size=13, prop=wide_font).get_extents().width < 194


def test_a_share_is_nothing_or_all_only_if_it_is():
    shares = [share(part, 100_000) for part in (0, 1, 12_345, 99_999, 100_000)]
    assert shares == ["0 %", "<0.1 %", "12.3 %", ">99.9 %", "100 %"]
