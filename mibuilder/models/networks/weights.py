"""Between a torch module or its optimiser, and plain arrays."""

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


def moments_of(optimiser: torch.optim.Optimizer) -> Tensors:
    """Return an optimiser's state. The arrays may share its memory, so write them before a step."""
    return {
        f"{number}/{name}": value.cpu().numpy()
        for number, own in optimiser.state_dict()["state"].items()
        for name, value in own.items()
    }


def load_moments(optimiser: torch.optim.Optimizer, tensors: Mapping[str, np.ndarray]) -> None:
    moments: dict[int, dict[str, torch.Tensor]] = {}
    for key, value in tensors.items():
        number, _, name = key.partition("/")
        moments.setdefault(int(number), {})[name] = torch.from_numpy(value.copy())
    optimiser.load_state_dict(optimiser.state_dict() | {"state": moments})
