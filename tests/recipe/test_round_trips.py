"""Names that YAML would take for something else, and awkward paths, from the recipe to the rows."""

import json
import re
import shutil
from pathlib import Path

import datasets
import pytest
import yaml

import mibuilder
from mibuilder.hub.bundle import bundle_of
from mibuilder.recipe.loading import load_recipe
from tests.support.lab import build, contents
from tests.support.loading import rows
from tests.support.recordings import noise, write_edf, write_recipe

NAMES = ["007", "769", "no", "null", "~", "1e3", "12:30", "010"]
CLASSES = {code: ("left_hand", "right_hand")[i % 2] for i, code in enumerate(NAMES)}
CUES = [(1.0 + 2 * i, code) for i, code in enumerate(NAMES)]
LABELS = "{" + ", ".join(f"{code}: {label}" for code, label in CLASSES.items()) + "}"
TYPED = f"""\
name: 1e3
version: 1.10
source:
  name: files
  path: recordings
  pattern: {{subject}}/{{run}}.edf
  labels: {LABELS}
  subjects: [{", ".join(NAMES)}]
  license: cc0-1.0
cleaning:
  - trials: {{duration: 1}}
curation:
  - drop: {{subjects: [null]}}
splits: {{test: [010, no], validation: [~]}}
"""


@pytest.fixture(scope="module")
def typed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("traps")
    for seed, name in enumerate([*NAMES, "7", "10", "1000"]):
        signal = noise(3, 20, seed=seed)
        write_edf(folder / f"recordings/{name}/1.edf", signal, 160, ["C3", "Cz", "C4"], CUES)
    (folder / "r.yaml").write_text(TYPED)
    return build(folder / "r.yaml", folder / "out", cache=folder / "cache").path


def test_codes_and_subjects_reach_the_rows_as_typed(typed):
    found = rows(typed, "trials")
    splits = dict.fromkeys(NAMES, "train") | {"010": "test", "no": "test", "~": "validation"}
    assert {row["subject"]: row["split"] for row in found} == {
        f"files-{name}": split for name, split in splits.items()
    }
    assert {(row["onset"], row["label_name"]) for row in found} == {
        (onset, CLASSES[code]) for onset, code in CUES
    }
    kept = {row["subject"] for row in rows(typed, "default")}
    assert kept == {f"files-{name}" for name in NAMES} - {"files-null"}


@pytest.mark.parametrize(
    "changes",
    [
        ["version=1.10", "name=1e3", f"source.labels={LABELS}", "splits.test=[010, no]"],
        {"version": "1.10", "name": "1e3", "source.labels": CLASSES, "splits.test": ("010", "no")},
    ],
    ids=["--set", "Python"],
)
def test_they_mean_the_same_in_an_override(typed, changes):
    plain = TYPED.replace("1.10", "2").replace(LABELS, "{a: feet}").replace("010, no", "7")
    Path("r.yaml").write_text(plain.replace("name: 1e3", "name: a"))
    options = {"data": typed.parent / "recordings", "cache": typed.parent / "cache"}
    assert contents(build("r.yaml", set=changes, subjects=NAMES, **options).path) == contents(typed)


def test_they_survive_the_card_a_checkpoint_and_a_release(typed, tmp_path):
    recipe = json.loads((typed / "build.json").read_bytes())["recipe"]
    assert (recipe["version"], recipe["source"]["labels"]) == ("1.10", CLASSES)
    [in_card] = re.findall(r"```yaml\n(.*?)```", (typed / "README.md").read_text("utf-8"), re.S)
    Path("card.yaml").write_text(in_card, encoding="utf-8")
    assert yaml.safe_load(in_card) == load_recipe("card.yaml").resolved() == recipe

    (scratch := tmp_path / "release").mkdir()
    bundle_of(typed, "lab/traps", True, scratch)
    assert load_recipe(next(scratch.rglob("recipe.yaml"))).resolved() == recipe

    mibuilder.train(typed, "tangent", "model")
    labelled = mibuilder.predict("model", [typed.parent / "recordings/no/1.edf"])
    assert [prediction.onset for prediction in labelled] == [onset for onset, _ in CUES]


def load_as_printed(summary):
    call = str(summary).rpartition("Load it with ")[2]
    return eval(call, {"load_dataset": datasets.load_dataset})


@pytest.mark.parametrize("name", ["été #1 (new)", "a [1]", "a*", "csv", "a.py", "~nobody-at-all"])
def test_awkward_paths_build_and_the_printed_line_loads(name, tmp_path):
    lab = tmp_path / f"lab {name}"
    for seed, subject in enumerate("AB"):
        write_edf(lab / f"data {name}/{subject}/1.edf", seed=seed)
    recipe = write_recipe(lab, source={"path": f"data {name}"}, splits={"test": ["B"]})
    built = build(recipe.rename(lab / f"{name}.yaml"), name, cache=lab / f"cache {name}")
    shutil.copytree(name, "a 1")  # which `a [1]` and `a*` would match as patterns
    loaded = load_as_printed(built)
    assert {split: part["subject"][:] for split, part in loaded.items()} == {
        "train": ["files-A"] * 6,
        "test": ["files-B"] * 6,
    }
    assert loaded["train"].features["label"].names == ["left_hand", "right_hand"]
    assert mibuilder.to_arrays(Path(name).absolute())[0].shape == (6, 19, 640)
    assert mibuilder.verify(Path(name).absolute()).kept == 12
    again = build(lab / f"{name}.yaml", "again", set=[f"source.path={lab}/data {name}"])
    assert contents(again.path) == contents(built.path)


def test_a_path_that_datasets_cannot_read_is_said_to_be_one(tmp_path):
    write_edf(tmp_path / "recordings/A/1.edf")
    assert "Move the folder" in str(build(write_recipe(tmp_path), "a::b"))
