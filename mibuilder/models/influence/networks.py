"""Scores of a network's training trials. Higher means cut first.

Influence is taken over the last layer alone, with a damped Kronecker-factored curvature. The
network runs once over the trials, and that layer's inputs are kept in memory. The whole
network's Hessian ranks `self_influence` almost alike, but the other two influences only loosely.
"""

from collections.abc import Mapping

import numpy as np

from mibuilder.core.errors import InputError
from mibuilder.models.decoder import Task
from mibuilder.models.decoders.deep import Deep
from mibuilder.models.decoders.eegnet import Eegnet
from mibuilder.models.decoders.shallow import Shallow
from mibuilder.models.examples import Examples
from mibuilder.models.influence.curvature import Curvature
from mibuilder.models.influence.dropout import uncertainty
from mibuilder.models.influence.last_layer import Batch, gradients
from mibuilder.models.networks.decoder import Network

NETWORKS: dict[str, Network] = {"eegnet": Eegnet(), "shallow": Shallow(), "deep": Deep()}
SCORES = ("influence", "self_influence", "validation_influence", "mc_dropout")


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
    _check(model, score, task, train, validation, passes)
    module = NETWORKS[model].trained(task, tensors)
    if score == "mc_dropout":
        scores = uncertainty(module, train, passes, seed, batch)
        _require_finite(model, scores)
        return scores

    def gradients_of(examples: Examples) -> list[Batch]:
        batches = list(gradients(module, examples, batch))
        _require_finite(model, np.concatenate([b.errors.numpy() for b in batches]))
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


def _check(
    model: str, score: str, task: Task, train: Examples, validation: Examples | None, passes: int
) -> None:
    if model not in NETWORKS:
        raise InputError(f"{model} is not a network to score. Use one of {', '.join(NETWORKS)}.")
    if score not in SCORES:
        raise InputError(f"{score} is not a network's score. Use one of {', '.join(SCORES)}.")
    if score == "validation_influence" and not validation:
        raise InputError("validation_influence has no held-out trials. Use self_influence.")
    if passes < 1:
        raise InputError(f"passes is {passes}. Use 1 or more.")
    NETWORKS[model].check(task)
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
