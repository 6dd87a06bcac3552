import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from safetensors.numpy import load_file

import mibuilder
from mibuilder import InputError
from mibuilder.decoding import train as training
from mibuilder.decoding.checkpoint import open_checkpoint
from mibuilder.store.front_matter import read_front_matter
from tests.support.loading import columns
from tests.support.recordings import write_edf
from tests.support.study import CUES, run_signal, write_study

SPLITS = "splits={validation: [c], test: [d]}"


def build(folder, *changes, out="data", **options):
    recipe = folder / "lab.yaml" if (folder / "lab.yaml").exists() else write_study(folder)
    return mibuilder.build(recipe, out, set=changes, workers=1, **options).path


def config(folder):
    return json.loads((Path(folder) / "config.json").read_text())


@pytest.mark.parametrize("model", ["tangent", "csp-lda"])
def test_it_learns_the_demo_and_its_card_scores_each_held_out_subject(model, demo):
    trained = mibuilder.train(demo, model, "out")
    assert trained.accuracy["test"] > 0.85
    assert {path.name for path in trained.path.iterdir()} == {
        "README.md",
        "config.json",
        "model.safetensors",
    }
    record, card = json.loads((demo / "build.json").read_text()), Path("out/README.md").read_text()
    held_out = {name for name, split in record["subjects"].items() if split != "train"}
    assert {score["subject"] for score in config("out")["scores"]} == held_out
    assert all(f"| {name} | 48 |" in card for name in held_out)
    assert not held_out & set(config("out")["dataset"]["subjects"])
    assert record["seal"] in card and "simulated" in card
    assert read_front_matter(card)["license"] == "cc0-1.0"


def test_the_linear_decoders_agree_with_their_libraries(tmp_path):
    from mne.decoding import CSP
    from pyriemann.estimation import Covariances
    from pyriemann.tangentspace import TangentSpace
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
    from sklearn.linear_model import LogisticRegression
    from sklearn.pipeline import make_pipeline

    folder = build(tmp_path, subjects="a")
    rows = columns(folder)
    oracles = {
        "tangent": make_pipeline(
            Covariances(),
            TangentSpace({"mean": "euclid", "map": "riemann"}),
            LogisticRegression(C=0.1, tol=1e-8),
        ),
        "csp-lda": make_pipeline(CSP(6), LinearDiscriminantAnalysis("lsqr", "auto")),
    }
    unseen = columns(build(tmp_path, subjects="b", out="other"))["eeg"]
    for model, oracle in oracles.items():
        ours = open_checkpoint(str(mibuilder.train(folder, model, model).path)).classifier(unseen)
        theirs = oracle.fit(np.float64(rows["eeg"]), rows["label"]).predict_proba(
            np.float64(unseen)
        )
        np.testing.assert_allclose(ours, theirs, atol=0.02)


def test_four_classes_are_learnt(tmp_path):
    from tests.replicas import physionetmi

    for subject in (1, 2):
        physionetmi.write(tmp_path, subject)
    changes = ["splits={test: [2]}", "cleaning.channels.template=motor21"]
    folder = mibuilder.build("physionetmi", data=tmp_path, set=changes, workers=1).path
    for model in ("tangent", "csp-lda"):
        assert mibuilder.train(folder, model, model).accuracy["test"] == 1


def test_the_test_split_changes_nothing_that_is_learnt(tmp_path):
    first = mibuilder.train(build(tmp_path, SPLITS), "tangent", "first")
    swapped = [(onset, "T1" if code == "T2" else "T2") for onset, code in CUES]
    for run in (1, 2):
        write_edf(tmp_path / f"recordings/d/{run}.edf", run_signal(90 + run), cues=swapped)
    second = mibuilder.train(build(tmp_path, SPLITS), "tangent", "second")
    assert first.accuracy["test"] > 0.9 > 0.1 > second.accuracy["test"]
    assert config("first")["weights_sha256"] == config("second")["weights_sha256"]


def test_without_validation_it_chooses_on_subjects_within_train(tmp_path):
    trained = mibuilder.train(build(tmp_path), "tangent", "out")
    [score] = config("out")["scores"]
    assert list(trained.accuracy) == [score["split"]] == ["held out in train"]
    assert np.isfinite(load_file("out/model.safetensors")["weights"]).all()


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        (["cleaning=[{windows: {duration: 5}}]"], {}, "unlabelled windows"),
        (["labels=left_hand"], {}, "only the class left_hand"),
        (["splits={test: [a, b, c, d]}"], {}, "no train split"),
        (["cleaning.channels.template=[C3]"], {"model": "csp-lda"}, "needs two channels"),
        ([], {"model": "tangnet"}, "Did you mean 'tangent'"),
        ([], {"epochs": 0}, "--epochs is 0"),
        ([], {"out": "data/inside"}, "inside the dataset"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(changes, options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        mibuilder.train(build(tmp_path, *changes), **{"model": "tangent", "out": "out"} | options)
    assert [path.name for path in Path().iterdir()] == ["data"]


def test_a_missing_extra_gives_the_install_command(demo, monkeypatch):
    monkeypatch.setitem(sys.modules, "braindecode", None)
    with pytest.raises(InputError, match=r'mibuilder\[models\]"\nOr use --model tangent'):
        mibuilder.train(demo, "eegnet", "out")


def test_the_linear_decoders_import_no_torch(tmp_path):
    script = (
        "import sys, mibuilder\n"
        "for model in ('tangent', 'csp-lda'):\n"
        f"    mibuilder.train({str(build(tmp_path))!r}, model, 'out')\n"
        f"    mibuilder.predict('out', {str(tmp_path / 'recordings/a/1.edf')!r})\n"
        "print('torch' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("False\n", "")


def test_a_checkpoint_is_replaced_only_by_a_whole_one_and_nothing_else_is(tmp_path, monkeypatch):
    folder = build(tmp_path)
    mibuilder.train(folder, "tangent", "out")

    def full_disk(new, *rest):
        (new / "config.json").write_text("{")
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(mibuilder.BuildError, match="untouched"):
        patch.setattr(training, "write_checkpoint", full_disk)
        mibuilder.train(folder, "csp-lda", "out")
    assert open_checkpoint("out").config.model == "tangent"
    mibuilder.train(folder, "csp-lda", "out")
    assert open_checkpoint("out").config.model == "csp-lda"
    Path("out/notes.txt").write_text("mine")
    with pytest.raises(InputError, match=r"did not write: notes\.txt"):
        mibuilder.train(folder, "tangent", "out")
