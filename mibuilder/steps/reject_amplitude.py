from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np
from pydantic import Field, PositiveFloat

from mibuilder.core.arrays import Matrix
from mibuilder.core.decisions import DecisionLog
from mibuilder.core.records import Trials
from mibuilder.dsp.quality import is_rhythm
from mibuilder.dsp.statistics import medians_above
from mibuilder.steps.base import GroupStep, Scope

_QUIET_ALLOWANCE = 2
_LARGEST_RHYTHM = 250.0  # microvolts, peak to peak


class RejectAmplitude(GroupStep):
    """Drop trials whose amplitude is far above that of their session's typical trial.

    A trial's amplitude is the largest peak-to-peak amplitude among its measured channels, and it is
    compared with the session's median. One channel that is always large could then hide an
    electrode pop on the others. So each channel is compared with a lower baseline where that
    applies: twice its own median, or twice the median channel's if that is more.

    A burst of mu or beta rhythm under 250 µV counts as EEG and is kept, however small the other
    trials are. Put this step after the filter, because drift makes every unfiltered trial large.
    """

    name = "reject_amplitude"
    needs_microvolts = True
    factor: float | None = Field(
        4, gt=1, description="Drop a trial above this multiple of the session's median amplitude."
    )
    limit: PositiveFloat | None = Field(
        None, description="Also drop a trial above this many microvolts, peak to peak."
    )

    @property
    def scope(self) -> Scope:
        return "session"

    def apply_to_group(self, group: Iterable[Trials], log: DecisionLog) -> Iterator[Trials]:
        sizes = [np.ptp(t.signal, axis=-1).astype(np.float64) * t.measured for t in group]
        typical_of = _typical_sizes([trials.channels for trials in group], sizes)
        for trials, size in zip(group, sizes, strict=True):
            typical = np.array([typical_of[name] for name in trials.channels])
            limits = np.minimum((self.factor or np.inf) * typical, self.limit or np.inf)
            log.score("peak_to_peak", trials.rows, size.max(axis=1))
            log.score("amplitude_ratio", trials.rows, (size / typical).max(axis=1))
            over = size > limits
            for i, c in np.argwhere(over & (size <= min(_LARGEST_RHYTHM, self.limit or np.inf))):
                over[i, c] = not is_rhythm(trials.signal[i : i + 1, c], trials.rate)
            too_large = over.any(axis=1)
            for i in np.flatnonzero(too_large):
                worst = np.argmax(over[i] * size[i] / limits)
                detail = f"peak to peak in µV at {trials.channels[worst]}"
                log.drop_row(
                    trials.rows[i],
                    "amplitude",
                    detail,
                    score=size[i, worst],
                    threshold=limits[worst],
                )
            yield trials.select(~too_large)


def _typical_sizes(channels: list[tuple[str, ...]], sizes: list[Matrix]) -> dict[str, float]:
    """Return each channel's baseline amplitude, given each batch's names and amplitudes."""
    places = {name: i for i, name in enumerate(dict.fromkeys(chain(*channels)))}
    table, done = np.zeros((len(places), sum(map(len, sizes)))), 0
    for names, size in zip(channels, sizes, strict=True):
        table[[places[name] for name in names], done : (done := done + len(size))] = size.T
    own = medians_above(table, 0)
    middle = float(medians_above(own, 0))
    whole = float(medians_above(table.max(axis=0), 0)) or np.inf
    return {
        name: min(whole, _QUIET_ALLOWANCE * max(size, middle) or np.inf)
        for name, size in zip(places, own.tolist(), strict=True)
    }
