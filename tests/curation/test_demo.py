"""The simulated demo's planted truths, found again by the default cleaning and curation."""

import numpy as np

import mibuilder
from tests.support.loading import columns, rows


def test_the_planted_faults_are_found_and_nothing_else(demo):
    decisions = rows(demo, "manifest")

    def found(action, *keys):
        return {tuple(d[key] for key in keys) for d in decisions if d["action"] == action}

    assert found("excluded", "subject", "step") == {("demo-07", "screen_subjects")}
    assert found("interpolated", "subject", "item", "reason") == {("demo-02", "FC3", "flat")}
    wild = ["demo-03/0/1/t27000", "demo-03/0/1/t105000", "demo-05/0/2/t57000"]
    assert found("dropped", "id", "reason") == {(id, "amplitude") for id in wild}


def test_the_rhythm_weakens_opposite_the_imagined_hand(demo):
    data = columns(demo)
    channels, power = list(data["channels"][0]), data["eeg"].var(axis=-1)
    for subject in np.unique(data["subject"]):
        left, right = (
            power[(data["subject"] == subject) & (data["label_name"] == label)].mean(axis=0)
            for label in ("left_hand", "right_hand")
        )
        assert (left / right)[channels.index("C4")] < 1 < (left / right)[channels.index("C3")]


def test_the_harshest_curation_leaves_held_out_subjects_as_they_were():
    splits = {"splits": {"validation": [1], "test": [7]}}
    harsh = {"curation.drop.subjects": "1,2,7", "curation.screen_subjects.min_accuracy": 0.7}
    plain, curated = (
        columns(
            mibuilder.build("demo", name, subjects="1,2,7,8", set=splits | more, workers=1).path
        )
        for name, more in {"plain": {"curation": "none"}, "curated": harsh}.items()
    )
    assert set(curated["subject"]) == {"demo-01", "demo-07", "demo-08"}
    for column in ("id", "label", "eeg"):
        expected = plain[column][plain["subject"] != "demo-02"]
        np.testing.assert_array_equal(curated[column], expected)
