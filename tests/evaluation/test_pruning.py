"""The pruning experiment's tasks, on simulated trials."""

import json

import numpy as np
import pytest

from mibuilder.evaluation.pruning import Run
from mibuilder.models.decoder import Task, Training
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


def test_one_training_serves_every_score_and_the_uncut_arm(tmp_path, monkeypatch):
    pytest.importorskip("braindecode")
    from mibuilder.models.influence.networks import NETWORKS, fitted_scores

    np.random.default_rng(0).normal(size=(30, 2, 128)).astype(np.float32).tofile(tmp_path / "x")
    rows = np.arange(30)
    examples = Examples(tmp_path / "x", (2, 128), rows, rows % 2, rows // 10)
    run = Run(tmp_path, Task(("C3", "C4"), 128, 64, ("a", "b")), examples, "eegnet", 2, 3, 1)
    trainings, fit = [], Run._fit
    monkeypatch.setattr(Run, "_fit", lambda *given: trainings.append(1) or fit(*given))
    tensors = NETWORKS["eegnet"].fit(run.task, run.train, None, Training(3, 1)).tensors
    for score in ("influence", "mc_dropout"):
        afresh = fitted_scores("eegnet", score, run.task, run.train, tensors, seed=3)
        assert run.scores(score) == afresh.tolist()
    run.accuracy("none", 0)
    assert len(trainings) == 1
