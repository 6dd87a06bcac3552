"""What the first release stored survives a new key, a step's new version and a corrected source.

Each test makes that change to the installed classes, as a later release would.
"""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml
from pydantic import create_model

import mibuilder
from mibuilder import InputError
from mibuilder.curation import prune
from mibuilder.curation.base import CURATION_STEPS
from mibuilder.dsp.signals import Scaled
from mibuilder.recipe import builtin
from mibuilder.sources.base import SOURCES
from mibuilder.sources.catalog import demo, files
from mibuilder.steps import bandpass, mend_channels
from mibuilder.steps.base import STEPS as CLEANING_STEPS
from tests.support.kept import KEPT, fates, sketches
from tests.support.lab import contents
from tests.test_released_steps import NEW_RECORDING, STEPS, assert_same_rows, expected

LAB = STEPS / "recordings/lab"
SENTENCE = "Left and right were swapped."


def build(recipe, out="new", **options):
    return mibuilder.build(recipe, Path(out).absolute(), workers=1, report=False, **options)


def replay(folder, **options):
    return build(STEPS / folder, replay=STEPS / folder, **options)


def install(monkeypatch, module, old, new):
    new.__module__ = module.__name__
    monkeypatch.setattr(module, old.__name__, new)


def assert_kept_probabilities(name):
    answers = mibuilder.predict(STEPS / "checkpoints" / name, NEW_RECORDING)
    for answer, kept in zip(answers, expected(f"{name}-probabilities"), strict=True):
        assert answer.probabilities == pytest.approx(kept, abs=2e-3)


@pytest.fixture
def new_keys(monkeypatch):
    for module, old in (
        (bandpass, bandpass.Bandpass),
        (mend_channels, mend_channels.MendChannels),
        (prune, prune.Prune),
        (files, files.Files),
    ):
        install(monkeypatch, module, old, create_model(old.__name__, __base__=old, later=(int, 3)))
    second = create_model("Prune2", __base__=(prune.Prune2, prune.Prune))
    install(monkeypatch, prune, prune.Prune2, second)


@pytest.mark.usefixtures("new_keys")
@pytest.mark.parametrize("folder", ["datasets/trials", "releases/trials"])
def test_new_keys_change_no_replay(folder):
    summary = replay(folder, data=LAB)
    assert_same_rows(summary.path, "trials")
    assert "later" not in str(summary)
    cleaning = json.loads((summary.path / "build.json").read_bytes())["recipe"]["cleaning"]
    assert [step["mend_channels"]["later"] for step in cleaning if "mend_channels" in step] == [3]
    difference = mibuilder.diff(STEPS / "datasets/trials", summary.path)
    assert [key for key in difference.settings if "later" in key] == []


@pytest.mark.usefixtures("new_keys")
def test_new_keys_change_no_hashed_replay_or_prediction():
    release = KEPT / "releases/agreed"
    assert "later" not in str(build(release, replay=release, data=KEPT / "recordings"))
    assert_kept_probabilities("trials")


@pytest.mark.usefixtures("new_keys")
def test_a_new_key_at_another_value_is_still_refused():
    with pytest.raises(InputError, match=r"mend_channels\.later is 4 here and 3 in the release"):
        replay("releases/trials", data=LAB, set=["cleaning.mend_channels.later=4"])


@pytest.fixture
def second_version(monkeypatch):
    class Bandpass2(bandpass.Bandpass):
        version = 2
        corrections = {2: "It doubles the signal."}  # noqa: RUF012

        def transform(self, signal, rate):
            return Scaled(super().transform(signal, rate), 2.0)

    Bandpass2.__module__ = bandpass.__name__
    monkeypatch.setattr(bandpass, "Bandpass2", Bandpass2, raising=False)


def small_recipe(**settings):
    cleaning = [{"bandpass": {"low": 8, "high": 30, **settings}}, {"trials": {"duration": 1}}]
    source = yaml.safe_load((KEPT / "recipes/labelled.yaml").read_bytes())["source"]
    recipe = {"name": "lab", "source": source, "cleaning": cleaning, "splits": "none"}
    Path("lab.yaml").write_text(yaml.safe_dump(recipe))
    return "lab.yaml"


@pytest.mark.usefixtures("second_version")
def test_what_was_made_with_a_steps_first_version_keeps_it():
    assert_same_rows(replay("releases/trials", data=LAB).path, "trials")
    assert_same_rows(build(STEPS / "recipes/trials.yaml").path, "trials")
    assert_kept_probabilities("trials")


@pytest.mark.usefixtures("second_version")
def test_a_recipe_asks_for_a_steps_second_version_and_its_replay_gets_it():
    data = KEPT / "recordings"
    first = sketches(build(small_recipe(), "first", data=data).path)
    second = build(small_recipe(version=2), "second", data=data).path
    for id, sketch in sketches(second).items():
        np.testing.assert_allclose(sketch, 2 * np.array(first[id]), atol=1e-3)
    assert json.loads((second / "build.json").read_bytes())["steps"]["bandpass"] == 2
    assert build(second, replay=second, data=data).replay.outputs_match
    assert "steps.bandpass: 1 -> 2" in str(mibuilder.diff("first", second))
    with pytest.raises(InputError, match=r"bandpass\.version is not set here and 2 in the release"):
        build(small_recipe(), replay=second, data=data)
    with pytest.raises(InputError, match=r"line \d+: bandpass has no version 3 here. Use 1 or 2"):
        build(small_recipe(version=3), data=data)


