"""Scenarios for the messages about a recipe's steps and splits, and of the commands after it."""

import json
import re
import shutil
from pathlib import Path

import numpy as np

from mibuilder.hub.signal_free.writer import write_release
from tests.support import study
from tests.support.advice.user import CUES, RATE, planted, scenario, write
from tests.support.bids_datasets import record, stored
from tests.support.recordings import CAP, LABELS
from tests.support.releases import showing


def copies(user, blank):
    return {f"{blank}_0": "b", f"{blank}_1": "a"} if user.is_pool else {blank: "a"}


@scenario("steps/shared/blocks.py: Add `mains: 50` or `mains: 60`")
def a_step_that_needs_the_mains(user):
    write()
    user.other["mains"] = "60"
    user.clean("zapline")
    user.follow(user.complaint(), "50")
    user.assert_planted()


def write_with_hum(*hertz):
    times = np.arange(16 * RATE) / RATE
    write(planted() + sum(100 * np.sin(2 * np.pi * line * times) for line in hertz))


def assert_no_hum(user):
    user.assert_planted()
    assert max(np.std(row["eeg"]) for row in user.rows()) < 10


@scenario("steps/notch.py: add `mains: 50` to that source")
def a_notch_without_a_frequency(user):
    write_with_hum(50)
    user.other["mains"] = "60"
    user.clean("notch")
    message = user.complaint()
    user.follow(message, "--set")
    assert_no_hum(user)
    user.options.clear()
    user.follow(message, "mains")
    assert_no_hum(user)


@scenario("pipeline/worker/stored_hum.py: Use `--set cleaning.notch={}`")
def hum_of_the_stated_mains_is_stored(user):
    write_with_hum(50)
    user.source["mains"], user.other["mains"] = "50", "60"
    user.follow(user.complaint())
    assert_no_hum(user)


@scenario("pipeline/worker/stored_hum.py: Use `--set cleaning.notch.frequency={}`")
def hum_of_another_frequency_than_the_notch(user):
    write_with_hum(50)
    user.clean({"notch": {"frequency": 60}})
    user.follow(user.complaint())
    assert_no_hum(user)


@scenario("steps/trials.py: use `--set cleaning.trials.duration={}`")
def a_window_that_reaches_the_next_cue(user):
    write()
    user.clean(seconds=4)
    user.follow(user.complaint(about_source=False))
    user.assert_planted(signal=planted())
    assert "window_" not in user.build()


@scenario("recipe/overrides.py: To add it, use `--set {}`")
def removing_a_step_that_is_not_there(user):
    write()
    user.follow(user.complaint(user.build("--set", "cleaning.detrend=none"), about_source=False))
    user.build()
    assert "detrend" in record()["steps"]


@scenario("recipe/loading.py: or write `cleaning: clean-mi@1`")
def a_cleaning_that_cuts_nothing(user):
    write()
    user.recipe["cleaning"] = "[]"
    user.follow(user.complaint(about_source=False), keys=user.recipe)
    user.succeed("build", user.write_recipe(), "--dry-run")


@scenario("curation/base.py: Use `curation: none`")
def a_curation_of_trials_on_windows(user):
    write()
    user.recipe |= {"cleaning": "[{windows: {duration: 4}}]", "curation": "[audit_labels]"}
    user.follow(user.complaint(about_source=False), keys=user.recipe)
    user.build()
    north = [row["eeg"] for row in stored() if row["source"] == "north"]
    np.testing.assert_allclose(np.hstack(north), planted(), atol=0.01)


@scenario("pipeline/outcomes.py: build with `--set curation=none`")
def a_curation_that_keeps_nothing(user):
    write()
    user.recipe["curation"] = "[{drop: {subjects: [S1]}}]"
    user.follow(user.complaint(about_source=False))
    user.assert_planted()


@scenario("report/summary.py: Set `splits: none`")
def nobody_in_train(user):
    write()
    user.recipe["splits"] = "{test: [S1]}"
    user.follow(user.complaint(about_source=False), keys=user.recipe)
    user.assert_planted()
    assert list(record()["configs"]["default"]) == ["train"]


