import numpy as np
from pydantic import Field

from mibuilder.core.records import Signal
from mibuilder.dsp.filters import butterworth_kernel, butterworth_sections, reach_of, usable_edge
from mibuilder.dsp.signals import Filtered, InMemory, read_reflected
from mibuilder.steps.bandpass import Bandpass


class Butterworth(Bandpass):
    """Band-pass, high-pass or low-pass filter, with a zero-phase Butterworth design.

    The filter runs forwards and backwards, so it adds no delay and halves the amplitude (-6 dB) at
    each edge frequency. It never filters across a join or a gap. Papers often state neither the
    order nor the direction; order 4 and two passes are MNE's defaults.
    """

    name = "butterworth"
    order: int = Field(4, ge=1, le=16, description="The order of one pass.")

    def load(self) -> None:
        import scipy.signal  # noqa: F401

    def transform(self, signal: Signal, rate: float) -> Signal:
        low, high = usable_edge(rate, self.low), usable_edge(rate, self.high)
        if not (low or high):
            return signal
        if self.engine == "fast":
            return Filtered(signal, butterworth_kernel(rate, low, high, self.order))
        from scipy.signal import sosfiltfilt

        sections = butterworth_sections(rate, low, high, self.order)
        reach = reach_of(sections)
        padded = read_reflected(signal, -reach, signal.samples + reach).astype(np.float64)
        filtered = sosfiltfilt(sections, padded, padtype=None)[:, reach:-reach]
        return InMemory(filtered.astype(np.float32))
