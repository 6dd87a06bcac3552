"""All recordings here are simulated, but for those of the last test."""

from xml.etree import ElementTree

import numpy as np
import pytest
import yaml
from sklearn.linear_model import Ridge

import mibuilder
from mibuilder.core.shortcuts import SHORTCUTS
from mibuilder.curation.methods import shortcut_scores
from mibuilder.hub.signal_free.writer import write_release
from mibuilder.report.figures.chart import BLUE, VERMILION
from mibuilder.store.record import read_shortcuts
from tests.support.kept import KEPT
from tests.support.loading import rows
from tests.support.recordings import noise, write_edf, write_recipe
from tests.support.shortcuts import CHANNELS, WIDE, write_lab

NARROW = [{"bandpass": {"low": 8, "high": 30}}, {"trials": {"duration": 2}}]


def build(recipe, out="out", **options):
    options = {"workers": 1, "report": False} | options
    return mibuilder.build(recipe, recipe.parent / out, **options)


def flags(summary):
    found = [row for row in rows(summary.path, "manifest") if row["reason"] == "shortcut"]
    assert {(row["action"], row["step"]) for row in found} <= {("flagged", "audit_shortcuts")}
    return {row["item"]: row["score"] for row in found}


def probes(summary):
    (result,) = read_shortcuts(summary.path)
    return result.probes


@pytest.mark.parametrize("plant", SHORTCUTS)
def test_a_planted_shortcut_is_found_and_no_other(tmp_path, plant):
    summary = build(write_lab(tmp_path, plant))
    probe = probes(summary)[plant]
    assert flags(summary) == {plant: probe.stored.accuracy}
    assert 0.7 < probe.stored.low <= probe.stored.accuracy <= probe.stored.high <= 1
    assert probe.as_read.is_clear
    assert f"Shortcut ({plant}) in the rows: " in str(summary)
    assert "(shortcut)" not in str(summary)


def test_at_most_one_of_twenty_sets_without_a_shortcut_is_flagged(tmp_path):
    built = [build(write_lab(tmp_path / str(seed), seed=seed, trials=20)) for seed in range(20)]
    assert sum(bool(flags(summary)) for summary in built) <= 1
    stored = [{name: p.stored.accuracy for name, p in probes(one).items()} for one in built]
    assert np.mean([one["rhythms"] for one in stored]) > 0.8
    assert np.mean([one["muscle"] for one in stored]) == pytest.approx(0.5, abs=0.05)


def test_a_tiny_remainder_of_a_glance_is_found(tmp_path):
    assert flags(build(write_lab(tmp_path, "remainder"))).keys() == {"eyes"}


@pytest.mark.parametrize(
    ("plant", "why"),
    [("eyes", "below 3 Hz"), ("muscle", "above 40 Hz"), ("before_cue", "before the cue")],
)
def test_what_the_cleaning_removes_is_measured_as_read_and_not_flagged(tmp_path, plant, why):
    summary = build(write_lab(tmp_path, plant, cleaning=NARROW))
    probe = probes(summary)[plant]
    assert not flags(summary)
    assert probe.as_read.accuracy > 0.8
    assert probe.stored.skipped == f"the rows hold nothing {why}"
    (row,) = (row for row in rows(summary.path, "manifest") if row["item"] == plant)
    assert (row["reason"], row["detail"]) == ("not_audited", probe.stored.skipped)
    assert "another cleaning may keep it" in (summary.path / "README.md").read_text("utf-8")


def test_four_classes_have_their_own_chance(tmp_path):
    summary = build(write_lab(tmp_path, "eyes", classes=4, trials=40))
    assert flags(summary).keys() == {"eyes"}
    assert {probe.stored.chance for probe in probes(summary).values()} == {0.25}


def test_held_out_subjects_are_not_read(tmp_path):
    write_lab(tmp_path, "eyes", subjects=7)
    summary = build(write_lab(tmp_path, subjects=3, splits={"test": [3, 4, 5, 6]}))
    assert not flags(summary)
    assert {probe.as_read.subjects for probe in probes(summary).values()} == {3}


def test_a_glance_is_found_in_three_central_channels_and_muscle_is_skipped(tmp_path):
    summary = build(
        write_lab(tmp_path, "eyes", subjects=8, channels=("C3", "Cz", "C4")), report=True
    )
    assert flags(summary).keys() == {"eyes"}
    assert (
        probes(summary)["muscle"].as_read.skipped == "there is no electrode at the rim of the cap"
    )
    assert not (summary.path / "figures/eyes.svg").exists()


