from dataclasses import replace

import numpy as np
from pydantic import Field

from mibuilder.core.decisions import DecisionLog
from mibuilder.core.records import Signal, Trials
from mibuilder.core.settings import Layout
from mibuilder.dsp.resampling import rate_ratio
from mibuilder.dsp.signals import InMemory, Resampled, read_all
from mibuilder.steps.base import SignalStep


class Resample(SignalStep):
    """Change the sampling rate, with a zero-phase polyphase anti-aliasing filter."""

    name = "resample"
    takes = ("recordings", "windows", "trials")
    rate: float = Field(ge=1, le=50_000, description="The new rate in Hz.")

    def plan(self, layout: Layout) -> Layout:
        return replace(super().plan(layout), rate=self.rate, resampled=True)

    def rate_after(self, rate: float) -> float:
        return self.rate

    def apply(self, trials: Trials, log: DecisionLog) -> Trials:
        seconds = trials.seconds
        resampled = super().apply(trials, log)
        # The length follows the recipe's duration, however each native rate rounded it.
        samples = max(1, round(seconds * self.rate))
        missing = max(0, samples - resampled.signal.shape[-1])
        signal = np.pad(resampled.signal[..., :samples], ((0, 0), (0, 0), (0, missing)), "edge")
        return replace(resampled, signal=signal)

    def transform(self, signal: Signal, rate: float) -> Signal:
        ratio = rate_ratio(rate, self.rate)
        if ratio == 1:
            return signal
        if self.engine == "fast":
            return Resampled(signal, ratio)
        from scipy.signal import resample_poly

        values = read_all(signal).astype(np.float64)
        offset = values.mean(axis=-1, keepdims=True)
        ratio = ratio.limit_denominator(10**5)
        pad = "antireflect" if signal.samples > 1 else "edge"
        out = resample_poly(values - offset, ratio.numerator, ratio.denominator, -1, padtype=pad)
        return InMemory((out + offset).astype(np.float32))
