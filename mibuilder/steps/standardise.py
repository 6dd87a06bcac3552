from dataclasses import replace

from pydantic import Field

from mibuilder.core.records import Signal
from mibuilder.core.settings import Layout
from mibuilder.dsp.standardisation import Standardised
from mibuilder.steps.base import SignalStep


class Standardise(SignalStep):
    """Standardise each channel by its exponential moving mean and standard deviation.

    It is causal, and restarts after a join or a gap. Placed after `trials` or `windows`, it
    restarts in each trial or window. Just after a start it averages over the samples so far, as
    braindecode does. The signal's unit is then `standardised`, and it cannot be converted back to
    microvolts.
    """

    name = "standardise"
    takes = ("recordings", "windows", "trials")
    alpha: float = Field(
        0.999,
        ge=0.5,
        lt=1,
        description="The weight of the past at each sample: 0.999 remembers about 1000 samples. "
        "braindecode's `factor_new` is one minus this.",
    )

    def load(self) -> None:
        import scipy.signal  # noqa: F401

    def plan(self, layout: Layout) -> Layout:
        return replace(super().plan(layout), unit="standardised")

    def transform(self, signal: Signal, rate: float) -> Signal:
        return Standardised(signal, self.alpha)