def test_one_frontal_channel_at_a_low_rate(tmp_path):
    found = probes(build(write_lab(tmp_path, channels=("Fp1",), rate=64), report=True))
    assert found["muscle"].as_read.skipped == "the recordings hold nothing above 40 Hz"
    assert found["rhythms"].stored.skipped == "there is no electrode over the motor cortex"
    assert found["eyes"].stored.trials == 120


def test_recordings_with_different_caps_are_audited_together(tmp_path):
    write_lab(tmp_path, "eyes", channels=CHANNELS[:1:-1])
    cleaning = [*WIDE, {"channels": {"template": ["F7", "F8", "C3", "C4"]}}]
    summary = build(write_lab(tmp_path, "eyes", subjects=2, cleaning=cleaning))
    assert flags(summary).keys() == {"eyes"}
    assert probes(summary)["eyes"].as_read.low > 0.8


def test_one_subject_is_tested_on_stretches_of_its_trials(tmp_path):
    summary = build(write_lab(tmp_path, "eyes", subjects=1, trials=60))
    assert flags(summary).keys() == {"eyes"}
    assert "in five-fold cross-validation" in (summary.path / "README.md").read_text("utf-8")


@pytest.mark.parametrize("keys", [{"trials": 4}, {"classes": 1}, {"splits": {"test": [0, 1]}}])
def test_too_little_is_skipped_and_not_called_clean(tmp_path, keys):
    summary = build(write_lab(tmp_path, subjects=2, **keys), report=True)
    assert all("two classes of 10" in probe.stored.skipped for probe in probes(summary).values())
    card = (summary.path / "README.md").read_text("utf-8")
    assert "Not measured" in card
    assert "No shortcut" not in card


@pytest.mark.parametrize("runs", [["1111111111", "2222222222"], ["11212212211122121221"]])
def test_runs_of_one_class_and_one_sequence_for_all_are_shortcuts_of_order(tmp_path, runs):
    for subject in range(5):
        for run, codes in enumerate(runs):
            cues = [(1.0 + i, f"T{code}") for i, code in enumerate(codes)]
            signal = noise(3, 23, seed=[subject, run])
            write_edf(
                tmp_path / f"recordings/{subject}/{run}.edf", signal, 160, CHANNELS[5:8], cues
            )
    recipe = write_recipe(tmp_path, [{"trials": {"duration": 1}}], curation=["audit_shortcuts"])
    assert flags(build(recipe)) == {"order": 1}


def test_windows_are_refused(tmp_path):
    recipe = write_lab(tmp_path, subjects=1, cleaning=["windows"], source={"labels": None})
    with pytest.raises(mibuilder.InputError, match="needs labelled trials"):
        build(recipe)


def test_each_source_of_a_pool_is_audited_alone(tmp_path):
    sources = []
    for seed, (name, plant) in enumerate({"calm": None, "glancing": "eyes"}.items()):
        recipe = yaml.safe_load(write_lab(tmp_path / name, plant, seed).read_bytes())
        sources.append(recipe.pop("source") | {"path": f"{name}/recordings", "alias": name})
    (path := tmp_path / "pool.yaml").write_text(yaml.safe_dump(recipe | {"sources": sources}))
    summary = build(path, report=True)
    found = {one.source: list(one.flagged) for one in read_shortcuts(summary.path)}
    assert found == {"calm": [], "glancing": ["eyes"]}
    assert "Shortcut (eyes) in the rows of glancing" in str(summary)
    card = (summary.path / "README.md").read_text("utf-8")
    assert card.index("eyes.svg") < card.index("### glancing") < card.index("eyes-2.svg")


@pytest.fixture(scope="module")
def glancing(tmp_path_factory):
    folder = tmp_path_factory.mktemp("glancing")
    recipe = write_lab(folder, "eyes")
    return recipe, build(recipe, cache=folder / "cache", report=True)


