"""The pruning experiment's tasks, on simulated trials."""

import json

import numpy as np

from mibuilder.evaluation.pruning import Run
from mibuilder.models.decoder import Task
from mibuilder.models.examples import Examples


def test_the_highest_scores_are_cut_and_a_finished_training_is_not_repeated(tmp_path):
    truth, people = np.arange(120) % 2, np.arange(120) // 40
    signals = np.random.default_rng(0).normal(size=(120, 2, 64)).astype(np.float32)
    signals[np.arange(120), truth] *= 3
    signals.tofile(file := tmp_path / "signals")
    flipped = np.arange(120) < 60
    examples = Examples(file, (2, 64), np.arange(120), truth ^ flipped, people)
    run = Run(tmp_path, Task(("C3", "C4"), 64, 64, ("a", "b")), examples, "tangent", 2, 0, None)
    run._file("planted").write_text(json.dumps(flipped[:80].astype(float).tolist()))
    assert run.accuracy("planted", 0) < 0.2
    assert run.accuracy("planted", 75) == 1
    file.unlink()
    assert run.accuracy("planted", 75) == 1
