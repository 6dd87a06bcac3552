from collections import Counter
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field, field_validator

from mibuilder.core.decisions import DecisionLog
from mibuilder.core.errors import some, suggest
from mibuilder.core.records import Row, Trials
from mibuilder.core.settings import Layout
from mibuilder.core.vocabulary.montage import TEMPLATES, electrode, electrode_positions
from mibuilder.steps.base import TrialStep
from mibuilder.steps.shared.interpolation import (
    METHOD_HELP,
    MIN_MEASURED,
    Method,
    estimating_weights,
)

_OWN = "source"


class Channels(TrialStep):
    """Give every trial the same channels in the same order, interpolating those that it lacks.

    Channels that an earlier step removed are interpolated too. Interpolation uses only measured
    channels, and needs at least three.
    """

    name = "channels"
    needs_microvolts = True
    template: str | Annotated[tuple[str, ...], Field(min_length=1)] = Field(
        "mi45",
        description="The channels to give every trial: a built-in list (`mi45`, `motor21`, "
        "`motor3` or `clinical19`), your own list of electrodes, or `source` for the recordings' "
        "own channels.",
    )
    method: Method = Field("auto", description=METHOD_HELP)

    @field_validator("template")
    @classmethod
    def _is_known(cls, template: Any) -> str | tuple[str, ...]:
        if isinstance(template, str) and template.lower() in (*TEMPLATES, _OWN):
            return template.lower()
        if isinstance(template, str):
            raise ValueError(f"there is no such template. {suggest(template, [*TEMPLATES, _OWN])}")
        names = [electrode(name) for name in template]
        if unknown := [given for given, name in zip(template, names, strict=True) if not name]:
            raise ValueError(
                f"{some(unknown)} is not in the 10-05 system. Use names such as C3, FCz or CPP5h"
            )
        if twice := sorted(name for name, count in Counter(names).items() if name and count > 1):
            raise ValueError(f"it has {some(twice)} twice. List each electrode once")
        return tuple(name for name in names if name)

    @property
    def wanted(self) -> tuple[str, ...] | None:
        return TEMPLATES.get(self.template) if isinstance(self.template, str) else self.template

    def plan(self, layout: Layout) -> Layout:
        layout = super().plan(layout)
        return replace(layout, channels=len(self.wanted)) if self.wanted else layout

    def apply(self, trials: Trials, log: DecisionLog) -> Trials:
        wanted = self.wanted or trials.channels
        if wanted == trials.channels and trials.measured.all():
            return trials
        at = {name: i for i, name in enumerate(trials.channels)}
        picks = [at.get(name, 0) for name in wanted]
        absent = np.array([name not in at for name in wanted])
        signal, measured = trials.signal.take(picks, axis=1), trials.measured.take(picks, axis=1)
        signal[:, absent], measured[:, absent] = 0, False
        empty = ~measured
        empty[empty] = ~signal[empty].any(axis=-1)  # or else it is interpolated already
        positions = electrode_positions(wanted) if self.wanted else trials.positions

        # Filling with zeros needs no neighbours, so one measured template channel is enough.
        usable, fewest = (measured, 1) if self.method == "zero" else (trials.measured, MIN_MEASURED)
        few = empty.any(axis=1) & (usable.sum(axis=1) < fewest)
        for i in np.flatnonzero(empty.any(axis=1) & ~few):
            known = trials.measured[i]
            weights, methods = estimating_weights(
                trials.positions[known], positions[empty[i]], self.method, self.engine
            )
            signal[i, empty[i]] = weights @ trials.signal[i, known]
            for channel, method in zip(np.flatnonzero(empty[i]), methods, strict=True):
                _record(trials.rows[i], wanted[channel], bool(absent[channel]), method, log)
        if trials.rows[0].level == "window":
            for name in (name for name in trials.channels if name not in wanted):
                log.note_channel_once(trials.origin, name, "dropped", "not_in_template")
        out = replace(
            trials, signal=signal, measured=measured, channels=wanted, positions=positions
        )
        detail = f"too few of {some(trials.channels)} are good to fill the template from"
        return log.drop(
            out, few, "too_few_channels", detail, score=usable.sum(axis=1), threshold=fewest
        )


def _record(row: Row, channel: str, absent: bool, method: str, log: DecisionLog) -> None:
    reason, detail = "missing" if absent else "bad", f"by {method}"
    if method == "zero":
        log.note_channel_once(row.origin, channel, "flagged", "zero_filled", f"it is {reason}")
    elif absent or row.level == "trial":
        log.note_channel_once(row.origin, channel, "interpolated", reason, detail)
    else:
        log.note("channel", row.origin, "interpolated", reason, detail, id=row.id, item=channel)
