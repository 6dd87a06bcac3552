from typing import ClassVar

import numpy as np
from pydantic import Field

from mibuilder.core.arrays import Samples
from mibuilder.core.decisions import DecisionLog
from mibuilder.core.errors import SettingError, some
from mibuilder.core.records import Motion, Recording
from mibuilder.core.settings import Kind, Layout
from mibuilder.dsp.artifacts.regression import explained_part
from mibuilder.dsp.filters import band_kernel, filter_whole, usable_edge
from mibuilder.dsp.resampling import rate_ratio
from mibuilder.dsp.signals import InMemory, Resampled, read_reflected
from mibuilder.steps.shared.blocks import Block, BlockStep

_LOW_HERTZ, _HIGH_HERTZ = 0.5, 40.0
_LAGS_A_SECOND = 100  # enough for the band above
_SPARE_SECONDS = 0.1


class RegressMotion(BlockStep):
    """Remove motion artifacts, by ridge regression on time-lagged inertial sensor signals.

    The sensor signals are resampled to the EEG's rate and filtered to 0.5-40 Hz, which removes
    gravity and drift. Each channel's ridge penalty is cross-validated over time, and a channel that
    the sensors do not predict is left as it is. Brain activity that correlates with the movement is
    removed too. A source without such sensors is refused, and a recording without them is flagged
    `no_motion_sensors`.
    """

    name = "regress_motion"
    takes: ClassVar[tuple[Kind, ...]] = ("recordings",)
    shortest = 5.0
    max_lag: float = Field(
        0.1, ge=0, le=0.5, description="Seconds by which an artifact may lead or trail the sensors."
    )

    def plan(self, layout: Layout) -> Layout:
        layout = super().plan(layout)
        if layout.inertial is False:
            version = f" at {layout.rate:g} Hz" if layout.rate and not layout.resampled else ""
            raise SettingError(
                "",
                f"needs inertial sensors, but {layout.about}{version} has none. "
                "Choose a version that has them, or use `asr`.",
            )
        return layout

    def apply_to_recording(self, recording: Recording, log: DecisionLog) -> Recording:
        if recording.motion is None:
            log.flag_recording_once(recording.origin, "no_motion_sensors", "it is left as it is")
            return recording
        return super().apply_to_recording(recording, log)

    def clean(self, block: Block) -> Block:
        assert block.motion
        sensors = _sensors(block, block.motion)
        if sensors is None:
            return block
        kernel = band_kernel(block.rate, _LOW_HERTZ, usable_edge(block.rate, _HIGH_HERTZ))
        (signal,), (references,) = filter_whole(block.signal, kernel), filter_whole(sensors, kernel)
        step = max(1, int(block.rate / _LAGS_A_SECOND))
        reach = round(self.max_lag * block.rate / step) * step
        artifact = explained_part(signal, references, range(-reach, reach + 1, step))
        return block.with_signal(block.signal - artifact)


def _sensors(block: Block, motion: Motion) -> Samples | None:
    """Return the working sensors over the block's time and at its rate, or flag why not."""
    first, count = round(block.start * motion.rate), round(block.seconds * motion.rate)
    if first + count > motion.signal.samples + _SPARE_SECONDS * motion.rate:
        block.flag("no_motion_sensors", "they stop before the EEG does")
        return None
    values = motion.signal.read(first, min(first + count, motion.signal.samples))
    works = np.isfinite(values).all(axis=1) & (values != values[:, :1]).any(axis=1)
    if not works.any():
        block.flag("no_motion_sensors", "all of them are flat or hold NaN")
        return None
    if not works.all():
        names = some(np.array(motion.channels)[~works])
        block.flag("motion_sensors_ignored", f"flat or holding NaN: {names}")
    working, samples = InMemory(values[works]), block.signal.shape[1]
    ratio = rate_ratio(motion.rate, block.rate)
    return read_reflected(working if ratio == 1 else Resampled(working, ratio), 0, samples)
