from collections.abc import Iterable, Iterator

import numpy as np
from pydantic import Field, PositiveFloat

from mibuilder.core.log import DecisionLog
from mibuilder.core.records import Trials
from mibuilder.steps.base import GroupStep, Scope


class RejectAmplitude(GroupStep):
    """Drop trials that are far larger than their session's typical trial.

    A trial's size is the largest peak-to-peak amplitude among its measured channels. Put this step
    after the filter: drift makes every raw trial large.
    """

    name = "reject_amplitude"
    needs_microvolts = True
    factor: float | None = Field(
        4, gt=1, description="Drop above this multiple of the session's median size."
    )
    limit: PositiveFloat | None = Field(None, description="Also drop above this many microvolts.")

    @property
    def scope(self) -> Scope:
        return "session"

    def apply_to_group(self, group: Iterable[Trials], log: DecisionLog) -> Iterator[Trials]:
        sizes = [(np.ptp(t.signal, axis=-1) * t.measured).max(axis=-1) for t in group]
        typical = max(float(np.median(np.concatenate(sizes))), 1e-30)
        relative = self.factor * typical if self.factor else np.inf
        threshold = min(relative, self.limit or np.inf)
        detail = f"peak to peak in µV; the session's typical value is {typical:.1f}"
        for trials, size in zip(group, sizes, strict=True):
            log.score("peak_to_peak", trials.rows, size)
            log.score("amplitude_ratio", trials.rows, size.astype(np.float64) / typical)
            too_large = size > threshold
            yield log.drop(trials, too_large, "amplitude", detail, score=size, threshold=threshold)
