import tracemalloc

import numpy as np
from scipy.spatial.distance import cdist

from mibuilder.dsp.neighbours import nearest


def test_neighbours_are_the_nearest_of_other_groups():
    points = np.random.default_rng(0).normal(size=(60, 5)).astype(np.float32)
    groups = np.arange(60) // 4
    apart = np.where(groups[:, None] == groups, np.inf, cdist(points, points))
    np.testing.assert_array_equal(nearest(points, groups, 3), apart.argsort(axis=1)[:, :3])


def test_missing_neighbours_are_marked():
    found = nearest(np.eye(3, dtype=np.float32), np.array([0, 0, 1]), 2)
    assert found.tolist() == [[2, -1], [2, -1], [0, 1]]


def test_memory_is_far_below_that_of_all_pairs():
    points = np.random.default_rng(0).normal(size=(10000, 4)).astype(np.float32)
    tracemalloc.start()
    nearest(points, np.arange(len(points)), 1)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 4 * len(points) ** 2 / 8
