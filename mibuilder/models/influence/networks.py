"""Scores of a network's training trials. The trials with the highest scores are pruned first.

Influence is computed for the last layer only, with a damped Kronecker-factored Hessian. The network
runs once over the trials, and that layer's inputs are kept in memory. The whole network's Hessian
gives nearly the same ranking for `self_influence`, but only a loosely similar one for the other two
influence scores. `mc_dropout` is Monte Carlo dropout: how unsure the network is of each trial.
"""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np
import torch

from mibuilder.core.errors import InputError
from mibuilder.models.decoder import Task
from mibuilder.models.decoders.deep import Deep
from mibuilder.models.decoders.eegnet import Eegnet
from mibuilder.models.decoders.shallow import Shallow
from mibuilder.models.examples import Examples
from mibuilder.models.influence.curvature import Batch, Curvature, gradients
from mibuilder.models.networks.decoder import Network
from mibuilder.models.networks.devices import seeded

NETWORKS: dict[str, Network] = {"eegnet": Eegnet(), "shallow": Shallow(), "deep": Deep()}
SCORES = ("influence", "self_influence", "validation_influence", "mc_dropout")


def fitted_scores(
    model: str | Network,
    score: str,
    task: Task,
    train: Examples,
    tensors: Mapping[str, np.ndarray],
    *,
    validation: Examples | None = None,
    passes: int = 20,
    seed: int = 0,
    batch: int = 64,
) -> np.ndarray:
    """Score trials with weights already trained, so that several scores share one training run.

    `validation_influence` is, to first order, how much the validation loss falls without the trial.
    `influence` has the opposite sign, as in equation 1 of the paper.

    A `model` given by name is the network as in its paper. A network with a `Plan` scores each
    trial as it is, without the mirrored and negated copies that it averages when predicting.
    """
    network = _named(model) if isinstance(model, str) else model
    _check(network, score, task, train, validation, passes)
    module = network.trained(task, tensors)
    if score == "mc_dropout":
        scores = uncertainty(module, train, passes, seed, batch)
        _require_finite(network.name, scores)
        return scores

    def gradients_of(examples: Examples) -> list[Batch]:
        batches = list(gradients(module, examples, batch))
        _require_finite(network.name, np.concatenate([b.errors.numpy() for b in batches]))
        return batches

    batches = gradients_of(train)
    curvature = Curvature(batches)
    if score == "self_influence":
        return np.concatenate([curvature.against_itself(b).numpy() for b in batches])
    if score == "validation_influence" and validation:
        solved = -curvature.solve(sum(b.summed() for b in gradients_of(validation)))
    else:
        solved = curvature.solve(sum(b.summed() for b in batches))
    return np.concatenate([b.against(solved).numpy() for b in batches])


def _require_finite(model: str, values: np.ndarray) -> None:
    if not np.isfinite(values).all():
        raise InputError(
            f"{model} gives outputs that are not finite, so its trials cannot be scored. "
            "Drop the trials with missing or extreme values first."
        )


def _named(model: str) -> Network:
    if model not in NETWORKS:
        raise InputError(f"{model} is not a network to score. Use one of {', '.join(NETWORKS)}.")
    return NETWORKS[model]


def _check(
    network: Network,
    score: str,
    task: Task,
    train: Examples,
    validation: Examples | None,
    passes: int,
) -> None:
    if score not in SCORES:
        raise InputError(f"{score} is not a network's score. Use one of {', '.join(SCORES)}.")
    if score == "validation_influence" and not validation:
        raise InputError(
            "validation_influence needs held-out trials, and there are none. Use self_influence."
        )
    if passes < 1:
        raise InputError(f"passes is {passes}. Use 1 or more.")
    network.check(task)
    if len(task.classes) < 2 or len(train) < 2:
        raise InputError(
            f"{score} needs two classes and two trials or more, and has {len(task.classes)} and "
            f"{len(train)}. Build with more of them."
        )
    for examples in filter(None, (train, validation)):
        # As an index, the -1 of an unlabelled window would pass for the last class.
        if unlabelled := np.isin(examples.labels, range(len(task.classes)), invert=True).sum():
            raise InputError(
                f"{score} needs labels, and {unlabelled} of {len(examples)} trials have none of "
                f"{', '.join(task.classes)}. Score labelled trials only."
            )


def uncertainty(
    module: torch.nn.Module, examples: Examples, passes: int, seed: int, size: int
) -> np.ndarray:
    """Return the mean of p - p² over the passes, where p is the likeliest class's probability.

    The layers before the first dropout run only once. Dropout masks are drawn trial by trial, so
    they do not depend on the batch size. The module's dropout is left switched on.
    """
    layers = _pooling_first([module.scaling, *module.body.children()])
    dropouts = [i for i, layer in enumerate(layers) if isinstance(layer, torch.nn.Dropout)]
    for index in dropouts:
        layers[index].train()
    fixed = torch.nn.Sequential(*layers[: dropouts[0]])
    # DeepConvNet's convolutions and pooling are faster in the channels-last memory layout.
    varying = torch.nn.Sequential(*layers[dropouts[0] :]).to(memory_format=torch.channels_last)
    scores = []
    with seeded(seed), torch.no_grad():
        for signals, _ in examples.batches(size):
            for trial in fixed(torch.from_numpy(signals)):
                logits = varying(_copies(trial, passes))
                p = logits.double().softmax(dim=1).amax(dim=1)
                scores.append(float((p - p * p).mean()))
    return np.array(scores)


def _copies(trial: torch.Tensor, count: int) -> torch.Tensor:
    layout = torch.channels_last if trial.ndim == 3 else torch.contiguous_format
    return trial.expand(count, *trial.shape).contiguous(memory_format=layout)


def _pooling_first(layers: list[torch.nn.Module]) -> list[torch.nn.Module]:
    """Move ELU after max-pooling. ELU is monotonic, so the result is the same for less work."""
    ordered = list(layers)
    for index, (one, following) in enumerate(pairwise(layers)):
        if isinstance(one, torch.nn.ELU) and isinstance(following, torch.nn.MaxPool2d):
            ordered[index : index + 2] = following, one
    return ordered
