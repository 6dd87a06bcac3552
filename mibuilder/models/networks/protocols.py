"""The schedules by which networks are trained."""

import math
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class TrainingProtocol:
    """AdamW's settings. Without weight decay it is Adam."""

    epochs: int
    batch: int
    learning_rate: float
    weight_decay: float = 0.0
    warm_up: float | None = None
    """The share of training during which the learning rate rises, before its cosine decay.

    With None the rate is constant.
    """
    patience: int | None = None
    """Stop after this many epochs without a better one on validation."""
    fewest_steps: int = 0
    """A small dataset gets more epochs, until training has this many batches in total."""
    smoothing: float = 0.0
    """Label smoothing: the share of each label that is spread over all classes."""
    momentum: float | None = None
    """If set, gradient descent with this momentum is used instead of AdamW."""
    keeps_norms: bool = False
    """Whether batch-norm layers keep their existing statistics."""

    def epochs_for(self, trials: int) -> int:
        return max(self.epochs, math.ceil(self.fewest_steps / math.ceil(trials / self.batch)))

    def for_fine_tuning(self, same_channels: bool) -> "TrainingProtocol":
        """Return the shorter schedule for fine-tuning."""
        steps = self.fewest_steps // 4
        return replace(self, epochs=self.epochs // 2, fewest_steps=steps, keeps_norms=same_channels)

    def rate_at(self, step: int, steps: int) -> float:
        """Return the learning rate at `step`, counted from 0, out of `steps`."""
        if self.warm_up is None:
            return self.learning_rate
        rising = round(self.warm_up * steps)
        if step < rising:
            return self.learning_rate * (step + 1) / rising
        return self.learning_rate * (1 + math.cos(math.pi * (step - rising) / (steps - rising))) / 2


INFLUENCE_PAPER = TrainingProtocol(
    epochs=300, batch=64, learning_rate=2e-3, weight_decay=0.01, warm_up=10 / 300
)
"""The paper names no weight decay, so it is torch's default for AdamW."""

OWN = TrainingProtocol(
    epochs=40,
    batch=50,
    learning_rate=5e-3,
    weight_decay=0.01,
    warm_up=0.3,
    fewest_steps=200,
    smoothing=0.1,
)
