"""Scores of a network's training trials. Higher means cut first.

Influence is taken over the last layer alone, with a damped Kronecker-factored curvature.
"""

from collections.abc import Mapping

import numpy as np

from mibuilder.core.errors import InputError
from mibuilder.models.decoder import Task, Training
from mibuilder.models.decoders.deep import Deep
from mibuilder.models.decoders.eegnet import Eegnet
from mibuilder.models.decoders.shallow import Shallow
from mibuilder.models.examples import Examples
from mibuilder.models.influence.dropout import uncertainty
from mibuilder.models.influence.last_layer import Curvature, gradients
from mibuilder.models.networks.decoder import Network

NETWORKS: dict[str, Network] = {"eegnet": Eegnet(), "shallow": Shallow(), "deep": Deep()}
SCORES = ("influence", "self_influence", "validation_influence", "mc_dropout")


def network_scores(
    model: str,
    score: str,
    task: Task,
    train: Examples,
    training: Training,
    *,
    validation: Examples | None = None,
    passes: int = 20,
) -> np.ndarray:
    """Train the model on `train` alone, and return a score for each of its trials."""
    _check(model, score, validation, passes)
    NETWORKS[model].check(task)
    tensors = NETWORKS[model].fit(task, train, None, training).tensors
    return fitted_scores(
        model, score, task, train, tensors, validation=validation, passes=passes, seed=training.seed
    )


def fitted_scores(
    model: str,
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
    """Score with tensors already fitted, so that one training serves several scores.

    `validation_influence` is, to first order, how far the validation loss falls without the trial.
    `influence` keeps the sign of the paper's equation 1, which is the opposite one.
    """
    _check(model, score, validation, passes)
    module = NETWORKS[model].trained(task, tensors)
    if score == "mc_dropout":
        return uncertainty(module, train, passes, seed, batch)
    curvature = Curvature(gradients(module, train, batch))
    batches = gradients(module, train, batch)
    if score == "self_influence":
        return np.concatenate([curvature.against_itself(b).numpy() for b in batches])
    target = curvature.gradient
    if score == "validation_influence" and validation:
        target = -sum(b.errors.T @ b.inputs for b in gradients(module, validation, batch))
    solved = curvature.solve(target)
    return np.concatenate([((b.inputs @ solved.T) * b.errors).sum(dim=1).numpy() for b in batches])


def _check(model: str, score: str, validation: Examples | None, passes: int) -> None:
    if model not in NETWORKS:
        raise InputError(f"{model} is not a network to score. Use one of {', '.join(NETWORKS)}.")
    if score not in SCORES:
        raise InputError(f"{score} is not a network's score. Use one of {', '.join(SCORES)}.")
    if score == "validation_influence" and not validation:
        raise InputError("validation_influence has no held-out trials. Use self_influence.")
    if passes < 1:
        raise InputError(f"passes is {passes}. Use 1 or more.")
