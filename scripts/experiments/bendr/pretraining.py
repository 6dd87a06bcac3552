"""Pretraining that resumes by epoch, and keeps the epoch with the lowest validation loss."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from mibuilder.core.errors import InputError
from mibuilder.core.files import sha256_of_json
from mibuilder.core.records import seed_of
from mibuilder.models.examples import Examples
from mibuilder.models.networks.devices import seeded
from mibuilder.models.networks.state import State, load_tensors, read_state, write_state
from scripts.experiments.bendr.contrastive import ContrastiveTask
from scripts.experiments.bendr.network import Bendr, Size

_WARM_UP_SHARE = 0.05


@dataclass(frozen=True)
class Pretraining:
    """Five epochs as in the SPEED paper; the other defaults are those of BENDR's authors."""

    size: Size = field(default_factory=Size)
    contrast: ContrastiveTask = field(default_factory=ContrastiveTask)
    epochs: int = 5
    batch: int = 64
    learning_rate: float = 2e-5
    seed: int = 0


class Epoch(NamedTuple):
    training_loss: float
    validation_loss: float
    validation_accuracy: float


class Pretrained(NamedTuple):
    network: Bendr
    history: list[Epoch]
    kept: int
    """The epoch, from 1, whose weights the network has."""


def pretrain(
    train: Examples,
    validation: Examples,
    protocol: Pretraining,
    folder: Path,
    progress: Callable[[str, int, int], None] | None = None,
) -> Pretrained:
    """Pretrain, resuming from a saved state in `folder`. A finished run is only loaded."""
    protocol.contrast.check(train)
    if not (len(train) and len(validation) and protocol.epochs > 0):
        raise InputError("Pretraining needs an epoch, and windows in both train and validation.")
    network = Bendr(train.shape[0], protocol.size, protocol.seed)
    optimiser = torch.optim.AdamW(network.module.parameters(), betas=(0.9, 0.98), weight_decay=0.01)
    key = sha256_of_json([asdict(protocol), _outline(train), _outline(validation)])
    path = folder / f"{key[:16]}.safetensors"
    state = read_state(path) or State()
    history = []
    if state.epoch:
        history = [Epoch(*epoch) for epoch in state.optimiser.pop("history").tolist()]
        state.restore(network.module, optimiser)
    for epoch in range(len(history), protocol.epochs):
        loss = _train_epoch(network, optimiser, train, protocol, epoch)
        scored = protocol.contrast.score(network, validation, protocol.batch)
        if not math.isfinite(loss + scored.loss):
            raise InputError(f"Pretraining diverged in epoch {epoch + 1}. Lower the learning rate.")
        history.append(Epoch(loss, scored.loss, float(scored.accuracies.mean())))
        state = state.capture(network.module, optimiser)
        state.epoch, state.optimiser["history"] = epoch + 1, np.array(history)
        if not state.best or scored.loss < history[state.best_epoch - 1].validation_loss:
            state.best, state.best_epoch = state.weights, state.epoch
        write_state(path, state)
        if progress:
            progress("Pretraining", epoch + 1, protocol.epochs)
    load_tensors(network.module, state.best)
    return Pretrained(network, history, state.best_epoch)


def _train_epoch(
    network: Bendr,
    optimiser: torch.optim.AdamW,
    train: Examples,
    protocol: Pretraining,
    epoch: int,
) -> float:
    # Each epoch has its own seed, so a resumed run needs no generator's state to be the same.
    seed = seed_of(protocol.seed, epoch)
    random, total = np.random.default_rng(seed), 0.0
    order, steps = random.permutation(len(train)), math.ceil(len(train) / protocol.batch)
    network.module.train()
    with seeded(seed, network.device):
        for step in range(steps):
            done = (epoch * steps + step + 0.5) / (protocol.epochs * steps)
            optimiser.param_groups[0]["lr"] = protocol.learning_rate * _schedule(done)
            signals = train.read(order[step * protocol.batch : (step + 1) * protocol.batch])
            loss, _ = protocol.contrast.attempt(network, signals, random)
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
            total += loss.item() * len(signals)
    return total / len(train)


def _schedule(done: float) -> float:
    """A linear warm-up, and then half a cosine."""
    if done < _WARM_UP_SHARE:
        return done / _WARM_UP_SHARE
    return (1 + math.cos(math.pi * (done - _WARM_UP_SHARE) / (1 - _WARM_UP_SHARE))) / 2


def _outline(windows: Examples) -> list[object]:
    """Return a fingerprint of the dataset that does not need all of it to be read."""
    ends = windows.read(np.array([0, len(windows) - 1]))
    return [len(windows), windows.shape, ends[..., 0].tolist()]