def test_the_card_and_the_report_show_the_table_and_the_trace(glancing):
    _, summary = glancing
    card, page = ((summary.path / name).read_text("utf-8") for name in ("README.md", "report.html"))
    accuracy = f"{100 * flags(summary)['eyes']:.0f} %"
    (line,) = (line for line in card.splitlines() if "a shortcut**" in line)
    assert line.startswith("| slow waves") and f"| **{accuracy} (" in line
    assert "(figures/eyes.svg)" in card
    assert page.count('id="figure-eyes"') == page.count('class="badge flagged">shortcut') == 1


def test_the_trace_shows_the_planted_glance(glancing):
    marks = list(ElementTree.parse(glancing[1].path / "figures/eyes.svg").getroot())
    ticks = {mark.text: float(mark.get("y")) for mark in marks if mark.get("text-anchor") == "end"}
    for colour, microvolts in ((BLUE, 50), (VERMILION, -50)):
        as_read, _ = (mark.get("points").split() for mark in marks if mark.get("stroke") == colour)
        heights = np.array([float(point.split(",")[1]) for point in as_read])
        values = 50 * (heights - ticks["0"]) / (ticks["50"] - ticks["0"])
        assert values[:4] == pytest.approx(0, abs=8)
        assert values[8:22] == pytest.approx(microvolts, abs=10)


def test_the_audit_cleans_nothing_again_and_no_worker_count_changes_it(glancing, tmp_path):
    recipe, summary = glancing
    options = {"cache": tmp_path / "cache", "workers": 2, "report": True}
    plain = build(recipe, tmp_path / "out", set={"curation": "none"}, **options)
    assert read_shortcuts(plain.path) == []
    assert "Shortcuts" not in (plain.path / "README.md").read_text("utf-8")
    assert build(recipe, tmp_path / "out", **options).cleaned == 0
    assert (plain.path / "build.json").read_bytes() == (summary.path / "build.json").read_bytes()


@pytest.mark.parametrize("license", ["cc-by-nd-4.0", "other"])
def test_a_release_and_its_replay_keep_the_results(glancing, tmp_path, license):
    recipe, _ = glancing
    options = {"cache": recipe.parent / "cache", "workers": 1}
    built = build(recipe, tmp_path / "built", set={"source.license": license}, **options)
    write_release(built.path, release := tmp_path / "release", "lab/lab")
    data = recipe.parent / "recordings"
    again = mibuilder.build(release, tmp_path / "again", replay=release, data=data, **options)
    assert again.replay.outputs_match
    assert read_shortcuts(again.path) == read_shortcuts(release) == read_shortcuts(built.path)
    assert flags(mibuilder.inspect(release)) == flags(again) == flags(built) != {}
    assert "a shortcut**" in (release / "README.md").read_text("utf-8")
    assert (again.path / "figures/eyes.svg").is_file()


def test_a_folder_from_before_the_audit_has_no_results():
    assert read_shortcuts(KEPT.with_name("format-1-steps") / "datasets/trials") == []


@pytest.mark.parametrize("width", [5, 90])
def test_held_out_guesses_are_those_of_a_model_fitted_without_the_subject(width):
    random = np.random.default_rng(0)
    labels, people = random.choice(3, 60, p=[0.5, 0.3, 0.2]), np.arange(60) // 15
    features = random.normal(size=(60, width)).astype(np.float32)
    result = shortcut_scores.ridge_guesses(features, labels, people)
    for shuffle in (0, 7):
        targets = np.eye(3)[result.labels[shuffle]] / np.bincount(labels) - 1 / 60
        for own in (people == person for person in range(4)):
            model = Ridge(2.0 * width, fit_intercept=False).fit(features[~own], targets[~own])
            expected = model.predict(features[own]).argmax(axis=1)
            assert result.guesses[shuffle, own].tolist() == expected.tolist()


def test_physionet_has_the_glance_until_it_is_filtered_out(real_data, tmp_path):
    options = {"data": real_data / "eegmmidb", "labels": "left_hand,right_hand", "subjects": "1-10"}
    options |= {"workers": 1, "report": False}
    default = mibuilder.build("physionetmi", tmp_path / "default", **options)
    assert flags(default) == {"order": pytest.approx(0.77, abs=0.04)}
    assert probes(default)["eyes"].as_read.accuracy > 0.72
    wide = {"cleaning": [{"bandpass": {"low": 0.3, "high": 70}}, "trials"]}
    wide["curation"] = ["audit_shortcuts"]
    assert (
        flags(mibuilder.build("physionetmi", tmp_path / "wide", set=wide, **options))["eyes"] > 0.75
    )
