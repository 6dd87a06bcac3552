"""What scoring a network's trials costs, in epochs of training it on the same trials.

The trials are the 720 left and right hand trials of 16 PhysioNet subjects, with clean-mi@1 and no
curation. Two subjects are held out for validation_influence. Times are CPU seconds in one process,
the median of the repeats, and leave out the training that comes before any scoring.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
from measurement import arguments
from training import build_real, staged

from mibuilder.models.decoder import Task, Tensors, Training
from mibuilder.models.examples import Examples
from mibuilder.models.influence.networks import NETWORKS, SCORES, fitted_scores

MOST_EPOCHS = 5
HELD_OUT = 2


def train_timed(model: str, task: Task, train: Examples, repeats: int) -> tuple[Tensors, float]:
    """Return the tensors and an epoch's seconds."""
    marks = []
    training = Training(epochs=repeats + 2, progress=lambda *_: marks.append(time.process_time()))
    tensors = NETWORKS[model].fit(task, train, None, training).tensors
    # The first epoch warms up and the last also measures batch norms: both would lower the ratio.
    return tensors, float(np.median(np.diff(marks)[1:-1]))


def costs(
    model: str, task: Task, train: Examples, validation: Examples, repeats: int
) -> tuple[float, list[float]]:
    """Return an epoch's seconds, and each score's cost in epochs."""
    tensors, epoch = train_timed(model, task, train, repeats)

    def seconds(score: str) -> float:
        started = time.process_time()
        fitted_scores(model, score, task, train, tensors, validation=validation)
        return time.process_time() - started

    return epoch, [np.median([seconds(s) for _ in range(repeats)]) / epoch for s in SCORES]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", choices=NETWORKS, default=list(NETWORKS))
    parser.add_argument("--trials", type=int, help="train on and score only the first so many")
    given, highest = arguments(parser, repeats=1), 0.0
    with tempfile.TemporaryDirectory() as work:
        data = staged(build_real(given.data, Path(work)), Path(work))
        task, trials = data.task, data.trials
        aside = np.isin(trials.subjects, np.unique(trials.subjects)[-HELD_OUT:])
        train, validation = trials[np.flatnonzero(~aside)[: given.trials]], trials[aside]
        print(
            f"{len(train)} trials of {len(task.channels)} channels and {task.samples} samples, "
            f"{len(validation)} held out\n"
        )
        print("| model | an epoch |", " | ".join(SCORES), "|")
        print("|---" * (len(SCORES) + 2) + "|")
        for model in given.models:
            epoch, ratios = costs(model, task, train, validation, given.repeats)
            cells = " | ".join(f"{ratio:.2f}" for ratio in ratios)
            print(f"| {model} | {epoch:.2f} s | {cells} |", flush=True)
            highest = max(highest, *ratios)
    if highest > MOST_EPOCHS:
        raise SystemExit(f"A score costs {highest:.1f} epochs, and the limit is {MOST_EPOCHS}.")


if __name__ == "__main__":
    main()