@scenario(
    "decoding/train.py: Build it with `--set splits=none`",
    "decoding/train.py: mibuilder predict {} FILE...",
)
def training_without_a_train_split(user):
    write()
    user.recipe["splits"] = "{test: [S1]}"
    user.build()
    train = "train", "out", "--model", "tangent", "--out", "my model"
    user.follow(user.complaint(user.run(*train), about_source=False))
    user.assert_planted()
    command = user.complaint(user.succeed(*train), about_source=False)
    predicted = user.type(command, **{"FILE...": "a/S1/run.edf"})
    assert re.findall(r"(?:left|right)_hand", predicted)[-len(CUES) :] == [
        row["label_name"] for row in user.rows()
    ], predicted


@scenario("evaluation/comparison.py: with `--set splits=none`")
def evaluating_too_few_subjects(user):
    for n in (1, 2, 3):
        write(study.run_signal(n), f"a/S{n}/run.edf", CAP, study.CUES)
    user.recipe["splits"] = "{test: [S1, north-S2]}"
    user.follow(user.complaint(user.run("evaluate", user.write_recipe()), about_source=False))
    user.succeed("evaluate", "lab.yaml", *user.options)


@scenario(
    "replay/request.py: mibuilder build {} --replay {}",
    "store/record.py:  --data {}",
    "store/record.py:  --set sources.{}.path={}_{}",
)
def replaying_with_another_recipe(user):
    write()
    user.build()
    shutil.move("out", "their build")
    user.clean(seconds=2)
    refusal = user.build("--replay", "their build")
    user.type(user.complaint(refusal, False), "--out", "again", **copies(user, "YOUR_COPY"))
    user.assert_planted(out="again")
    assert record("again")["replay"]["outputs_match"]


@scenario("report/cards/dataset.py: mibuilder build recipe.yaml --out rebuilt")
def building_again_from_the_card(user):
    write()
    user.build()
    card = Path("out/README.md").read_text(encoding="utf-8")
    Path("recipe.yaml").write_text(re.search(r"```yaml\n(.*?)```", card, re.S)[1], "utf-8")
    user.heard += card.splitlines()
    user.type(user.complaint(card, about_source=False), **copies(user, "YOUR_RECORDINGS"))
    user.assert_planted(signal=planted(), out="rebuilt")


@scenario("report/summary.py: mibuilder build {} --replay {}")
def building_the_signals_of_a_release(user):
    write()
    user.build()
    write_release(Path("out"), Path("their release"), "lab/lab")
    command = user.complaint(user.succeed("inspect", "their release"), about_source=False)
    user.type(command, "--out", "again", **copies(user, "YOUR_COPY"))
    user.assert_planted(signal=planted(), out="again")


@scenario("drafting/sections/draft.py: {}: mibuilder build {}")
def building_a_drafted_recipe(user):
    write()
    command = user.complaint(user.succeed("init", "a", "--out", "my lab.yaml"), about_source=False)
    labels = "--set", f"source.labels={json.dumps(LABELS)}"
    user.type(command, *labels, "--dry-run")


def may_publish(user, holding):
    write()
    user.other["license"] = "cc0-1.0"
    user.build()
    refusal = user.run("publish", "out", "--dry-run")
    assert user.failed
    assert "north" in refusal
    assert "south" not in refusal
    user.follow(refusal, holding)
    user.assert_planted()
    user.succeed("publish", "out", "--dry-run")


@scenario("hub/licence_gate.py: add `holds_rights: true`")
def publishing_ones_own_recordings(user):
    may_publish(user, "holds_rights")


@scenario("hub/licence_gate.py: as in `license: cc-by-4.0`")
def publishing_open_recordings(user):
    may_publish(user, "license")


@scenario("hub/licence_gate.py: To hide them, set `license: other`")
def hiding_the_names_in_a_release(user):
    write(name="a/ann-smith/run.edf")
    user.other["license"] = "cc0-1.0"
    user.build()
    user.follow(user.complaint(user.succeed("publish", "out", "--recipe-only", "--dry-run")))
    user.assert_planted(["ann-smith"])
    write_release(Path("out"), Path("release"), "lab/lab")
    assert not showing(Path("release"), "ann-smith")
