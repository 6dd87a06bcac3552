from typing import TYPE_CHECKING

import numpy as np
from pydantic import Field

from mibuilder.core.arrays import Indices, Matrix
from mibuilder.models.decoder import Decoder, Fitted, Task, Training
from mibuilder.models.examples import Examples
from mibuilder.models.linear.csp import class_covariances, csp_filters
from mibuilder.models.networks.decoder import Network
from mibuilder.models.networks.protocols import TrainingProtocol

if TYPE_CHECKING:
    from torch.nn import Module

_CENTRAL = ("C3", "Cz", "C4")
_NOISE = 0.05


class CspCnn(Network):
    """Two common spatial pattern (CSP) filters, followed by three convolutional blocks.

    It uses only C3, Cz and C4 if the dataset has all three, and otherwise every channel. Each trial
    is centred on its own mean (the paper subtracts one mean from all trials), and each channel is
    scaled by its standard deviation in the training set. Noise with a standard deviation of 0.05 is
    then added to the training trials. Training with Adam stops 15 epochs after the best validation
    accuracy, and the best epoch is kept. The paper does not give the activation, learning rate,
    batch size or number of epochs; here they are ReLU, 0.001, up to 32 and at most 100.
    """

    name = "csp-cnn"
    fewest_samples = 27
    takes_plan = False
    paper = TrainingProtocol(epochs=100, batch=32, learning_rate=1e-3, patience=15)

    threshold: float = Field(
        0.51,
        gt=0,
        lt=1,
        description="The second class is predicted if its probability is above this.",
    )

    def check(self, task: Task) -> None:
        if len(task.classes) != 2:
            raise self.refuse(
                f"takes two classes, and the dataset has {len(task.classes)}. "
                "Build it with two --labels, or use eegnet."
            )
        super().check(task)

    def check_start(self, task: Task, earlier: Task) -> None:
        """Always refuse: the CSP filters are refitted, so the later layers would not match."""
        Decoder.check_start(self, task, earlier)

    def body(self, task: Task) -> "Module":
        from mibuilder.models.networks.csp_cnn import csp_cnn

        return csp_cnn(len(task.channels), task.samples, _NOISE)

    def prepare(self, module: "Module", task: Task, train: Examples) -> None:
        import torch

        super().prepare(module, task, train)
        module.scaling.gain *= torch.from_numpy(np.isin(task.channels, _taken(task)))
        gain, wanted = module.scaling.gain.double().numpy(), module.body.csp.filters
        filters = csp_filters(class_covariances(train.batches(), 2) * np.outer(gain, gain))
        if len(filters) < len(wanted):
            raise self.refuse(
                f"needs two independent signals among {', '.join(_taken(task))}, and they are flat "
                "or copies of one another. Build the dataset with other channels, or use eegnet."
            )
        wanted.copy_(torch.from_numpy(filters[: len(wanted)]))

    def fit(
        self, task: Task, train: Examples, validation: Examples | None, training: Training
    ) -> Fitted:
        tensors, choices = super().fit(task, train, validation, training)
        return Fitted(tensors, choices | {"channels": " ".join(_taken(task))})

    def decide(self, probabilities: Matrix) -> Indices:
        return (probabilities[:, 1] > self.threshold).astype(np.intp)


def _taken(task: Task) -> tuple[str, ...]:
    return _CENTRAL if set(_CENTRAL) <= set(task.channels) else task.channels
