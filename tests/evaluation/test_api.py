"""Evaluations of simulated people, with planted effects and planted leaks."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import mibuilder
from mibuilder.curation.audit_duplicates import AuditDuplicates
from mibuilder.curation.audit_labels import AuditLabels
from mibuilder.curation.audit_outliers import AuditOutliers
from mibuilder.curation.drop import Drop
from mibuilder.evaluation import folds, leaks
from mibuilder.evaluation.leaks import Leak
from mibuilder.evaluation.result import Comparison
from tests.support.recordings import add_burst, noise, write_edf, write_recipe

CUES = [(1.0 + 5 * i, ("T1", "T2")[i % 2]) for i in range(12)]
FILTERED = [{"bandpass": {"low": 8, "high": 30}}, "trials"]


def lab(folder, people="abcd", swapped="", **keys):
    for seed, person in enumerate(people):
        signal = noise(3, seconds=62, seed=seed)
        for onset, code in CUES:
            add_burst(signal, 160, 2 * ((code == "T1") != (person in swapped)), onset, 4, 10, 15)
        write_edf(folder / f"recordings/{person}/1.edf", signal, 160, ["C3", "Cz", "C4"], CUES)
    return write_recipe(folder, **keys)


def test_a_filter_that_removes_the_effect_is_a_loss_and_no_dataset_is_written(tmp_path):
    recipe = lab(tmp_path, cleaning=[{"bandpass": {"low": 40, "high": 60}}, "trials"])
    result = mibuilder.evaluate(recipe, workers=1)
    [bandpass] = result.comparisons
    assert (bandpass.control, bandpass.verdict) == (1, "loss")
    assert list(result.not_compared) == ["trials"]
    assert not list(Path().iterdir())


def test_cutting_swapped_people_beats_a_random_cut_and_test_stays_unseen(tmp_path):
    curation = [{"drop": {"subjects": ["d", "e"]}}]
    recipe = lab(tmp_path, "abcdef", "de", curation=curation, splits={"test": ["f"]})
    result = mibuilder.evaluate(recipe, workers=1)
    [cut] = [one for one in result.comparisons if one.against == "random"]
    assert cut.trials_cut == pytest.approx((3 * 24 + 2 * 12) / 5)
    assert list(result.accuracy.subjects.values()) == [1, 1, 1, 0, 0]
    assert cut.accuracy > cut.control
    assert [name[-1] for name in result.unseen] == ["f"]


def test_a_person_under_two_names_is_caught(tmp_path):
    recipe = lab(tmp_path)
    shutil.copytree(tmp_path / "recordings/a", tmp_path / "recordings/z")
    with pytest.raises(Leak, match="two names"):
        mibuilder.evaluate(recipe, workers=1)


def test_a_duplicate_that_only_the_audit_finds_is_caught(tmp_path, monkeypatch):
    monkeypatch.setattr(leaks, "require_no_copies", lambda *_: None)
    recipe = lab(tmp_path, cleaning=FILTERED, curation="clean-mi@1")
    shutil.copytree(tmp_path / "recordings/a", tmp_path / "recordings/z")
    with pytest.raises(Leak, match=r"files-a and files-z .* \(`audit_duplicates` says so"):
        mibuilder.evaluate(recipe, workers=1)


def test_a_copy_within_one_person_is_no_leak_whatever_its_name(tmp_path):
    recipe = lab(tmp_path, cleaning=FILTERED, curation="clean-mi@1")
    shutil.copy(tmp_path / "recordings/a/1.edf", tmp_path / "recordings/a/files-b.edf")
    assert mibuilder.evaluate(recipe, workers=1).trials_scored == 5 * len(CUES)


def test_the_default_curation_prunes_in_each_fold_and_only_flags_outside(tmp_path, monkeypatch):
    ran = []
    for audit in (AuditOutliers, AuditLabels, AuditDuplicates):
        monkeypatch.setattr(audit, "apply", lambda step, *_: ran.append(step.name))
    recipe = lab(tmp_path, cleaning=FILTERED, curation="clean-mi@1")
    result = mibuilder.evaluate(recipe, workers=1, set={"curation.prune.fraction": 0.25})
    cuts = {one.step: one.trials_cut for one in result.comparisons if one.against == "random"}
    assert cuts == {"prune": 3 * len(CUES) / 4}
    assert ran == ["audit_duplicates"]


def test_an_audit_that_excludes_is_run_in_each_fold(tmp_path):
    # A burst opposite the hand is the reverse of imagery, so only e is reversed.
    recipe = lab(tmp_path, "abcde", "abcd", curation=[{"audit_labels": {"action": "exclude"}}])
    [_, cut] = mibuilder.evaluate(recipe, workers=1).comparisons
    assert cut.trials_cut == pytest.approx(4 * len(CUES) / 5)


def test_a_step_without_which_shapes_differ_is_listed_with_the_reason(tmp_path):
    template = {"channels": {"template": ["C3", "Cz", "C4"]}}
    recipe = lab(tmp_path, "abc", cleaning=[{"resample": {"rate": 100}}, "trials", template])
    signal = noise(4, seconds=62, rate=200, seed=9)
    write_edf(tmp_path / "recordings/d/1.edf", signal, 200, ["C3", "Cz", "C4", "Pz"], CUES)
    result = mibuilder.evaluate(recipe, workers=1)
    assert "one rate" in result.not_compared["resample"]
    assert "only one of them has Pz" in result.not_compared["channels"]
    assert str(tmp_path) not in result.to_json()


def test_recordings_of_one_class_are_refused_and_not_scored_as_perfect(tmp_path):
    for seed, person in enumerate("abc"):
        signal = noise(3, seconds=62, seed=seed)
        file = tmp_path / f"recordings/{person}/1.edf"
        write_edf(file, signal, 160, ["C3", "Cz", "C4"], CUES[::2])
    with pytest.raises(mibuilder.InputError, match="have only left_hand"):
        mibuilder.evaluate(write_recipe(tmp_path), workers=1)


def test_a_step_that_reads_held_out_labels_is_caught(tmp_path, monkeypatch):
    def peek(self, corpus, log):
        units = [unit for own in corpus._units.values() for unit in own]
        return [row.label == "left_hand" for unit in units for row in unit.ledger().stored]

    monkeypatch.setattr(Drop, "apply", peek)
    with pytest.raises(Leak, match="label of a held-out trial"):
        mibuilder.evaluate(lab(tmp_path, curation=["drop"]), workers=1)


def test_a_fold_that_trains_on_whom_it_scores_is_caught(tmp_path, monkeypatch):
    model = folds._Model
    monkeypatch.setattr(folds, "_Model", lambda train, test, ids: model(train + test, test, ids))
    with pytest.raises(Leak, match="whom it also scores"):
        mibuilder.evaluate(lab(tmp_path), workers=1)


def test_a_stored_result_verifies_and_goes_when_the_recipe_changes(tmp_path):
    recipe, out = lab(tmp_path, cleaning=[{"bandpass": {"low": 8}}, "trials"]), tmp_path / "out"
    for folder in (out, tmp_path / "again"):
        result = mibuilder.evaluate(recipe, folder, store=True, workers=1)
    mibuilder.verify(out)
    assert (out / "build.json").read_bytes() == (tmp_path / "again/build.json").read_bytes()
    mibuilder.build(recipe, out, workers=1)
    assert json.loads((out / "evaluation.json").read_bytes())["key"] == result.key
    assert "no gain" in (out / "README.md").read_text("utf-8")
    mibuilder.build(recipe, out, workers=1, set={"cleaning.bandpass.low": 4})
    assert not list(out.glob("evaluation.*"))
    assert "no gain" not in (out / "README.md").read_text("utf-8")


@pytest.mark.parametrize(
    ("people", "cleaning", "message"),
    [("ab", "trials", "3 training subjects"), ("abc", "windows", "no labelled trials")],
)
def test_what_cannot_be_evaluated_is_refused(tmp_path, people, cleaning, message):
    with pytest.raises(mibuilder.InputError, match=message):
        mibuilder.evaluate(lab(tmp_path, people, cleaning=[cleaning]), workers=1)


def test_the_interval_is_that_of_a_paired_t_test():
    one, other = np.random.default_rng(0).random((2, 9))
    paired = Comparison.of("x", "without", dict(enumerate(one)), dict(enumerate(other))).difference
    expected = stats.ttest_rel(one, other).confidence_interval()
    assert (paired.low, paired.high) == pytest.approx(tuple(expected))


def test_many_people_are_dealt_into_ten_folds_once_each():
    people = [str(number) for number in range(25)]
    dealt = folds.assign_folds(people)
    assert len(dealt) == 10
    assert sorted(person for fold in dealt for person in fold) == sorted(people)
