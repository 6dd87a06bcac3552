"""Simulated BIDS datasets, written by MNE-BIDS, with a burst at C3 after each right-hand cue."""

import json
import warnings
from pathlib import Path

import mne
import mne_bids
import numpy as np
import pyarrow.parquet as pq
import pytest
import yaml

import mibuilder
from tests.support.recordings import CAP, CUES, LABELS, add_burst, noise

RATE = 160
ONSETS = [onset for onset, _ in CUES]


def planted_raw(names=CAP, burst_at="C3", seed=0):
    signal = noise(len(names), microvolts=4, seed=seed)
    for onset, code in CUES:
        if code == "T2":
            add_burst(signal, RATE, names.index(burst_at), onset + 1)
    raw = mne.io.RawArray(signal * 1e-6, mne.create_info(names, RATE, "eeg"), verbose="error")
    raw.info["line_freq"] = 50
    return raw.set_annotations(mne.Annotations(ONSETS, 4, [code for _, code in CUES]))


def write_run(raw=None, format="EDF", root="data", **entities):
    """Write one run, and return its BIDSPath."""
    named = {"subject": "01", "task": "imagery"} | entities
    place = mne_bids.BIDSPath(root=root, datatype="eeg", **named)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return mne_bids.write_raw_bids(
            planted_raw() if raw is None else raw,
            place,
            format=format,
            allow_preload=True,
            verbose="error",
        )


def sidecar(run, kind):
    return run.fpath.with_name(f"{run.fpath.name.rpartition('_')[0]}_{kind}")


def edit(path, old, new):
    text = path.read_text(encoding="utf-8-sig")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")


def set_keys(path, **keys):
    content = json.loads(Path(path).read_text(encoding="utf-8-sig"))
    Path(path).write_text(json.dumps(content | keys), encoding="utf-8")


def recipe(cleaning=("trials",), engine="fast", **source):
    source = {"name": "bids", "path": "data", "labels": LABELS} | source
    cleaning = cleaning if isinstance(cleaning, str) else list(cleaning)
    keys = {"name": "lab", "source": source, "cleaning": cleaning, "engine": engine}
    Path("lab.yaml").write_text(yaml.safe_dump(keys | {"splits": "none"}), encoding="utf-8")
    return "lab.yaml"


def build(cleaning=("trials",), engine="fast", **source):
    return mibuilder.build(recipe(cleaning, engine, **source), "out", workers=1, report=False)


def record(folder="out"):
    return json.loads(Path(folder, "build.json").read_text(encoding="utf-8"))


def stored(config="default", folder="out"):
    """Return a config's rows from its Parquet files, which is quicker than `load_dataset`."""
    names = [name for split in record(folder)["configs"][config].values() for name in split]
    return [row for name in names for row in pq.read_table(Path(folder, name)).to_pylist()]


def noted(reason):
    return [row for row in stored("manifest") if row["reason"] == reason]


def flags():
    return {row["reason"] for row in stored("manifest") if row["action"] == "flagged"}


def assert_planted(rows):
    assert [(row["onset"], row["label_name"]) for row in rows] == [
        (pytest.approx(onset), LABELS[code]) for onset, code in CUES
    ]
    wave = np.sin(2 * np.pi * 10 * np.arange(RATE) / RATE)
    for row in rows:
        sizes = np.array(row["eeg"]).reshape(-1, 4, RATE) @ wave * 2 / RATE
        expected = np.zeros_like(sizes)
        expected[row["channels"].index("C3"), 1] = 40 * (row["label_name"] == "right_hand")
        np.testing.assert_allclose(sizes, expected, atol=2.5)
