from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from pydantic import Field

from mibuilder.core.arrays import Mask, Matrix
from mibuilder.core.decisions import DecisionLog
from mibuilder.core.records import Trials
from mibuilder.dsp.quality import is_rhythm, spread_and_agreement
from mibuilder.dsp.statistics import medians_above
from mibuilder.steps.base import GroupStep
from mibuilder.steps.shared.interpolation import (
    METHOD_HELP,
    MIN_MEASURED,
    Method,
    estimating_weights,
)

_SILENT_MICROVOLTS = 0.01
_DENSE_CAP_AGREEMENT = 0.75


class MendChannels(GroupStep):
    """Replace flat or broken channels by interpolation.

    Each channel is compared with the other channels of the same trial. Whether it is `flat` is
    decided for each trial. Whether it is `noisy` or `uncorrelated` is decided once for the whole
    recording, and a channel that differs only by a strong mu or beta rhythm is kept. The
    correlation test is used only if most channels correlate well with another, as on a dense cap.
    Channels that the file marks as bad are replaced too.
    """

    name = "mend_channels"
    needs_microvolts = True
    flat: float = Field(
        0.05,
        ge=0,
        lt=1,
        description="A channel is flat below this fraction of the median channel's amplitude.",
    )
    noisy: float = Field(
        6,
        gt=1,
        description="A channel is noisy if it exceeds this multiple of the median channel's "
        "amplitude in at least a quarter of the trials.",
    )
    correlation: float = Field(
        0.3,
        ge=0,
        lt=1,
        description="A channel is uncorrelated if its highest correlation with another channel is "
        "below this in the median trial.",
    )
    max_share: float = Field(
        0.34,
        gt=0,
        le=1,
        description="Drop a trial if more than this fraction of its channels is bad.",
    )
    method: Method = Field("auto", description=METHOD_HELP)

    def apply_to_group(self, group: Iterable[Trials], log: DecisionLog) -> Iterator[Trials]:
        first = next(iter(group))
        measures = [spread_and_agreement(trials.signal) for trials in group]
        spread, agreement = (np.concatenate(parts) for parts in zip(*measures, strict=True))
        medians = medians_above(spread, _SILENT_MICROVOLTS)[:, None]
        relative = spread / medians
        # During a burst on most of the cap, the unaffected channels must not count as flat.
        calm = spread / np.minimum(medians, medians_above(medians.T, _SILENT_MICROVOLTS))
        flat = (calm < self.flat) | (spread < _SILENT_MICROVOLTS)
        broken = self._broken(group, relative, agreement, flat)

        bad = flat.copy()
        bad[:, list(broken)] = True
        measured = np.concatenate([trials.measured for trials in group])
        good = (~bad & measured).sum(axis=1)
        share = bad.mean(axis=1)
        hopeless = bad.any(axis=1) & ((share > self.max_share) | (good < MIN_MEASURED))
        for i in np.flatnonzero(bad[~hopeless].any(axis=0)):
            reason, score, limit = broken.get(int(i), ("bad", None, None))
            # A channel that an earlier step removed is zero, but was not flat.
            if i not in broken and (flat & measured)[:, i].any():
                reason, score, limit = "flat", float(calm[measured[:, i], i].min()), self.flat
            detail = f"in {bad[~hopeless, i].sum()} of {len(bad)} {first.rows[0].level}s"
            log.note_channel_once(
                first.origin,
                first.channels[i],
                "dropped" if self.method == "zero" else "interpolated",
                reason,
                detail,
                score=score,
                threshold=limit,
            )

        done = 0
        for trials in group:
            own = slice(done, done := done + len(trials))
            kept = log.drop(
                trials,
                hopeless[own],
                "too_many_bad_channels",
                "too few good channels are left to interpolate the others",
                score=share[own],
                threshold=self.max_share,
            )
            yield self._interpolated(kept, bad[own][~hopeless[own]])

    def _broken(
        self, group: Iterable[Trials], relative: Matrix, agreement: Matrix, flat: Mask
    ) -> dict[int, tuple[str, float | None, float | None]]:
        """Return the reason, score and threshold of each channel that is bad throughout."""
        first = next(iter(group))
        loud = np.sort(relative, axis=0)[len(relative) * 3 // 4]
        typical = np.median(agreement, axis=0)
        dense = np.median(typical) > _DENSE_CAP_AGREEMENT
        broken: dict[int, tuple[str, float | None, float | None]] = {}
        for i, name in enumerate(first.channels):
            if name in first.marked_bad:
                broken[i] = "marked_bad", None, None
            elif loud[i] > self.noisy and not _holds_a_rhythm(group, i):
                broken[i] = "noisy", loud[i], self.noisy
            elif dense and typical[i] < self.correlation and not flat[:, i].all():
                live = float(np.median(agreement[~flat[:, i], i]))
                if live < self.correlation and not _holds_a_rhythm(group, i):
                    broken[i] = "uncorrelated", live, self.correlation
        return broken

    def _interpolated(self, trials: Trials, bad: Mask) -> Trials:
        if not bad.any():
            return trials
        signal, measured = trials.signal.copy(), trials.measured & ~bad
        for i in np.flatnonzero(bad.any(axis=1)):
            known, wanted = trials.positions[measured[i]], trials.positions[~measured[i]]
            weights, _ = estimating_weights(known, wanted, self.method, self.engine)
            signal[i, ~measured[i]] = weights @ signal[i, measured[i]]
        return replace(trials, signal=signal, measured=measured)


def _holds_a_rhythm(group: Iterable[Trials], channel: int) -> bool:
    signal = np.concatenate([trials.signal[:, channel].copy() for trials in group])
    return is_rhythm(signal, next(iter(group)).rate)
