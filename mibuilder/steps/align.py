from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field, PositiveInt

from mibuilder.core.arrays import Indices, Matrix
from mibuilder.core.decisions import Alignment, DecisionLog
from mibuilder.core.errors import SettingError, some
from mibuilder.core.formatting import counted
from mibuilder.core.records import Row, Trials
from mibuilder.core.settings import Layout
from mibuilder.dsp.covariance import (
    covariances,
    riemann_mean,
    tamed_mean,
    whitened,
    whitening_pair,
)
from mibuilder.steps.base import GroupStep, Scope

CALIBRATION = "calibration"
_FIRST = "first"
_PREDICTED = "new"  # the subject of the files that `predict` is given, whose runs have no names
_FLOOR = 1e-6
_SAMPLES_PER_CHANNEL = 10


class Align(GroupStep):
    """Whiten trials by Euclidean alignment, to make sessions and subjects comparable.

    Each trial is multiplied by the inverse square root of the mean covariance of its group (see
    `by`). This is spatial whitening, not a shift in time. It uses no labels, but it does use a
    held-out subject's own trials. The inverse is taken on the covariance's true rank only, and no
    trial contributes more to the mean than ten typical trials. The matrices are stored, so trials
    can be converted back to microvolts.

    With `calibration_run`, `calibration_trials` or both, each matrix is fitted on those trials
    alone. They are stored like the others, and have 1 in the column `calibration` of the dataset's
    `trials` table. A group's trials are dropped as `no_calibration` if it lacks that run or that
    many trials, or if the calibration trials have fewer than ten samples per channel.
    """

    name = "align"
    needs_microvolts = True
    by: Scope = Field(
        "session",
        description="The group of trials that share one matrix: `recording`, `session` or "
        "`subject`.",
    )
    mean: Literal["euclidean", "riemannian"] = Field(
        "euclidean",
        description="`euclidean` for Euclidean alignment, or `riemannian` for Riemannian "
        "re-centring.",
    )
    calibration_run: str | None = Field(
        None, min_length=1, description="Fit on this run alone: its name, or `first`."
    )
    calibration_trials: PositiveInt | None = Field(
        None,
        description="Fit on only this many trials, the first ones. They come from "
        "`calibration_run` if that is set.",
    )

    @property
    def scope(self) -> Scope:
        return self.by

    def plan(self, layout: Layout) -> Layout:
        if self.calibration_run and self.by == "recording":
            raise SettingError(
                "calibration_run",
                "cannot be used for other runs while each recording has its own matrix. Align by "
                "session or by subject.",
            )
        return replace(super().plan(layout), unit="aligned")

    def apply_to_group(self, group: Iterable[Trials], log: DecisionLog) -> Iterator[Trials]:
        first = next(iter(group))
        parts, rows = [], list[Row]()
        for trials in group:
            first.shape.require_same(trials.shape)
            parts.append(self._covariances(trials))
            rows += trials.rows
        matrices = np.concatenate(parts)
        if self.calibration_run or self.calibration_trials:
            chosen = self._calibration(rows)
            if fault := self._shortage(rows, matrices[chosen], first.shape.samples):
                for row in rows:
                    log.drop_row(row, "no_calibration", fault)
                return
            log.score(CALIBRATION, rows, np.isin(np.arange(len(rows)), chosen))
            matrix, inverse = _invertible(*whitening_pair(self._mean(matrices[chosen])))
        else:
            matrix, inverse = whitening_pair(self._mean(matrices))
        origin = first.origin
        shared = {"subject": origin.of_subject(), "session": origin.of_session()}
        log.alignments.append(Alignment(shared.get(self.by, origin), matrix, inverse))
        for trials in group:
            yield replace(trials, signal=matrix.astype(np.float32) @ trials.signal)

    def _calibration(self, rows: Sequence[Row]) -> Indices:
        run, first = self.calibration_run, rows[0].origin
        serves = [not run or row.origin.run == run for row in rows]
        if not any(serves) and (run == _FIRST or first.subject == _PREDICTED):
            serves = [row.origin == first for row in rows]
        return np.flatnonzero(serves)[: self.calibration_trials]

    def _shortage(self, rows: Sequence[Row], matrices: Matrix, samples: int) -> str:
        """Return why the calibration trials with these covariances are not enough, if so."""
        count, channels = matrices.shape[:2]
        found = counted(count, rows[0].level)
        if not count:
            runs = some(dict.fromkeys(row.origin.run for row in rows))
            return (
                f"its {self.by} has no {rows[0].level} in run {self.calibration_run} to fit "
                f"alignment on. Set calibration_run to `{_FIRST}`, or to one of: {runs}"
            )
        if count < (self.calibration_trials or 0):
            return (
                f"its {self.by} has only {found} to fit alignment on, and calibration_trials is "
                f"{self.calibration_trials}. Lower it"
            )
        if count * samples < _SAMPLES_PER_CHANNEL * channels:
            needed = counted(-(-_SAMPLES_PER_CHANNEL * channels // samples), rows[0].level)
            return f"aligning {channels} channels takes {needed}, not {count}. Calibrate on more"
        return "" if matrices.any() else f"its calibration is flat in all of its {found}"

    def _covariances(self, trials: Trials) -> Matrix:
        if self.engine == "fast":
            return covariances(trials.signal)
        from pyriemann.estimation import Covariances

        return np.asarray(Covariances("scm").transform(trials.signal.astype(np.float64)))

    def _mean(self, matrices: Matrix) -> Matrix:
        if self.mean == "euclidean" or not matrices.any():
            return tamed_mean(matrices)
        inside, back = whitened(matrices, _FLOOR)
        if self.engine == "fast":
            return back @ riemann_mean(inside) @ back.T
        from pyriemann.geometry.mean import mean_riemann

        return np.asarray(back @ mean_riemann(inside) @ back.T)


def _invertible(matrix: Matrix, inverse: Matrix) -> tuple[Matrix, Matrix]:
    """Give directions without variance in the calibration the gain of its strongest direction.

    Later trials may have signal in them, for example if a channel was interpolated during
    calibration only.
    """
    empty, size = np.eye(len(matrix)) - matrix @ inverse, np.linalg.norm(inverse, 2)
    return matrix + empty / size, inverse + empty * size
