from dataclasses import replace
from typing import Annotated, Any

from pydantic import Field, field_validator

from mibuilder.core.errors import some, suggest
from mibuilder.core.log import DecisionLog
from mibuilder.core.montage import TEMPLATES, electrode, electrode_positions
from mibuilder.core.options import Layout
from mibuilder.core.records import Trials
from mibuilder.steps._estimating import METHOD_HELP, MIN_MEASURED, Method, estimating_weights
from mibuilder.steps.base import TrialStep

_OWN = "source"


class Channels(TrialStep):
    """Give every trial the same channels in the same order, interpolating those that it lacks.

    Only measured channels are interpolated from, and it takes three of them.
    """

    name = "channels"
    needs_microvolts = True
    template: str | Annotated[tuple[str, ...], Field(min_length=1)] = Field(
        "mi45",
        description="`mi45`, `motor21`, `motor3`, `clinical19`, `source` for the recordings' own "
        "channels, or a list of electrodes.",
    )
    method: Method = Field("auto", description=METHOD_HELP)

    @field_validator("template")
    @classmethod
    def _is_known(cls, template: Any) -> str | tuple[str, ...]:
        if template in TEMPLATES or template == _OWN:
            return str(template)
        if isinstance(template, str):
            raise ValueError(f"there is no such template. {suggest(template, [*TEMPLATES, _OWN])}")
        names = [electrode(name) for name in template]
        if unknown := [given for given, name in zip(template, names, strict=True) if not name]:
            raise ValueError(
                f"{some(unknown)} is not in the 10-05 system. Use names such as C3, FCz or CPP5h"
            )
        if twice := sorted({name for name in names if name and names.count(name) > 1}):
            raise ValueError(f"it has {some(twice)} twice. List each electrode once")
        return tuple(name for name in names if name)

    @property
    def wanted(self) -> tuple[str, ...] | None:
        return TEMPLATES.get(self.template) if isinstance(self.template, str) else self.template

    def plan(self, layout: Layout) -> Layout:
        layout = super().plan(layout)
        return replace(layout, channels=len(self.wanted)) if self.wanted else layout

    def apply(self, trials: Trials, log: DecisionLog) -> Trials:
        wanted = self.wanted
        if wanted is None or wanted == trials.channels:
            return trials
        at = {name: i for i, name in enumerate(trials.channels)}
        missing = [i for i, name in enumerate(wanted) if name not in at]
        if missing:
            count = trials.measured.sum(axis=1)
            detail = f"only {some(trials.channels)} are there to interpolate the template from"
            few = count < MIN_MEASURED
            trials = log.drop(
                trials, few, "too_few_channels", detail, score=count, threshold=MIN_MEASURED
            )
        picks = [at.get(name, 0) for name in wanted]
        signal, measured = trials.signal.take(picks, axis=1), trials.measured.take(picks, axis=1)
        positions = electrode_positions(wanted)
        measured[:, missing] = False
        for i, known in enumerate(trials.measured if missing else ()):
            weights, methods = estimating_weights(
                trials.positions[known], positions[missing], self.method, self.engine
            )
            signal[i, missing] = weights @ trials.signal[i, known]
            for channel, method in zip(missing, methods, strict=True):
                log.note_channel_once(
                    trials.origin, wanted[channel], "interpolated", "missing", f"by {method}"
                )
        return replace(
            trials, signal=signal, measured=measured, channels=wanted, positions=positions
        )
