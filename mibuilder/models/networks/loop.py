"""The training loop of the networks that classify trials."""

import hashlib
import math
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch
from torch.nn.functional import cross_entropy

from mibuilder.core.arrays import Indices
from mibuilder.models.decoder import Fitted, Training
from mibuilder.models.examples import Examples
from mibuilder.models.networks.devices import best_device, seeded
from mibuilder.models.networks.protocols import TrainingProtocol
from mibuilder.models.networks.state import (
    State,
    digest_of,
    load_tensors,
    read_state,
    tensors_of,
    write_state,
)

_TRIALS_FOR_STATISTICS = 256


def accuracy(module: torch.nn.Module, signals: torch.Tensor, labels: torch.Tensor) -> list[float]:
    """Return a batch's accuracy and, to break ties, its negative log loss. Higher is better."""
    logits = module(signals)
    correct = int((logits.argmax(dim=1) == labels).sum())
    return [correct / len(labels), -float(cross_entropy(logits, labels))]


def train_network(
    module: torch.nn.Module,
    protocol: TrainingProtocol,
    train: Examples,
    validation: Examples | None,
    training: Training,
) -> Fitted:
    """Train the parameters that require a gradient. Keep the best epoch, or the last one.

    The last is kept if there is no validation data. The module is left on the CPU in evaluation
    mode, with the weights that are returned. Every epoch has its own seed, so a resumed run gives
    the same result as an uninterrupted one.
    """
    protocol = replace(protocol, epochs=training.epochs or protocol.epochs_for(len(train)))
    device = best_device()
    learnable = [weight for weight in module.to(device).parameters() if weight.requires_grad]
    if protocol.momentum is None:
        optimiser = torch.optim.AdamW(learnable, weight_decay=protocol.weight_decay)
    else:
        optimiser = torch.optim.SGD(learnable, momentum=protocol.momentum)
    run = _Trainer(module, optimiser, protocol, train, validation, training.seed, device)
    file = training.folder / f"{run.identity()}.safetensors" if training.folder else None
    state = run.resume(file)
    while True:
        if training.progress:
            total = state.epoch if state.stopped else protocol.epochs
            training.progress(training.stage, state.epoch, total)
        if state.stopped:
            break
        run.advance(state)
        if file:
            write_state(file, state.capture(module, optimiser))
    module.cpu().eval().zero_grad()
    load_tensors(module, state.best)
    choices = {"epochs": state.epoch, "kept epoch": state.best_epoch, "device": device.type}
    return Fitted(tensors_of(module), choices)


def shuffled_batches(count: int, size: int, generator: np.random.Generator) -> list[Indices]:
    """Split evenly into batches of at most `size`, but never of one: batch norm needs two."""
    batches = max(1, min(math.ceil(count / size), count // 2))
    return np.array_split(generator.permutation(count), batches)


@dataclass(frozen=True)
class _Trainer:
    module: torch.nn.Module
    optimiser: torch.optim.Optimizer
    protocol: TrainingProtocol
    train: Examples
    validation: Examples | None
    seed: int
    device: torch.device

    def identity(self) -> str:
        """Hash everything that affects the result, so that only the same run's state is resumed."""
        frozen = [name for name, w in self.module.named_parameters() if not w.requires_grad]
        facts = (self.module, frozen, self.protocol, self.seed, self.device.type)
        text = re.sub(r" at 0x\w+", "", repr((*facts, len(self.train), torch.__version__)))
        digest = hashlib.sha256(text.encode() + digest_of(tensors_of(self.module)))
        for examples in filter(None, (self.train, self.validation)):
            for signals, labels in examples.batches(self.protocol.batch):
                digest.update(signals.data)
                digest.update(labels.tobytes())
        return digest.hexdigest()[:32]

    def resume(self, file: Path | None) -> State:
        state = read_state(file) if file else None
        if state is None:
            return State()
        state.restore(self.module, self.optimiser)
        return replace(state, weights={}, optimiser={})

    def advance(self, state: State) -> None:
        """Train for one more epoch, and record whether it is the best so far or the last."""
        generator = np.random.default_rng([self.seed, state.epoch])
        batches = shuffled_batches(len(self.train), self.protocol.batch, generator)
        with seeded(int(generator.integers(2**32)), self.device):
            finite = self._learn(batches, state.epoch)
            state.epoch += 1
            state.stopped = state.epoch == self.protocol.epochs or not finite
            if not (self.validation or state.stopped):
                return
            self._measure_batch_norms(batches)
        score = self._score(self.validation) if self.validation else []
        if not state.best or (finite and score > state.best_score):
            state.best, state.best_score = tensors_of(self.module), score
            state.best_epoch = state.epoch
        if state.epoch - state.best_epoch == self.protocol.patience:
            state.stopped = True

    def _batch(self, examples: Examples, indices: Indices) -> tuple[torch.Tensor, torch.Tensor]:
        signals = torch.from_numpy(examples.read(indices))
        return signals.to(self.device), torch.from_numpy(examples.labels[indices]).to(self.device)

    def _learn(self, batches: list[Indices], epoch: int) -> bool:
        """Return whether the loss stayed finite."""
        self.module.train()
        for norm in self._norms() if self.protocol.keeps_norms else ():
            norm.eval()
        steps = len(batches) * self.protocol.epochs
        for step, indices in enumerate(batches, start=epoch * len(batches)):
            self.optimiser.param_groups[0]["lr"] = self.protocol.rate_at(step, steps)
            self.optimiser.zero_grad()
            signals, labels = self._batch(self.train, indices)
            with torch.enable_grad():
                logits = self.module(signals)
                loss = cross_entropy(logits, labels, label_smoothing=self.protocol.smoothing)
                loss.backward()
            self.optimiser.step()
        return bool(loss.isfinite())

    def _norms(self) -> list[torch.nn.Module]:
        kind = torch.nn.modules.batchnorm._BatchNorm
        return [layer for layer in self.module.modules() if isinstance(layer, kind)]

    def _measure_batch_norms(self, batches: list[Indices]) -> None:
        """Recompute the batch-norm statistics with the current weights and without dropout.

        Running averages lag: EEGNet's forget their initial values only after hundreds of steps.
        """
        self.module.eval()
        norms = {norm: norm.momentum for norm in self._norms()}
        if not norms or self.protocol.keeps_norms:
            return
        for norm in norms:
            norm.reset_running_stats()
            norm.train().momentum = None  # a plain mean over the batches
        with torch.no_grad():
            for indices in batches[: math.ceil(_TRIALS_FOR_STATISTICS / self.protocol.batch)]:
                self.module(self._batch(self.train, indices)[0])
        for norm, momentum in norms.items():
            norm.eval().momentum = momentum

    def _score(self, examples: Examples) -> list[float]:
        """Every epoch is scored on the same batches and the same random numbers."""
        self.module.eval()
        batches = shuffled_batches(len(examples), self.protocol.batch, np.random.default_rng(0))
        with seeded(self.seed, self.device), torch.no_grad():
            means = [accuracy(self.module, *self._batch(examples, i)) for i in batches]
        mean = np.average(means, axis=0, weights=list(map(len, batches)))
        return [round(float(value), 10) for value in mean]  # so that equal accuracies tie
