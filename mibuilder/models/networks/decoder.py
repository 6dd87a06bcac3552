"""A decoder that is one network."""

from abc import abstractmethod
from collections import OrderedDict
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from mibuilder.core.errors import InputError
from mibuilder.models.decoder import Fitted, Start, Task, Training
from mibuilder.models.examples import Examples
from mibuilder.models.mirror import twin_channels, twin_classes
from mibuilder.models.networks.planned import Planned
from mibuilder.models.networks.protocols import INFLUENCE_PAPER, OWN, TrainingProtocol

if TYPE_CHECKING:
    from torch.nn import Module


class Network(Planned):
    """A decoder made of `scaling`, which is fitted first, and `body`, which ends in `final_layer`.

    Together they map (trials, channels, samples), as stored in the dataset, to (trials, classes)
    logits.
    """

    paper: ClassVar[TrainingProtocol] = INFLUENCE_PAPER
    takes_one_channel: ClassVar[bool] = False
    sees_sign: ClassVar[bool] = True
    """Whether negating a trial negates the output of `scaling`."""

    @abstractmethod
    def body(self, task: Task) -> "Module":
        """Return the untrained layers that follow the scaling."""

    def scaling(self, task: Task) -> "Module":
        from mibuilder.models.networks.scaling import Scaling

        if self.plan is None:
            return Scaling(len(task.channels))
        return Scaling(len(task.channels), self.plan.samples(task), self.plan.twins(task))

    def twins(self, task: Task) -> list[int]:
        """Return the mirror index of each row of the output of `scaling`."""
        return twin_channels(task.channels)

    def own(self, scaled: Examples) -> TrainingProtocol:
        """Return the settings of the `own` protocol for these scaled training trials."""
        return OWN

    def prepare(self, module: "Module", task: Task, train: Examples) -> None:
        """Fit the layers that are not learnt by gradient."""
        module.scaling.fit(train)

    def take_over(self, module: "Module", task: Task, start: Start) -> None:
        from mibuilder.models.networks.transfer import take_over

        take_over(module.body, task, self.trained(*start).body, start.task)

    def check(self, task: Task) -> None:
        if len(task.channels) < 2 and not (self.takes_one_channel or self.plan):
            raise self.refuse("needs two channels or more, and the dataset has one. Use eegnet.")
        super().check(task)

    def check_start(self, task: Task, earlier: Task) -> None:
        if self.plan and self.plan.kernel_rate(task) != self.plan.kernel_rate(earlier):
            raise InputError(
                "--from: the checkpoint's layers are sized for trials of "
                f"{earlier.samples / earlier.rate:g} s, and the dataset's trials last "
                f"{task.samples / task.rate:g} s. Build it with trials as long as the "
                "checkpoint's."
            )

    def untrained(self, task: Task, seed: int = 0) -> "Module":
        from torch.nn import Sequential

        from mibuilder.models.networks.devices import seeded

        with seeded(seed):
            return Sequential(OrderedDict(scaling=self.scaling(task), body=self.body(task)))

    def trained(self, task: Task, tensors: Mapping[str, np.ndarray]) -> "Module":
        """Return the layers on the CPU, in evaluation mode. Raises as `classifier` does."""
        from mibuilder.models.networks.state import load_tensors

        self.check(task)
        module = self.untrained(task)
        load_tensors(module, tensors)
        return module.eval()

    def module(self, task: Task, tensors: Mapping[str, np.ndarray]) -> "Module":
        module = self.trained(task, tensors)
        if self.plan:
            module.body = self._symmetric(module.body, task)
        return module.eval()

    def fit(
        self, task: Task, train: Examples, validation: Examples | None, training: Training
    ) -> Fitted:
        from mibuilder.models.networks.loop import train_network

        if self.plan or training.start:
            return super().fit(task, train, validation, training)
        module = self.untrained(task, training.seed)
        self.prepare(module, task, train)
        return train_network(module, self.paper, train, validation, training)

    def learn(self, task: Task, train: Examples, training: Training, pace: float = 1.0) -> Fitted:
        import torch

        from mibuilder.models.networks.loop import train_network
        from mibuilder.models.networks.state import tensors_of

        module = self.untrained(task, training.seed)
        self.prepare(module, task, train)
        if start := training.start:
            self.take_over(module, task, start)
        with train.mapped(lambda x: module.scaling(torch.from_numpy(x)).numpy()) as scaled:
            protocol = self.own(scaled)
            protocol = replace(protocol, learning_rate=pace * protocol.learning_rate)
            if start:
                protocol = protocol.for_fine_tuning(set(task.channels) == set(start.task.channels))
            body = self._symmetric(module.body, task)
            _, choices = train_network(body, protocol, scaled, None, training)
        del choices["kept epoch"]
        return Fitted(tensors_of(module), choices)

    def _symmetric(self, body: "Module", task: Task) -> "Module":
        from mibuilder.models.networks.averaging import Symmetric

        if self.plan is None:
            return body
        twins = ([], []) if self.plan.no_mirror else (self.twins(task), twin_classes(task.classes))
        return Symmetric(body, *twins, self.plan.sign and self.sees_sign)
