import csv
import hashlib
import json
import os
import pickle
import shutil
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import mne
import numpy as np
import pytest
import yaml

import mibuilder
from mibuilder import InputError
from mibuilder.core.files import sha256_of_json
from mibuilder.decoding.checkpoint import open_checkpoint
from tests.support.faults import simulated_eeg
from tests.support.loading import columns
from tests.support.recordings import CAP, write_edf
from tests.support.study import CUES, run_signal, write_study


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """A checkpoint whose dataset and cache are gone, and its answers for subject d's rows."""
    folder = tmp_path_factory.mktemp("study")
    cache, recipe = folder / "cache", write_study(folder, splits={"test": ["d"]})
    built = mibuilder.build(recipe, folder / "data", cache=cache, workers=1).path
    mibuilder.train(built, "tangent", folder / "model", cache=cache)
    rows = columns(built)
    own = rows["subject"] == "files-d"
    np.save(
        folder / "expected.npy", open_checkpoint(str(folder / "model")).classifier(rows["eeg"][own])
    )
    shutil.rmtree(built)
    shutil.rmtree(cache)
    return folder


def runs(study):
    return [study / f"recordings/d/{run}.edf" for run in (1, 2)]


def probabilities(predictions):
    return np.array([list(p.probabilities.values()) for p in predictions if p.label])


def command(*arguments, **environment):
    arguments = [sys.executable, "-m", "mibuilder", *map(str, arguments)]
    return subprocess.run(arguments, capture_output=True, text=True, env=os.environ | environment)


def test_probabilities_equal_those_of_the_built_rows_and_a_dropped_trial_keeps_its_row(study):
    found = mibuilder.predict(study / "model", runs(study))
    np.testing.assert_allclose(probabilities(found), np.load(study / "expected.npy"), atol=1e-9)
    assert [p.onset for p in found] == [onset for onset, _ in CUES] * 2
    assert [(p.onset, p.label, p.reason) for p in found if p.reason] == [(11.0, None, "amplitude")]
    truth = ["left_hand" if code == "T1" else "right_hand" for _, code in CUES] * 2
    assert np.mean([p.label == label for p, label in zip(found, truth, strict=True)]) > 0.9


def test_real_recordings_get_the_probabilities_of_their_rows(real_data):
    root = real_data / "eegmmidb"
    options = {"data": root, "subjects": "3-4", "labels": "left_hand,right_hand", "workers": 1}
    rows = columns(mibuilder.build("physionetmi", "data", **options).path)
    mibuilder.train("data", "csp-lda", "model")
    expected = open_checkpoint("model").classifier(
        rows["eeg"][rows["subject"] == "physionetmi-004"]
    )
    found = mibuilder.predict("model", sorted((root / "S004").iterdir()))
    np.testing.assert_allclose(probabilities(found), expected, atol=1e-9)


def test_seeded_steps_draw_as_they_did_in_the_build(tmp_path):
    recipe = write_study(tmp_path, "a", "speed-downstream@1", source={"mains": 50})
    for run in (1, 2):
        write_edf(tmp_path / f"recordings/a/{run}.edf", simulated_eeg(45, 160, seed=run), cues=CUES)
    changes = {"cleaning.bad_channels.ransac_correlation": 0.93}  # where the draws matter
    rows = columns(mibuilder.build(recipe, "data", set=changes, workers=1).path)
    assert not rows["measured"].all()
    mibuilder.train("data", "tangent", "model")
    found = mibuilder.predict("model", sorted((tmp_path / "recordings/a").iterdir()))
    np.testing.assert_allclose(
        probabilities(found), open_checkpoint("model").classifier(rows["eeg"]), atol=1e-9
    )


def test_a_cues_class_is_never_read(study):
    answers = []
    for name, codes in (("true", [code for _, code in CUES]), ("one", ["T2"] * len(CUES))):
        cues = [(onset, code) for (onset, _), code in zip(CUES, codes, strict=True)]
        file = write_edf(Path(f"{name}.edf"), run_signal(7), cues=cues)
        answers.append(probabilities(mibuilder.predict(study / "model", file)))
    assert np.array_equal(*answers)


def test_a_raw_gives_what_its_file_gives(study):
    raws = [mne.io.read_raw_edf(path, preload=True, verbose="error") for path in runs(study)]
    before = raws[0].get_data()
    found = mibuilder.predict(study / "model", raws)
    np.testing.assert_allclose(probabilities(found), np.load(study / "expected.npy"), atol=1e-4)
    assert np.array_equal(raws[0].get_data(), before)


