"""A network's weights and its optimiser's state as plain arrays, saved so training can resume."""

import hashlib
import json
import logging
import shutil
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

import numpy as np
import torch
from safetensors import SafetensorError
from safetensors.numpy import load, save

from mibuilder.core.scratch import scratch_folder
from mibuilder.core.system import patiently
from mibuilder.models.decoder import Tensors

_LOG = logging.getLogger(__name__)
_GROUPS = ("weights", "optimiser", "best")
_FACTS = ("epoch", "best_epoch", "best_score", "stopped")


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


@dataclass
class State:
    epoch: int = 0
    """The number of epochs completed."""
    best_epoch: int = 0
    best_score: list[float] = field(default_factory=list)
    stopped: bool = False
    weights: Tensors = field(default_factory=dict)
    optimiser: Tensors = field(default_factory=dict)
    best: Tensors = field(default_factory=dict)

    def capture(self, module: torch.nn.Module, optimiser: torch.optim.Optimizer) -> Self:
        """Return a copy with the current tensors. It may share their memory, so save it at once."""
        moments = {
            f"{number}/{name}": value.cpu().numpy()
            for number, own in optimiser.state_dict()["state"].items()
            for name, value in own.items()
        }
        return replace(self, weights=tensors_of(module), optimiser=moments)

    def restore(self, module: torch.nn.Module, optimiser: torch.optim.Optimizer) -> None:
        load_tensors(module, self.weights)
        moments: dict[int, dict[str, torch.Tensor]] = {}
        for key, value in self.optimiser.items():
            number, _, name = key.partition("/")
            moments.setdefault(int(number), {})[name] = torch.from_numpy(value.copy())
        optimiser.load_state_dict(optimiser.state_dict() | {"state": moments})


def write_state(path: Path, state: State) -> None:
    # safetensors writes an array's raw memory, and a kernel's optimiser state is channels-last.
    tensors = {
        f"{group}/{name}": np.asarray(value, order="C")
        for group in _GROUPS
        for name, value in getattr(state, group).items()
    }
    facts = json.dumps({name: getattr(state, name) for name in _FACTS})
    tensors["facts"] = np.frombuffer(facts.encode(), dtype=np.uint8)
    tensors["sha256"] = np.frombuffer(digest_of(tensors), dtype=np.uint8)
    # Another run that finishes first may remove the folder; the next epoch creates it again.
    with (
        suppress(FileNotFoundError, FileExistsError),
        scratch_folder(path.parent, "writing-") as scratch,
    ):
        (scratch / path.name).write_bytes(save(tensors))
        patiently((scratch / path.name).replace, path)


def read_state(path: Path) -> State | None:
    """Return the saved state, or None if it is missing or damaged, so that training restarts."""
    try:
        tensors = load(path.read_bytes())
        if tensors.pop("sha256").tobytes() != digest_of(tensors):
            raise ValueError("its hash differs")
    except FileNotFoundError:
        return None
    except (IsADirectoryError, SafetensorError, KeyError, ValueError):
        _LOG.warning("%s is damaged, so the training starts again.", path)
        shutil.rmtree(path, ignore_errors=True)  # a new state can replace only a file
        return None
    state = State(**json.loads(tensors.pop("facts").tobytes()))
    for key, value in tensors.items():
        group, _, name = key.partition("/")
        getattr(state, group)[name] = value
    return state


def digest_of(tensors: Tensors) -> bytes:
    digest = hashlib.sha256()
    for name, value in sorted(tensors.items()):
        digest.update(f"{name} {value.dtype} {value.shape}".encode())
        digest.update(value.tobytes())
    return digest.digest()
