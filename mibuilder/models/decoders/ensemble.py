from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from mibuilder.models.decoder import Fitted, Start, Task, Tensors, Training
from mibuilder.models.decoders.deep import Deep
from mibuilder.models.decoders.eegnet import Eegnet
from mibuilder.models.decoders.shallow import Shallow
from mibuilder.models.examples import Examples
from mibuilder.models.networks.band_tangent import BandTangent
from mibuilder.models.networks.decoder import Network
from mibuilder.models.networks.planned import Planned

if TYPE_CHECKING:
    from torch.nn import Module

_MEMBERS: tuple[type[Network], ...] = (BandTangent, Eegnet, Shallow, Deep)


class Ensemble(Planned):
    """An ensemble of a tangent-space model, EEGNet, ShallowConvNet and DeepConvNet.

    The tangent-space model uses the covariances of each frequency band in three time windows of the
    trial. It has half of the weight in the average, and the three networks share the other half.
    """

    name = "ensemble"

    @property
    def members(self) -> list[Network]:
        if self.plan is None:
            raise self.refuse("has no paper protocol. Leave out --protocol, or use eegnet.")
        return [kind(plan=self.plan) for kind in _MEMBERS]

    def check(self, task: Task) -> None:
        super().check(task)
        for member in self.members:
            member.check(task)

    def check_start(self, task: Task, earlier: Task) -> None:
        for member in self.members:
            member.check_start(task, earlier)

    def learn(self, task: Task, train: Examples, training: Training, pace: float = 1.0) -> Fitted:
        tensors: Tensors = {}
        for member in self.members:
            own = replace(training, stage=f"{training.stage}, {member.name}")
            if start := training.start:
                own = replace(own, start=Start(start.task, _of(member, start.tensors)))
            learnt, choices = member.learn(task, train, own, pace)
            tensors |= {f"{member.name}.{name}": value for name, value in learnt.items()}
        return Fitted(tensors, choices)

    def module(self, task: Task, tensors: Mapping[str, np.ndarray]) -> "Module":
        from mibuilder.models.networks.averaging import Mean

        return Mean({m.name: m.module(task, _of(m, tensors)) for m in self.members}).eval()


def _of(member: Network, tensors: Mapping[str, np.ndarray]) -> Tensors:
    prefix = f"{member.name}."
    return {k.removeprefix(prefix): v for k, v in tensors.items() if k.startswith(prefix)}
