"""The linear member of the ensemble."""

from collections import OrderedDict
from itertools import combinations_with_replacement
from typing import TYPE_CHECKING

import numpy as np

from mibuilder.models.decoder import Start, Task
from mibuilder.models.examples import Examples
from mibuilder.models.mirror import twin_channels
from mibuilder.models.networks.decoder import Network
from mibuilder.models.networks.plan import Plan
from mibuilder.models.networks.protocols import OWN, TrainingProtocol

if TYPE_CHECKING:
    from torch.nn import Module

_RATE = 1.5


class BandTangent(Network):
    """Logistic regression in the tangent space of each band and time window of the trial.

    It is trained like the networks, so it also needs only one batch in memory. A few epochs of
    plain gradient descent keep the weights small, as a ridge penalty would; Adam does not.
    """

    name = "tangent"
    sees_sign = False

    plan: Plan

    def scaling(self, task: Task) -> "Module":
        from mibuilder.models.networks.band_covariances import BandCovariances

        plan, twins = self.plan, self.plan.twins(task)
        return BandCovariances(len(task.channels), plan.samples(task), plan.rate, plan.band, twins)

    def body(self, task: Task) -> "Module":
        from torch import nn

        front = self.scaling(task)
        features = len(_pairs(task.channels)) * len(front.stretches) * len(front.whitening)
        last = nn.Linear(features, len(task.classes))
        for weight in last.parameters():
            nn.init.zeros_(weight)
        return nn.Sequential(OrderedDict(flatten=nn.Flatten(), final_layer=last))

    def own(self, scaled: Examples) -> TrainingProtocol:
        """Scale the learning rate by the vectors' length, which grows with the channel count."""
        squares = np.concatenate([np.square(x).sum(axis=(1, 2)) for x, _ in scaled.batches()])
        rate = _RATE / max(float(squares.mean()), 1.0)
        return TrainingProtocol(10, OWN.batch, rate, warm_up=0.3, fewest_steps=100, momentum=0.9)

    def twins(self, task: Task) -> list[int]:
        places = {pair: place for place, pair in enumerate(_pairs(task.channels))}
        mirrored = tuple(task.channels[twin] for twin in twin_channels(task.channels))
        return [places[pair] for pair in _pairs(mirrored)]

    def take_over(self, module: "Module", task: Task, start: Start) -> None:
        from mibuilder.models.networks.transfer import fill, picked

        known, pairs = _pairs(start.task.channels), _pairs(task.channels)
        earlier, own = self.trained(*start).body.final_layer, module.body.final_layer
        weight, bias = (
            picked(value.data, 0, start.task.classes, task.classes)
            for value in (earlier.weight, earlier.bias)
        )
        weight = picked(weight.unflatten(1, (len(known), -1)), 1, known, pairs)
        fill(own.weight.data.unflatten(1, (len(pairs), -1)), weight)
        fill(own.bias.data, bias)


def _pairs(channels: tuple[str, ...]) -> list[frozenset[str]]:
    return [frozenset(pair) for pair in combinations_with_replacement(channels, 2)]
