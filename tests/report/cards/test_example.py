import re
from pathlib import Path

import numpy as np
import pytest

from mibuilder.hub.bundle import bundle_of
from mibuilder.report.cards.dataset import render_card
from mibuilder.report.cards.example import renamed
from mibuilder.store.record import read_record
from tests.support.lab import build, contents, write_lab
from tests.support.loading import columns
from tests.support.windows import symlink

OLD = Path(__file__).parents[2] / "released/format-1/datasets/labelled"


def example_in(card):
    return re.search(r"```python\n(.*?)```", card, re.DOTALL)[1]


def run(example):
    exec(example, names := {})
    return names


def test_the_example_loads_its_own_dataset_among_others_and_after_a_move(tmp_path, monkeypatch):
    recipe = write_lab(tmp_path)
    other = build(recipe, None, report=False).path
    own = build(recipe, "fm", report=False, set=["cleaning.align=none"]).path
    examples = [example_in((folder / "README.md").read_text()) for folder in (other, own)]
    aligned, microvolts = (columns(folder)["eeg"][0] for folder in (other, own))
    assert not np.allclose(aligned, microvolts)
    assert np.array_equal(run(examples[0])["rows"][0]["eeg"], aligned)
    assert np.array_equal(run(examples[1])["rows"][0]["eeg"], microvolts)
    monkeypatch.chdir(own.rename("csv"))
    assert np.array_equal(run(examples[1])["rows"][0]["eeg"], microvolts)
    with pytest.raises(FileNotFoundError, match="path/to/the/dataset"):
        run(examples[0])


def test_the_example_follows_a_link_and_passes_a_folder_named_like_a_record(
    demo, tmp_path, monkeypatch
):
    (tmp_path / "build.json").mkdir()
    symlink(tmp_path / "data", demo.parent)
    monkeypatch.chdir(tmp_path)
    assert Path(run(example_in((demo / "README.md").read_text()))["folder"]).samefile(demo)


def test_the_cards_batches_hold_each_row_once_with_its_label(demo, monkeypatch):
    monkeypatch.chdir(demo)
    blocks = re.findall(r"```python\n(.*?)```", (demo / "README.md").read_text(), re.DOTALL)
    names = run("".join(blocks))
    stream = names["load_dataset"](names["folder"], split="train", streaming=True)
    some = names["rows"].select([9, 2, 7, 4, 0])

    def pairs(batches):
        return sorted((x.tobytes(), y) for batch in batches for x, y in zip(*batch, strict=True))

    for rows, batches in (
        (names["rows"], names["shuffled_batches"](names["rows"], 7)),
        (some, names["shuffled_batches"](some, 2)),
        (names["rows"], (b.values() for b in names["streamed_batches"](stream.shuffle(), 7))),
    ):
        assert pairs(batches) == pairs([(rows[:]["eeg"], rows[:]["label"])])


def test_folds_are_made_of_unpruned_only_where_labels_decided(tmp_path):
    recipe = write_lab(tmp_path)
    listed = build(recipe, "listed", report=False)
    assert listed.excluded
    assert "ross-validat" not in f"{listed}{(listed.path / 'README.md').read_text()}"
    pruned = build(recipe, "pruned", set=["curation=[{prune: {fraction: 0.2}}]"])
    card = (pruned.path / "README.md").read_text()
    for page in (str(pruned), card, (pruned.path / "report.html").read_text()):
        assert "Cross-validate on the config `unpruned`" in re.sub("</?code>", "`", page)
    names = run(example_in(card))
    assert len(names["for_folds"]) - len(names["rows"]) == pruned.excluded > 0
    calls = re.findall(r"load_dataset\(.*?\)", example_in(renamed(card, "lab/eeg", "v1")))
    assert calls == [
        'load_dataset("lab/eeg", split="train", revision="v1")',
        'load_dataset("lab/eeg", "unpruned", split="train", revision="v1")',
    ]


def test_renaming_changes_the_example_and_nothing_that_a_user_wrote(demo):
    record = read_record(demo)
    record.recipe["description"] = f"```python\n{example_in(render_card(record))}```"
    card = render_card(record)
    published = renamed(card, "lab/eeg", "v1")
    assert "folder" not in example_in(published)
    assert published.replace(example_in(published), example_in(card), 1) == card
    assert renamed(published, "other/name") == renamed(card, "other/name")


def test_an_old_folder_is_published_as_its_own_version_published_it(tmp_path, monkeypatch):
    monkeypatch.setattr("mibuilder.hub.licence_gate.require_open_signals", lambda *_: None)
    name = f"clean-mi/{read_record(OLD).recipe['name']}"
    assert bundle_of(OLD, name, False, tmp_path).hashes == contents(OLD)
    card = renamed((OLD / "README.md").read_text("utf-8"), "lab/eeg", "v1")
    assert 'load_dataset("lab/eeg", split="train")' in card
