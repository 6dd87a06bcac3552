"""Collect the cached features of a source's trials into one table for each probe."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from mibuilder.core.arrays import Matrix, Samples
from mibuilder.core.records import Row
from mibuilder.core.unit.probes import Features, Kind, View

_WAVES: tuple[Kind, ...] = ("slow", "eye_slow", "slow_before")
_FLOOR = 1e-3  # of the mean variance; keeps whitening from amplifying near-empty directions
_WILD = 3.0  # standard deviations


class _Block(NamedTuple):
    rows: list[Row]
    channels: tuple[str, ...]
    values: Samples


class Tables:
    """The feature tables. Each subject is whitened and standardised separately, without labels."""

    def __init__(self) -> None:
        self._blocks: dict[tuple[View, Kind], list[_Block]] = defaultdict(list)
        self._lacking: dict[tuple[View, Kind], Counter[str]] = defaultdict(Counter)

    def add_subject(self, noted: Sequence[Features], rows: Mapping[str, Row]) -> None:
        """Take the features of these rows."""
        groups = defaultdict(list)
        for one in (one for one in noted if one.kind != "eye_trace"):
            wanted = np.array([id in rows for id in one.ids])
            if one.lacking:
                self._lacking[one.view, one.kind][one.lacking] += int(wanted.sum())
            elif (wanted := wanted & np.isfinite(one.values).all(axis=(1, 2))).any():
                own = [rows[id] for id in compress(one.ids, wanted)]
                groups[one.view, one.kind, tuple(one.channels)].append((own, one.values[wanted]))
        for (view, kind, channels), parts in groups.items():
            values = np.concatenate([values for _, values in parts]).astype(float)
            values = _waveforms(values) if kind in _WAVES else _powers(values)
            own = [row for some, _ in parts for row in some]
            self._blocks[view, kind].append(_Block(own, channels, _standardised(values)))

    def lacking(self, view: View, kind: Kind) -> str:
        """Return why most trials lack these features, or "" if enough have them."""
        reasons = self._lacking[view, kind]
        having = sum(len(block.rows) for block in self._blocks[view, kind])
        return reasons.most_common(1)[0][0] if reasons.total() > 2 * having else ""

    def table(self, view: View, kind: Kind) -> tuple[list[Row], Samples]:
        """Return rows and their features, which are zero for a channel that a recording lacks."""
        blocks = self._blocks[view, kind]
        rows = [row for block in blocks for row in block.rows]
        if not rows:
            return rows, np.empty((0, 0), np.float32)
        names = list(dict.fromkeys(name for block in blocks for name in block.channels))
        width = blocks[0].values.shape[2] if kind in _WAVES else len(names)
        table, done = np.zeros((len(rows), len(names), width), np.float32), 0
        for own, channels, values in blocks:
            at = np.array([names.index(name) for name in channels])
            if kind in _WAVES:
                table[done : done + len(own), at] = values
            else:
                table[done : done + len(own), at[:, None], at] = values
            done += len(own)
        if kind in _WAVES:
            return rows, table.reshape(len(rows), -1)
        first, second = np.triu_indices(len(names))
        # Give the few powers as much total weight as the many correlations; the mean weight is 1.
        weights = np.where(first == second, max(1, (len(names) - 1) / 2), 1)
        return rows, table[:, first, second] * np.sqrt(weights / weights.mean(), dtype=np.float32)


def _whitening(covariance: Matrix) -> Matrix:
    values, vectors = np.linalg.eigh(covariance)
    floor = _FLOOR * max(values.mean(), 0) or 1.0
    return np.asarray(vectors / np.sqrt(np.maximum(values, 0) + floor) @ vectors.T)


def _waveforms(waves: Matrix) -> Matrix:
    """Return each channel's waveform relative to its first sample, followed by its mean level."""
    waves = waves - waves.mean(axis=0)
    course = waves[..., 1:] - waves[..., :1]
    return np.concatenate([course, waves.mean(axis=-1, keepdims=True)], axis=-1)


def _powers(covariances: Matrix) -> Matrix:
    """Return whitened correlations, with log powers on the diagonal: nearly the tangent space."""
    size, diagonal = np.einsum("tcc->t", covariances), np.arange(covariances.shape[1])
    typical = np.tensordot(1 / np.where(size > 0, size, 1), covariances, axes=1)
    whitening = _whitening(typical)
    white = whitening @ covariances @ whitening
    power = white[:, diagonal, diagonal]
    root = np.sqrt(np.maximum(power, 0) + (1e-6 * power.mean() or 1.0))
    white /= root[:, :, None] * root[:, None]
    white[:, diagonal, diagonal] = np.log(root)
    return np.asarray(white)


def _standardised(values: Matrix) -> Samples:
    centred = (values - values.mean(axis=0)).astype(np.float32)
    spread = np.sqrt(np.square(centred).mean(axis=0))
    tame = np.clip(centred / np.where(spread > 0, spread, 1), -_WILD, _WILD)
    return np.asarray(tame - tame.mean(axis=0))