def test_without_a_template_channels_are_matched_by_name_and_the_rate_must_fit(tmp_path):
    mibuilder.build(write_study(tmp_path, "ab", ["trials"]), "data", workers=1)
    mibuilder.train("data", "tangent", "model")
    signal = run_signal(5)
    usual = write_edf(Path("usual.edf"), signal, cues=CUES)
    other = write_edf(
        Path("other.edf"), signal[[0, *range(18, -1, -1)]], 160, ["Oz", *CAP[::-1]], CUES
    )
    assert np.array_equal(*(probabilities(mibuilder.predict("model", f)) for f in (usual, other)))
    with pytest.raises(InputError, match=r"lacks 1 of the 19 channels.*Fp1"):
        mibuilder.predict("model", write_edf(Path("few.edf"), signal[1:], 160, CAP[1:], CUES))
    with pytest.raises(InputError, match="sampled at 200 Hz, but the model takes 160"):
        mibuilder.predict("model", write_edf(Path("fast.edf"), rate=200))


def test_the_command_writes_a_table_whose_names_stay_text(study):
    shutil.copy(runs(study)[0], "=cmd.edf")
    done = command("predict", study / "model", "=cmd.edf", "--out", "p.csv")
    assert (done.returncode, done.stderr) == (0, "Labelled 11 of 12 trials.\n")
    with Path("p.csv").open(newline="") as file:
        table = list(csv.DictReader(file))
    assert list(table[0])[:5] == ["recording", "onset", "label", "probability", "reason"]
    assert {row["recording"] for row in table} == {"'=cmd.edf"}
    assert (table[3]["label"], table[3]["reason"]) == ("", "amplitude")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cues": [(3, "blink")]}, r"no_cues.*T1, T2.*blink"),
        ({"channels": ["O1", "O2", "Oz"]}, "lacks 8 of the 8 channels"),
        ({"channels": ["x", "y"]}, "no_known_channels"),
        ({"unit": "V"}, "implausible_amplitude"),
    ],
)
def test_an_unfit_recording_is_refused_and_the_old_table_stays(options, message, study):
    Path("p.csv").write_text("old")
    with pytest.raises(InputError, match=rf"bad\.edf.*{message}"):
        mibuilder.predict(
            study / "model", [*runs(study), write_edf(Path("bad.edf"), **options)], "p.csv"
        )
    assert Path("p.csv").read_text() == "old"


def test_the_class_of_a_cue_does_not_decide_whether_it_gets_a_row(tmp_path):
    labels = {"T1": "left_hand", "T2": "right_hand", "T3": "feet"}
    recipe = write_study(tmp_path, "a", source={"labels": labels})
    mibuilder.build(recipe, "data", labels="left_hand,right_hand", workers=1)
    mibuilder.train("data", "tangent", "model")
    usual, other = (
        mibuilder.predict("model", write_edf(Path("new.edf"), run_signal(7), cues=cues))
        for cues in (CUES, [(onset, code.replace("T2", "T3")) for onset, code in CUES])
    )
    assert len(usual) == len(CUES) and usual == other


def pool(folder, **second):
    """Train on two sources, which share the code T2 unless `second` says otherwise."""
    recipe = write_study(folder, "a")
    content = yaml.safe_load(recipe.read_text())
    first = content.pop("source")
    content["sources"] = [first, first | {"alias": "other", "path": "other"} | second]
    recipe.write_text(yaml.safe_dump(content))
    codes = list(content["sources"][1]["labels"])
    cues = [(onset, codes[code == "T2"]) for onset, code in CUES]
    file = write_edf(folder / "other/b/1.edf", run_signal(7), cues=cues)
    rows = columns(mibuilder.build(recipe, "data", workers=1).path)
    mibuilder.train("data", "tangent", "model")
    return file, open_checkpoint("model").classifier(rows["eeg"][rows["subject"] == "other-b"])


def test_a_pool_reads_a_file_as_its_own_source_did(tmp_path):
    file, expected = pool(tmp_path, labels={"L": "left_hand", "T2": "right_hand"})
    np.testing.assert_allclose(probabilities(mibuilder.predict("model", file)), expected, atol=1e-9)


def test_a_file_that_two_sources_read_differently_is_refused(tmp_path):
    file, _ = pool(tmp_path, rename={"C3": "C4", "C4": "C3"})
    with pytest.raises(InputError, match="differ in their channel names"):
        mibuilder.predict("model", file)


def test_a_cropped_and_picked_raw_keeps_its_times_and_drops_the_cue_that_was_cut(study):
    raw = mne.io.read_raw_edf(runs(study)[1], preload=True, verbose="error")
    raw.set_annotations(mne.Annotations([o for o, _ in CUES], 2, [code for _, code in CUES]))
    found = mibuilder.predict(study / "model", raw.crop(3).pick(raw.ch_names[:1:-1]))
    assert (found[0].onset, found[0].label, found[0].reason) == (0, None, "incomplete")
    assert [p.onset for p in found[1:]] == [onset - 3 for onset, _ in CUES[1:]]
    assert [p.label for p in found[1:]] == (["right_hand", "left_hand"] * 6)[:11]