@pytest.fixture
def corrected_demo(monkeypatch):
    other = {"left_hand": "right_hand", "right_hand": "left_hand"}
    read = demo.Demo.read

    def swapped(self, entry, paths, log):
        for recording in read(self, entry, paths, log):
            cues = tuple(replace(cue, label=other[cue.label]) for cue in recording.cues)
            yield replace(recording, cues=cues)

    def correct(**declared):
        monkeypatch.setattr(demo.Demo, "read", swapped)
        for key, value in declared.items():
            monkeypatch.setattr(demo.Demo, key, value, raising=False)

    return correct


def test_replay_predict_diff_train_and_a_rebuild_name_a_correction(corrected_demo, caplog):
    recipe = STEPS / "recipes/demo.yaml"
    old = shutil.copytree(build(recipe, set=["curation=none"]).path, "old")
    corrected_demo(version=2, corrections={2: SENTENCE})
    named = f"demo was corrected in its version 2: {SENTENCE}"
    changed = f"What differs in demo: {len(fates(Path(old)))} rows with a different label"

    replayed = build(STEPS / "releases/demo", "replayed", replay=STEPS / "releases/demo")
    assert not replayed.replay.outputs_match
    rebuilt = build(recipe, set=["curation=none"])
    for text in map(str, (replayed, rebuilt, mibuilder.diff(old, "new"))):
        assert named in text
        assert changed in text
        assert "processor" not in text
    assert SENTENCE in Path("new/README.md").read_text("utf-8")
    assert named not in str(build(recipe, set=["curation=none"]))
    assert f"Only the other build has this: {named}" in str(mibuilder.diff("new", old))
    with pytest.raises(InputError, match=SENTENCE):
        replay("releases/demo", strict=True)

    mibuilder.predict(STEPS / "checkpoints/demo", NEW_RECORDING)
    mibuilder.train(old, "tangent", "model")
    assert [named in message for message in caplog.messages] == [True, True]
    mibuilder.train("new", "tangent", "model")
    mibuilder.predict("model", NEW_RECORDING)
    assert len(caplog.messages) == 2
    mibuilder.train("new", start=STEPS / "checkpoints/demo", out="tuned")
    assert named in caplog.messages[2]


def test_a_replay_counts_changed_labels_that_no_version_announces(corrected_demo):
    corrected_demo()
    text = str(replay("releases/demo"))
    assert "rows with a different label" in text
    assert "are the same" not in text


def test_a_replay_does_not_call_the_first_formats_metadata_changed_data():
    """The kept bytes depend on the processor, so this release is made here, in that format."""
    from mibuilder.store import record
    from mibuilder.store.format1 import sha256_as_format_1

    release = build(KEPT / "recipes/labelled.yaml", "release").path
    old = record.read_record(release)
    old.format, old.packages["mibuilder"] = 1, "0.1.0"
    for name, sha in old.parquet_hashes.items():
        then = sha256_as_format_1(release / name)
        old.outputs[name.replace(sha[:16], then[:16])] = old.outputs.pop(name).replace(sha, then)
    assert old.parquet_hashes.items() - contents(release).items()
    record.write_record(release, old)
    verdict = build(release, replay=release, data=KEPT / "recordings", strict=True).replay
    assert (verdict.outputs_match, verdict.differing_outputs) == (True, [])


def test_the_command_on_a_releases_card_outlasts_its_built_in_recipe(monkeypatch, tmp_path):
    release = STEPS / "releases/demo"
    name = json.loads((release / "release.json").read_bytes())["recipe"]["name"]
    shutil.copytree(builtin.shipped("recipes"), tmp_path / "recipes")
    later = f"name: {name}\nversion: 9.0.0\nsource: demo\ncleaning: [trials]\n"
    (tmp_path / f"recipes/{name}.yaml").write_text(later)
    monkeypatch.setattr(builtin, "shipped", tmp_path.joinpath)
    summary = build(name, replay=release)
    assert_same_rows(summary.path, "demo")
    assert "The built-in recipe is at version 9.0.0" in str(summary)


def test_a_replay_counts_moved_onsets_lost_exclusions_and_other_signals(monkeypatch):
    release = build(
        STEPS / "recipes/demo.yaml", "release", set=["curation=[prune: {fraction: 0.2}]"]
    )
    read = demo.Demo.read
    monkeypatch.setattr(demo.Demo, "version", 2, raising=False)

    def replayed(change, out):
        monkeypatch.setattr(demo.Demo, "read", lambda *given: map(change, read(*given)))
        return str(build(release.path, out, replay=release.path, cache=Path(f"{out}-cache")))

    def earlier(one):
        return replace(one, cues=tuple(replace(cue, onset=cue.onset - 0.1) for cue in one.cues))

    def reversed_channels(one):
        return replace(one, channels=one.channels[::-1], positions=one.positions[::-1])

    assert release.excluded
    assert f"the release's exclusion of {release.excluded} rows" in replayed(earlier, "moved")
    text = replayed(reversed_channels, "other")
    assert "Its package does not say what changed" in text
    assert "rows with a different signal" in text


@pytest.mark.parametrize("registry", [SOURCES, CLEANING_STEPS, CURATION_STEPS])
def test_each_version_has_its_sentence_and_each_old_step_still_runs(registry):
    for kind in registry.built_in().values():
        numbers = list(range(1, kind.version + 1))
        assert sorted(kind.corrections) == numbers[1:], kind.name
        assert registry is SOURCES or list(kind.versions()) == numbers, kind.name
