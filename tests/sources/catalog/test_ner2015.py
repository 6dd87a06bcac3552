import shutil

import numpy as np
import pytest

from mibuilder.core.errors import InputError
from tests.replicas import ner2015 as replica
from tests.support.bursts import assert_bursts, build_replica
from tests.support.loading import rows


@pytest.fixture
def root(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path / "download"


def build(root, **options):
    plain = "cleaning=[{bandpass: {low: 1, high: 40}}, {trials: {duration: 1.3}}]"
    return build_replica("ner2015", root, plain, **options)


def assert_sessions(folder, sessions):
    counts = {label: count * sessions for label, count in replica.COUNTS.items()}
    return assert_bursts(folder, replica.CHANNELS, counts, replica.BURST)


@pytest.mark.parametrize("flat", [False, True])
def test_bursts_are_found_and_unlabelled_subjects_are_accounted_for(root, flat):
    replica.write(root, flat=flat)
    replica.write(root, 1, split="test", flat=flat).unlink()
    (root / "Data_S03_Sess01.csv").touch()
    folder = build(root, strict=True)
    found = assert_sessions(folder, 1)
    assert found["onset"].tolist() == replica.ONSETS
    assert found["eeg"].shape == (4, 56, 260)
    lost = rows(folder, "manifest", level="session", reason="unlabelled")
    assert [(row["subject"], row["score"]) for row in lost] == [
        ("ner2015-S01", 4),
        ("ner2015-S03", None),
    ]


def test_labels_go_by_their_ids_and_not_by_their_order(root):
    replica.write(root)
    header, *lines = (root / "TrainLabels.csv").read_text().splitlines()
    (root / "TrainLabels.csv").write_text("\n".join([header, *lines[::-1]]))
    assert_sessions(build(root), 1)


@pytest.mark.parametrize("text", ["1\n0\n1\n1\n", "label\r\n1.0\r\n0.0\r\n1.0\r\n1.0"])
def test_true_labels_make_the_test_split(root, text):
    replica.write(root)
    replica.write(root, 1, split="test")
    (root / "true_labels.csv").write_text(text)
    folder = build(root)
    assert_sessions(folder, 2)
    splits = {(row["subject"], row["split"]) for row in rows(folder, "trials")}
    assert splits == {("ner2015-S02", "train"), ("ner2015-S01", "test")}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1\n0\n1\n", "has 3 labels, but SampleSubmission.csv has 4"),
        ("1\n0.5\n1\n1\n", "line 2: the label is '0.5'"),
        ("S01_Sess01_FB002,1\n" * 4, "line 1: it has S01_Sess01_FB002 where"),
    ],
)
def test_true_labels_that_do_not_fit_are_refused(root, text, words):
    replica.write(root)
    replica.write(root, 1, split="test")
    (root / "true_labels.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        build(root)


@pytest.mark.parametrize(("row", "value"), [(800, 0), (100, 1)])
def test_a_feedback_too_few_or_too_many_drops_the_recording(root, row, value):
    replica.write(root)
    replica.write(root, session=2, change=lambda c: np.put(c["FeedBackEvent"], row, value))
    folder = build(root)
    assert_sessions(folder, 1)
    (lost,) = rows(folder, "manifest", level="recording", action="dropped")
    assert (lost["recording"], lost["reason"]) == ("train/Data_S02_Sess02.csv", "label_mismatch")


def test_a_jump_of_the_clock_is_a_join(root):
    def change(columns):
        columns["Time"][1900:] += 5
        columns["Cz"][1900:] += 5000

    replica.write(root, change=change)
    folder = build(root)
    found = assert_bursts(folder, replica.CHANNELS, {"error": 1, "correct": 2}, replica.BURST)
    assert np.abs(found["eeg"]).max() < 60
    assert [row["onset"] for row in rows(folder, "trials", reason="incomplete")] == [9]


def test_a_truncated_file_is_dropped(root):
    path = replica.write(root)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match="commonest reason is unreadable"):
        build(root)


def test_a_zipped_or_absent_download_says_what_to_do(root):
    replica.write(root)
    shutil.make_archive(root / "train", "zip", root / "train")
    shutil.rmtree(root / "train")
    with pytest.raises(InputError, match=r"Data_S02_Sess01\.csv is missing.*unpack train\.zip"):
        build(root)
    with pytest.raises(InputError, match=r"inria-bci-challenge.*--data"):
        build(None)
