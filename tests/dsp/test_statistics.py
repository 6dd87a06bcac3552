import numpy as np
import pytest

from mibuilder.dsp.statistics import medians_above, wilson_bounds


@pytest.mark.parametrize(("right", "count"), [(0, 10), (23, 45), (45, 45), (700, 1000)])
def test_wilson_bounds_are_scipys(right, count):
    from scipy.stats import binomtest

    expected = tuple(binomtest(right, count).proportion_ci(0.95, "wilson"))
    assert wilson_bounds(right / count, count, 0.025) == pytest.approx(expected)


def test_medians_above_a_floor_agree_with_numpy():
    values = np.random.default_rng(0).normal(size=(200, 6)).round(1)
    values[0] = -1

    expected = [np.median(row[row > 0.2]) if (row > 0.2).any() else 0.2 for row in values]

    assert medians_above(values, 0.2).tolist() == expected
