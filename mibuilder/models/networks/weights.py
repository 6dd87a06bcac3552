"""Between a torch module and plain arrays."""

from collections.abc import Mapping

import numpy as np
import torch

from mibuilder.models.decoder import Tensors


def tensors_of(module: torch.nn.Module) -> Tensors:
    """Return copies of a module's parameters and buffers."""
    return {name: value.cpu().numpy().copy() for name, value in module.state_dict().items()}


def load_tensors(module: torch.nn.Module, tensors: Mapping[str, np.ndarray]) -> None:
    """Raise KeyError or ValueError unless the tensors are exactly this module's."""
    own = tensors_of(module)
    if foreign := sorted(tensors.keys() - own.keys()):
        raise ValueError(f"the model has no tensor {foreign[0]}")
    for name, wanted in own.items():
        given = tensors[name]
        if (given.shape, given.dtype) != (wanted.shape, wanted.dtype):
            raise ValueError(
                f"{name} is {given.dtype} {given.shape}, not {wanted.dtype} {wanted.shape}"
            )
    module.load_state_dict({name: torch.from_numpy(np.array(tensors[name])) for name in own})
