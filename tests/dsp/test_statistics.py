import pytest

from mibuilder.dsp.statistics import wilson_bounds


@pytest.mark.parametrize(("right", "count"), [(0, 10), (23, 45), (45, 45), (700, 1000)])
def test_wilson_bounds_are_scipys(right, count):
    from scipy.stats import binomtest

    expected = tuple(binomtest(right, count).proportion_ci(0.95, "wilson"))
    assert wilson_bounds(right / count, count, 0.025) == pytest.approx(expected)
