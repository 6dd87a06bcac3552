"""The `Plan`: how the `own` protocol resamples and augments a dataset's trials for a network."""

import math
from collections.abc import Sequence
from typing import Self

from mibuilder.core.settings import Options
from mibuilder.models.decoder import Task
from mibuilder.models.mirror import twin_channels, why_not_mirror

_SAMPLES_A_CYCLE = 8 / 3
_LOWEST_RATE = 80.0
_FEWEST_SAMPLES = 160
_RHYTHMS_FROM = 4.0
_SHORT_SECONDS = 2.0


class Plan(Options):
    band: tuple[float, float]
    rate: float
    """The sampling rate at which the network works."""
    sign: bool
    """Whether negating a trial keeps its class. That is true for rhythms, but not slow waves."""
    no_mirror: str | None
    """Why trials are not mirrored, if they are not."""

    @classmethod
    def of(cls, task: Task, band: tuple[float, float], measured: Sequence[float]) -> Self:
        for_short = _FEWEST_SAMPLES * task.rate / task.samples
        needed = max(math.ceil(_SAMPLES_A_CYCLE * band[1]), _LOWEST_RATE, for_short)
        return cls(
            band=band,
            rate=min(task.rate, needed),
            sign=band[0] >= _RHYTHMS_FROM,
            no_mirror=why_not_mirror(task.channels, task.classes, measured),
        )

    def continued(self, task: Task, measured: Sequence[float]) -> Self:
        """Return the plan for fine-tuning on another dataset."""
        reason = why_not_mirror(task.channels, task.classes, measured)
        if self.no_mirror and not reason:
            reason = "the earlier checkpoint learnt without it"
        return self.model_copy(update={"no_mirror": reason})

    def samples(self, task: Task) -> int:
        return round(task.samples * self.rate / task.rate)

    def twins(self, task: Task) -> list[int] | None:
        return None if self.no_mirror else twin_channels(task.channels)

    def kernel_rate(self, task: Task) -> float:
        """Return kernel samples per second. For trials under two seconds, kernels are shorter."""
        return min(self.rate, self.samples(task) / _SHORT_SECONDS)

    def length(self, task: Task, seconds: float) -> int:
        return max(1, round(seconds * self.kernel_rate(task)))

    def facts(self) -> dict[str, str]:
        return {
            "working rate": f"{self.rate:g} Hz",
            "mirrored": f"no: {self.no_mirror}" if self.no_mirror else "yes",
            "sign flipped": "yes"
            if self.sign
            else f"no: the band begins below {_RHYTHMS_FROM:g} Hz",
        }