def test_a_recording_counts_once_and_raws_of_one_file_are_told_apart(study):
    file = runs(study)[1]
    with pytest.raises(InputError, match="are the same recording"):
        mibuilder.predict(study / "model", [file, file.parent / ".." / "d" / file.name])
    raw = mne.io.read_raw_edf(file, verbose="error")
    found = mibuilder.predict(study / "model", [raw.copy().crop(0, 19), raw.copy().crop(19.5)])
    assert {p.recording for p in found} == {"2.edf", "2.edf#2"}


def test_the_table_keeps_its_columns_when_every_trial_is_dropped(study):
    mibuilder.predict(
        study / "model", write_edf(Path("a.edf"), run_signal(7), cues=[(39, "T1")]), "p.csv"
    )
    header, row = Path("p.csv").read_text().splitlines()
    assert header.endswith("probability_left_hand,probability_right_hand")
    assert row == "a.edf,39.0,,,incomplete,,,"


def test_the_table_never_replaces_another_kind_of_file(study):
    shutil.copy(runs(study)[0], "first.edf")
    with pytest.raises(InputError, match="not a table of predictions"):
        mibuilder.predict(study / "model", runs(study)[1], "first.edf")
    assert Path("first.edf").read_bytes() == runs(study)[0].read_bytes()


class Planted:
    def __reduce__(self):
        return Path.touch, (Path("ran"),)


def resealed(weights=None, **changes):
    content = json.loads(Path("model/config.json").read_text()) | changes
    if weights:
        Path("model/model.safetensors").write_bytes(weights)
        content["weights_sha256"] = hashlib.sha256(weights).hexdigest()
    del content["seal"]
    Path("model/config.json").write_text(json.dumps(content | {"seal": sha256_of_json(content)}))


DAMAGE = {
    "has no config": lambda: Path("model/config.json").unlink(),
    "is damaged": lambda: Path("model/config.json").write_text("{"),
    "was changed": lambda: Path("model/config.json").write_text(
        Path("model/config.json").read_text().replace("left_hand", "feet")
    ),
    "does not match its SHA-256": lambda: os.truncate("model/model.safetensors", 100),
    "does not match the model": lambda: resealed(pickle.dumps(Planted())),
    "another number of classes": lambda: resealed(classes=["a", "b", "c"]),
    "unknown model": lambda: resealed(model="os.system"),
    "which is newer": lambda: resealed(format=3),
    "version 9 of the step": lambda: resealed(steps={"bandpass": 9}),
}


@pytest.mark.parametrize("message", DAMAGE)
def test_a_damaged_checkpoint_is_refused_and_runs_nothing(message, study):
    shutil.copytree(study / "model", "model")
    DAMAGE[message]()
    with pytest.raises(InputError, match=message):
        mibuilder.predict("model", runs(study))
    assert not Path("ran").exists()


def test_a_checkpoint_is_fetched_by_its_hub_name(study, tmp_path):
    class Hub(BaseHTTPRequestHandler):
        def do_HEAD(self):
            known = self.path.startswith("/lab/model/resolve/")
            body = (study / "model" / self.path.rpartition("/")[2]).read_bytes() if known else b""
            self.send_response(200 if known else 404)
            self.send_header(
                "X-Repo-Commit" if known else "X-Error-Code", "a" * 40 if known else "RepoNotFound"
            )
            self.send_header("ETag", f'"{hashlib.sha256(body).hexdigest()}"')
            self.send_header("Content-Length", len(body))
            self.end_headers()
            return body

        def do_GET(self):
            self.wfile.write(self.do_HEAD())

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Hub) as hub:
        threading.Thread(target=hub.serve_forever, args=(0.01,), daemon=True).start()
        online = {
            "HF_ENDPOINT": f"http://127.0.0.1:{hub.server_port}",
            "HF_HUB_OFFLINE": "0",
            "HF_HOME": str(tmp_path / "hub"),
        }
        fetched, unknown = (
            command("predict", n, *runs(study), **online) for n in ("lab/model", "lab/x")
        )
        hub.shutdown()
    cached, mistyped = (
        command("predict", n, *runs(study), **online) for n in ("lab/model", "models/typo")
    )
    assert cached.stdout == fetched.stdout
    assert (mistyped.returncode, mistyped.stderr.count("\n")) == (2, 1)  # no line about retrying
    assert fetched.stdout == command("predict", study / "model", *runs(study)).stdout != ""
    assert (unknown.returncode, unknown.stderr.count("\n")) == (2, 1)


def test_a_folder_of_recordings_is_refused_with_the_remedy(study):
    with pytest.raises(InputError, match=r"is a folder\. Name the recordings in it"):
        mibuilder.predict(study / "model", study / "recordings/d")
