"""Modules that average over mirrored and negated copies of a trial, or over several networks."""

from collections.abc import Sequence

import torch


class Symmetric(torch.nn.Module):  # type: ignore[misc]
    """Makes a network's output consistent for a trial, its mirror image and its negative.

    In training, each trial is shown in one of these forms at random. In evaluation, the outputs for
    all forms are averaged. `inputs` and `classes` give the mirror index of each input row and of
    each class; if they are empty, nothing is mirrored. The output for a mirrored trial is mirrored
    back, so labels need not change.
    """

    def __init__(
        self, body: torch.nn.Module, inputs: Sequence[int], classes: Sequence[int], sign: bool
    ) -> None:
        super().__init__()
        self.body, self.sign = body, sign
        self.register_buffer("inputs", torch.tensor(inputs, dtype=torch.long), persistent=False)
        self.register_buffer("classes", torch.tensor(classes, dtype=torch.long), persistent=False)

    def extra_repr(self) -> str:
        return f"mirror={bool(len(self.inputs))}, sign={self.sign}"

    def forward(self, signals: torch.Tensor) -> torch.Tensor:
        return self._at_random(signals) if self.training else self._averaged(signals)

    def _at_random(self, signals: torch.Tensor) -> torch.Tensor:
        mirrored, negated = torch.rand(2, len(signals), device=signals.device) < 0.5
        if self.sign:
            signals = signals * (1 - 2 * negated.to(signals.dtype))[:, None, None]
        if not len(self.inputs):
            return self.body(signals)
        twins = signals[mirrored].index_select(1, self.inputs)
        logits = self.body(signals.index_put((mirrored,), twins))
        return torch.where(mirrored[:, None], logits[:, self.classes], logits)

    def _averaged(self, signals: torch.Tensor) -> torch.Tensor:
        views = torch.cat([signals, -signals]) if self.sign else signals
        if len(self.inputs):
            plain, mirrored = self.body(torch.cat([views, views[:, self.inputs]])).chunk(2)
            logits = (plain + mirrored[:, self.classes]) / 2
        else:
            logits = self.body(views)
        return logits.unflatten(0, (-1, len(signals))).mean(dim=0)


class Mean(torch.nn.ModuleDict):  # type: ignore[misc]
    """Averages logits: the first member has half of the weight, and the others share the rest."""

    def forward(self, signals: torch.Tensor) -> torch.Tensor:
        logits = torch.stack([member(signals) for member in self.values()])
        return (logits[0] + logits[1:].mean(dim=0)) / 2
