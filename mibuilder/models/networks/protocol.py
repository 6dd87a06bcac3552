"""How a network is trained."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Protocol:
    """AdamW's settings. Without weight decay it is Adam."""

    epochs: int
    batch: int
    learning_rate: float
    weight_decay: float = 0.0
    warm_up: float | None = None
    """The share of training in which the rate rises, before it falls as a cosine. Without it the
    rate is constant."""
    patience: int | None = None
    """Stop after this many epochs without a better one on validation."""

    def rate_at(self, step: int, steps: int) -> float:
        """Return the learning rate of a step, counted from 0, of so many in all."""
        if self.warm_up is None:
            return self.learning_rate
        rising = round(self.warm_up * steps)
        if step < rising:
            return self.learning_rate * (step + 1) / rising
        return self.learning_rate * (1 + math.cos(math.pi * (step - rising) / (steps - rising))) / 2


INFLUENCE_PAPER = Protocol(
    epochs=300, batch=64, learning_rate=2e-3, weight_decay=0.01, warm_up=10 / 300
)
"""The paper names no weight decay, so it is torch's default for AdamW."""
