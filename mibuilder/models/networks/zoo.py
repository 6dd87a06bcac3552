"""braindecode's networks."""

import warnings
from typing import TYPE_CHECKING

from mibuilder.models.decoder import Task

if TYPE_CHECKING:
    from torch.nn import Module


def from_braindecode(name: str, task: Task) -> "Module":
    """Build the network of this class name with braindecode's defaults."""
    with warnings.catch_warnings():
        # It warns of its own code, on import and of EEGNet's default, and a user can mend neither.
        warnings.filterwarnings("ignore", "Montage name", FutureWarning)
        warnings.filterwarnings("ignore", ".*final_layer_with_constraint", DeprecationWarning)
        from braindecode import models

        return getattr(models, name)(
            n_chans=len(task.channels), n_outputs=len(task.classes), n_times=task.samples
        )
