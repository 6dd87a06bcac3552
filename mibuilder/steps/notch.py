from typing import Annotated, Self

import numpy as np
from pydantic import Field

from mibuilder.core.decisions import DecisionLog
from mibuilder.core.errors import SettingError
from mibuilder.core.records import Recording, Signal, Trials
from mibuilder.core.settings import Layout
from mibuilder.dsp.notch import FLANK, Notched, lines_of, reach_at, stop_bands
from mibuilder.dsp.signals import InMemory
from mibuilder.steps.base import SignalStep

_Hertz = Annotated[float, Field(ge=5, le=1000)]


class Notch(SignalStep):
    """Remove mains hum and its harmonics, with a zero-phase FIR notch filter.

    It removes 0.5 Hz on each side of each harmonic, and does not change frequencies 2.5 Hz or more
    away. It never filters across a join or a gap. The hum is extrapolated beyond the ends of the
    signal, so a trial may begin at the first sample. Harmonics above half the sampling rate are
    skipped, since amplifiers filter them out. If yours lets one alias, give the frequency at which
    it appears.

    Put this step first. Unlike `zapline`, it also removes the EEG at those frequencies, but it
    works with few channels and with millivolts of hum.
    """

    name = "notch"
    frequency: _Hertz | Annotated[tuple[_Hertz, ...], Field(min_length=1, max_length=4)] | None = (
        Field(
            None,
            description="The frequency in Hz, or a list of frequencies. By default, the source's "
            "`mains`.",
        )
    )

    @property
    def needs_mains(self) -> bool:
        return self.frequency is None

    def frequencies(self, mains: float | None) -> tuple[float, ...]:
        chosen = self.frequency or mains or ()
        return chosen if isinstance(chosen, tuple) else (chosen,)

    def plan(self, layout: Layout) -> Layout:
        layout = super().plan(layout)
        if not self.frequencies(layout.mains):
            raise SettingError(
                "",
                f"needs the mains frequency, which {layout.about} does not state. For your own "
                "files, add `mains: 50` to that source; for all sources at once, use "
                "`--set cleaning.notch.frequency=50`. It is 60 in most of the Americas and parts "
                "of Asia.",
            )
        return layout

    def apply_to_recording(self, recording: Recording, log: DecisionLog) -> Recording:
        return SignalStep.apply_to_recording(self._at(recording.mains), recording, log)

    def apply(self, trials: Trials, log: DecisionLog) -> Trials:
        return SignalStep.apply(self._at(trials.mains), trials, log)

    def _at(self, mains: float | None) -> Self:
        return self.model_copy(update={"frequency": self.frequencies(mains)})

    def transform(self, signal: Signal, rate: float) -> Signal:
        if not (lines := lines_of(self.frequencies(None), rate)):
            return signal
        notched = Notched(signal, rate, lines)
        return notched if self.engine == "fast" else _by_mne(notched)


def _by_mne(notched: Notched) -> Signal:
    from mne.filter import filter_data

    rate, reach = notched.rate, reach_at(notched.rate)
    values = notched.read_around(0, notched.samples).astype(np.float64)
    design = {"l_trans_bandwidth": FLANK, "h_trans_bandwidth": FLANK, "fir_window": "blackman"}
    result = values.copy()
    for low, high in stop_bands(notched.lines, rate):
        above = high and high + FLANK
        result -= values - filter_data(values, rate, above, low - FLANK, **design, verbose="error")
    return InMemory(result[:, reach:-reach].astype(np.float32))
