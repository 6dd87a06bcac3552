from typing import TYPE_CHECKING

from mibuilder.models.decoder import Task
from mibuilder.models.networks.decoder import Network
from mibuilder.models.networks.zoo import from_braindecode

if TYPE_CHECKING:
    from torch.nn import Module


class Deep(Network):
    """DeepConvNet (Schirrmeister and others), as braindecode builds it.

    Trials are centred, and each channel is scaled by its spread in training. AdamW runs at 0.002
    on batches of up to 64 for 300 epochs, of which the first thirtieth warm up and the rest follow
    a cosine. The epoch with the best accuracy on validation is kept.
    """

    name = "deep"
    fewest_samples = 441

    def body(self, task: Task) -> "Module":
        return from_braindecode("Deep4Net", task)
