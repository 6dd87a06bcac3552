"""Nearest-neighbour search that avoids comparing all pairs when there are many points."""

from collections.abc import Iterator

import numpy as np

from mibuilder.core.arrays import Indices, Samples

MOST_COMPARED = 2**14
"""Up to this many points, every pair is compared."""
_DISTANCES_HELD = 2**22
_CELL_POINTS = 256
_CELLS_SEARCHED = 32
_ROUNDS = 3
_VISITORS_HELD = 2048


def nearest(points: Samples, groups: Indices, count: int) -> Indices:
    """Return (points, count) indices of the nearest points of other groups; -1 if they run out.

    `groups` must be sorted. Among more than `MOST_COMPARED` points, each is compared with those of
    the clusters nearest to it. That finds a point that is much nearer than the rest, but may miss
    one of many that are about as far.
    """
    if len(points) <= MOST_COMPARED:
        return exactly_nearest(points, groups, count, np.arange(len(points)))
    found = np.full((len(points), count), -1)
    best = np.full(found.shape, -np.inf, dtype=points.dtype)
    centres, cells = _cells(points)
    searched = min(_CELLS_SEARCHED, len(cells))
    blocks = _closeness(points, centres)
    near = np.concatenate([np.argpartition(b, -searched)[:, -searched:].copy() for b in blocks])
    for cell, visits in zip(cells, _members(near.ravel(), len(cells)), strict=True):
        own = points[cell]
        halves = np.einsum("pd,pd->p", own, own) / 2
        for start in range(0, len(visits), _VISITORS_HELD):
            rows = visits[start : start + _VISITORS_HELD] // searched
            block = points[rows] @ own.T - halves
            block[groups[rows, None] == groups[cell]] = -np.inf
            _keep_closest(block, rows, cell, best, found)
    return np.take_along_axis(found, np.argsort(-best, kind="stable"), axis=1)


def exactly_nearest(points: Samples, groups: Indices, count: int, asked: Indices) -> Indices:
    """Like `nearest`, but exact, and only for the points whose indices are in `asked`."""
    found = np.full((len(asked), count), -1)
    firsts, stops = np.searchsorted(groups, groups), np.searchsorted(groups, groups, "right")
    rows = (row for block in _closeness(points[asked], points) for row in block)
    for i, closeness, own in zip(asked, rows, found, strict=True):
        closeness[firsts[i] : stops[i]] = -np.inf
        for rank in range(min(count, len(points) - stops[i] + firsts[i])):
            own[rank] = closeness.argmax()
            closeness[own[rank]] = -np.inf
    return found


def _closeness(asked: Samples, points: Samples) -> Iterator[Samples]:
    """Yield blocks of an (asked, points) matrix. In each row, higher values are nearer."""
    halves = np.einsum("pd,pd->p", points, points) / 2
    size = max(1, _DISTANCES_HELD // max(1, len(points)))
    for start in range(0, len(asked), size):
        block = asked[start : start + size] @ points.T
        block -= halves
        yield block


def _cells(points: Samples) -> tuple[Samples, list[Indices]]:
    """Cluster by a few rounds of k-means. Return each cell's centre and points."""
    seeds = np.random.default_rng(0).permutation(len(points))[: -(-len(points) // _CELL_POINTS)]
    centres = points[seeds]
    for _ in range(_ROUNDS):
        labels = np.concatenate([block.argmax(axis=1) for block in _closeness(points, centres)])
        clusters = [own for own in _members(labels, len(centres)) if len(own)]
        centres = np.array([points[own].mean(axis=0) for own in clusters])
    # Split large clusters, or many identical points would all be compared with each other.
    parts = [-(-len(own) // (4 * _CELL_POINTS)) for own in clusters]
    cells = [c for own, n in zip(clusters, parts, strict=True) for c in np.array_split(own, n)]
    return np.repeat(centres, parts, axis=0), cells


def _members(labels: Indices, count: int) -> list[Indices]:
    """Return the indices at which each label occurs."""
    stops = np.cumsum(np.bincount(labels, minlength=count))
    return np.split(np.argsort(labels, kind="stable"), stops[:-1])


def _keep_closest(
    block: Samples, rows: Indices, columns: Indices, best: Samples, found: Indices
) -> None:
    """Put each row's closest columns in place of the farthest that `best` and `found` hold."""
    while len(rows):
        at, worst = block.argmax(axis=1), best[rows].argmin(axis=1)
        closer = np.flatnonzero(block[np.arange(len(rows)), at] > best[rows, worst])
        block, rows, at, worst = block[closer], rows[closer], at[closer], worst[closer]
        best[rows, worst], found[rows, worst] = block[np.arange(len(rows)), at], columns[at]
        block[np.arange(len(rows)), at] = -np.inf
