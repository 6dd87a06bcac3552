from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from mibuilder.core.decisions import DecisionLog
from mibuilder.core.errors import SettingError
from mibuilder.core.records import Origin, Signal
from mibuilder.core.settings import Layout
from mibuilder.dsp.filters import band_kernel, usable_edge
from mibuilder.dsp.signals import Filtered, InMemory, read_all
from mibuilder.steps.base import SignalStep


class Bandpass(SignalStep):
    """Band-pass, high-pass or low-pass filter, with MNE's default zero-phase FIR design.

    It never filters across a join or a gap. It does not run on trials, because it would distort
    their edges.
    """

    name = "bandpass"
    low: float | None = Field(None, ge=0.01, description="Lower edge in Hz; omit for a low-pass.")
    high: float | None = Field(None, ge=0.01, description="Upper edge in Hz; omit for a high-pass.")
    above_nyquist: Literal["refuse", "skip"] = Field(
        "refuse",
        description="What to do with an edge at or above half the sampling rate: `refuse` stops "
        "with an error, and `skip` omits that edge and flags the recording.",
    )

    @model_validator(mode="after")
    def _is_a_band(self) -> Self:
        if self.low is None and self.high is None:
            raise SettingError("", "has no edge. Give `low`, `high` or both, in Hz.")
        if self.low and self.high and self.low >= self.high:
            raise SettingError(
                "low",
                f"is {self.low:g} Hz, but `high` is {self.high:g} Hz. Put `low` below `high`.",
            )
        return self

    def plan(self, layout: Layout) -> Layout:
        layout = super().plan(layout)
        for key, edge in (("high", self.high), ("low", self.low)):
            if self.above_nyquist == "refuse" and edge and layout.rate and edge >= layout.rate / 2:
                raise SettingError(
                    key,
                    f"is {edge:g} Hz, but {layout.sampling}. "
                    f"Use a value below {layout.rate / 2:g}.",
                )
        return layout

    def prepare(self, origin: Origin, rate: float, log: DecisionLog) -> None:
        edges = self.low, self.high
        if skipped := [edge for edge in edges if edge and not usable_edge(rate, edge)]:
            detail = f"at {rate:g} Hz the sampling rate is too low for an edge at {skipped[0]:g} Hz"
            log.flag_recording_once(origin, "edge_skipped", detail)

    def transform(self, signal: Signal, rate: float) -> Signal:
        low, high = usable_edge(rate, self.low), usable_edge(rate, self.high)
        if self.engine == "fast":
            return Filtered(signal, band_kernel(rate, low, high))
        from mne.filter import filter_data

        values = read_all(signal).astype(np.float64)
        filtered = filter_data(values, rate, low, high, verbose="error")
        return InMemory(filtered.astype(np.float32))
