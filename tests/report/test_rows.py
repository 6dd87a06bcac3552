import csv
import json
from pathlib import Path

import mne
import numpy as np
import pytest

import mibuilder
from mibuilder.recipe.loading import load_recipe
from mibuilder.report.positions import position_files
from mibuilder.report.rows import remark_on_test, row_facts
from mibuilder.store.record import read_record
from tests.support.lab import build
from tests.support.loading import rows
from tests.support.recordings import write_edf, write_recipe

OLD = Path(__file__).parents[1] / "released/format-1/datasets/labelled"


def built(folder, steps, rates=(160,), source=None, **keys):
    for number, rate in enumerate(rates):
        write_edf(folder / f"recordings/S{number}/1.edf", rate=rate, seed=number)
    return build(write_recipe(folder, steps, source, **keys))


def words(record):
    return {fact.name: fact.words for fact in row_facts(record)}


@pytest.mark.parametrize(
    ("steps", "rates", "said"),
    [
        (
            [{"bandpass": {"low": 8, "high": 30}}, {"trials": {"start": -1}}, "align"],
            [160],
            ["8 to 30 Hz", "1 s before the cue to 3 s after it", "by Euclidean alignment"],
        ),
        (
            [{"resample": {"rate": 250}}, {"trials": {"start": 0.5, "duration": 2.001}}],
            [128, 160],
            [
                "0 to 80 Hz, as recorded and sampled; the recipe has no band-pass filter; some "
                "recordings hold only 0 to 64 Hz",
                "0.5 to 2.501 s after the cue",
                "250 Hz (recorded at 128 or 160 Hz)",
                "microvolts",
            ],
        ),
        (
            ["standardise", {"windows": {"duration": 5}}],
            [160],
            ["5 s of continuous EEG, without a cue", "not microvolts: standardised"],
        ),
    ],
)
def test_summary_card_and_report_open_with_what_the_rows_are(tmp_path, steps, rates, said):
    source = None if "standardise" not in steps else {"labels": None}
    summary = built(tmp_path, steps, rates, source)
    card = (summary.path / "README.md").read_text("utf-8").partition("```python")[0]
    report = (summary.path / "report.html").read_text("utf-8").partition("</header>")[0]
    for opening in (str(summary).partition("  split")[0], card, report):
        assert [part for part in said if part not in opening] == []
        assert ("not microvolts" in opening) == ("microvolts" not in said)
    assert "The `test` split is empty" in str(summary)


def test_nothing_is_claimed_of_what_custom_steps_do():
    record = read_record(OLD)
    assert "Custom steps" not in words(record)
    record.recipe["cleaning"] = [{"trials": {"start": 0, "duration": 9}}, {"shorten": {}}]
    record.unit = "z-scored"
    said = words(record)
    assert said["Custom steps"].startswith("shorten, which may have changed the band")
    assert said["Window"].endswith("timed relative to the cue by a custom step")
    assert said["Values"] == "not microvolts: z-scored, by a custom step"


def test_riemannian_recentring_is_not_called_euclidean():
    record = read_record(OLD)
    record.recipe["cleaning"] = [{"align": {"by": "subject", "mean": "riemannian"}}]
    record.unit = "aligned"
    assert words(record)["Values"].endswith("Riemannian re-centring, for each subject")
    record.recipe["cleaning"][0]["align"]["calibration_trials"] = 10
    assert words(record)["Values"].endswith("fitted on its calibration trials alone")


def test_channels_are_counted_once_and_a_lone_test_subject_is_remarked_on(tmp_path):
    steps = ["trials", {"channels": {"template": ["C3", "FC1", "FC2"]}}]
    summary = built(tmp_path, steps, [160] * 3, splits={"test": ["S2"]})
    assert len(rows(summary.path, "manifest", action="interpolated")) == 6
    assert "2 channels in 3 recordings interpolated (missing)" in str(summary)
    assert "The `test` split has only one subject" in str(summary)
    record = read_record(summary.path)
    record.counts.splits["test"].subjects = 2
    assert remark_on_test(record) == ""

    mibuilder.verify(summary.path)
    ours = mne.channels.read_custom_montage(summary.path / "electrodes.tsv", head_size=None)
    assert ours.ch_names == record.channels
    template = mne.channels.transform_to_head(mne.channels.make_standard_montage("colin27_1005"))
    for name, place in ours.get_positions()["ch_pos"].items():
        assert np.linalg.norm(place - template.get_positions()["ch_pos"][name]) < 1e-3
    frame = json.loads((summary.path / "coordsystem.json").read_bytes())
    assert (frame["EEGCoordinateSystem"], frame["EEGCoordinateUnits"]) == ("CapTrak", "m")


def test_a_channel_that_is_no_standard_site_gets_no_position():
    lines = position_files(["#E17", "C3", "C3-C4"])["electrodes.tsv"].decode().splitlines()
    table = list(csv.DictReader(lines, delimiter="\t"))
    assert [row["name"] for row in table if row["x"] == "n/a"] == ["#E17", "C3-C4"]


def test_the_description_follows_the_chosen_classes_and_task():
    def described(*changes, labels=None):
        return load_recipe("physionetmi", overrides=changes, labels=labels).header.description

    hands = described(labels="left_hand,right_hand")
    assert hands.startswith("Trials of left hand and right hand (motor imagery), from PhysioNet")
    assert described("labels=[left_hand, right_hand]") == hands
    assert "(executed movement)" in described("source.executed=true")
    assert described("description=Mine", labels="hands,feet") == "Mine"
    assert described(labels="left_hand,right_hand,hands,feet") == described("version=2")
    assert described("version=2") == described()
