import json
import shutil
from pathlib import Path

import pytest

import mibuilder
from mibuilder.core.errors import InputError
from mibuilder.core.files import sha256_of_json
from mibuilder.curation.base import CURATION_STEPS
from mibuilder.hub.signal_free.writer import write_release
from mibuilder.steps.reject_amplitude import RejectAmplitude
from tests.support.commands import messages, run
from tests.support.hub import standing_in
from tests.support.lab import contents, flip_a_byte
from tests.support.releases import Published, parquet_files, recording, table, write_clinic
from tests.support.windows import symlink


def clinic(factory, license):
    folder = factory.mktemp("clinic")
    return Published(folder, write_clinic(folder, license))


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return clinic(tmp_path_factory, "cc-by-nd-4.0")


@pytest.fixture(scope="module")
def bound(tmp_path_factory):
    return clinic(tmp_path_factory, "other")


@pytest.fixture(params=["plain", "bound"])
def published(request):
    return request.getfixturevalue(request.param)


def edited(release, change):
    """Return a copy of a release as another version of mibuilder might have sealed it."""
    folder = shutil.copytree(release, Path("edited"))
    content = json.loads((folder / "release.json").read_text())
    del content["seal"]
    change(content)
    (folder / "release.json").write_text(json.dumps(content | {"seal": sha256_of_json(content)}))
    return folder


def change_a_sample(path):
    content = bytearray(path.read_bytes())
    content[int(content[184:192]) + 100] ^= 1  # the header states its own length
    path.write_bytes(content)


@pytest.mark.parametrize("kind", ["release", "dataset"])
def test_a_replay_gives_the_publishers_bytes_and_runs_no_curation(published, kind, monkeypatch):
    for step in CURATION_STEPS.all().values():
        monkeypatch.setattr(step, "apply", lambda *_: pytest.fail("curation ran"))
    reasons = {row["reason"] for row in table(published.dataset, "manifest")}
    assert {"listed", "duplicate", "screened", "pruned", "amplitude", "empty"} <= reasons
    replay = getattr(published, kind)
    summary = published.replay(replay=replay, data=published.copy(), cache="own", strict=True)
    assert summary.cleaned == 11
    assert parquet_files("mine") == parquet_files(published.dataset)
    assert (summary.replay.inputs_match, summary.replay.outputs_match) == (True, True)
    assert "Replayed the release lab 1.0.0\nInputs match: 11 files\nOutputs match" in str(summary)
    assert mibuilder.verify("mine").replay == summary.replay
    assert "replay of the release lab 1.0.0" in Path("mine/README.md").read_text()


def test_an_unchanged_replay_still_reports_and_a_plain_build_is_another(plain):
    first = plain.replay()
    written = Path("mine/build.json").stat().st_ino
    assert str(plain.replay()) == str(first)
    assert Path("mine/build.json").stat().st_ino == written
    assert plain.replay(replay=None).replay is None
    assert plain.replay().replay == first.replay
    assert plain.replay(replay=plain.dataset).replay.seal != first.replay.seal
    assert str(plain.release.parent) not in Path("mine/build.json").read_text()


def test_a_replayed_dataset_can_be_released_and_replayed_in_turn(published):
    write_release(published.replay().path, Path("second"), "lab/clinic")
    published.replay(out="third", replay="second", strict=True)
    assert parquet_files("third") == parquet_files(published.dataset)


def test_a_recording_that_differs_is_excluded_and_gets_no_decision(published):
    name = recording("qzanna")
    assert table(published.dataset, "trials", recording=name, reason="pruned")
    change_a_sample(published.copy() / name)
    summary = published.replay(data="copy")
    assert (summary.replay.differing, summary.replay.missing) == ([name], [])
    assert (summary.replay.inputs_match, summary.replay.outputs_match) == (False, False)
    assert f"1 differing, so excluded: {name}" in str(summary)
    own = table("mine", "trials", recording=name)
    assert {(row["reason"], row["self_influence"]) for row in own} == {
        ("differs_from_release", None)
    }
    assert {row["step"] for row in table("mine", "manifest", recording=name)} == {"read", "replay"}
    ours, theirs = (table(folder, "trials") for folder in ("mine", published.dataset))
    assert [r for r in ours if r not in own] == [r for r in theirs if r["recording"] != name]
    mibuilder.verify("mine")


def test_missing_inputs_are_named_and_the_rest_is_replayed(published):
    (published.copy("qzemil") / recording("qzbert", "visitxb")).unlink()
    # The publisher's recipe lists both, in `splits` and in `drop`.
    verdict = published.replay(published.recipe, data="copy").replay
    assert len(verdict.missing) >= 3
    assert recording("qzbert", "visitxb") in verdict.missing
    assert (verdict.inputs_match, verdict.outputs_match, verdict.differing) == (False, False, [])
    there = set(contents(Path("copy")))
    expected = [row for row in table(published.dataset, "trials") if row["recording"] in there]
    assert table("mine", "trials") == expected
    assert not table("mine", "manifest", reason="listed")


def test_extra_inputs_are_named_and_left_out_so_that_outputs_still_match(published):
    extra = [recording("qzanna", "visitxc"), recording("qzgina")]
    (published.copy() / "qzgina").mkdir()
    for name in extra:
        shutil.copy(published.data / recording("qzdora"), Path("copy", name))
    verdict = published.replay(data="copy").replay
    assert (verdict.extra, verdict.inputs_match, verdict.outputs_match) == (extra, False, True)
    assert parquet_files("mine") == parquet_files(published.dataset)


def test_subjects_whom_the_publisher_did_not_choose_are_no_mismatch(tmp_path):
    recipe = write_clinic(tmp_path, "other")
    published = Published(tmp_path, recipe, subjects="qzanna,qzbert,qzemil")
    published.replay(strict=True)
    assert parquet_files("mine") == parquet_files(published.dataset)


def test_a_file_whose_new_name_changes_its_ids_is_not_kept_uncurated(published):
    new = recording("qzanna", "visitxz")
    (published.copy() / recording("qzanna")).rename(Path("copy", new))
    assert published.replay(data="copy").replay.moved == [new]
    assert {row["reason"] for row in table("mine", "trials", recording=new)} == {
        "differs_from_release"
    }


def test_the_holder_of_some_subjects_replays_them(published):
    copy = published.copy("qzanna", "qzcarl", "qzdora", "qzfred")
    summary = published.replay(data=copy, subjects="qzbert,qzemil", strict=True)
    assert (summary.replay.is_whole, summary.replay.outputs_match) == (False, True)
    assert "Replayed a part of the release" in str(summary)
    chosen = ("files-qzbert", "files-qzemil")
    expected = [row for row in table(published.dataset, "trials") if row["subject"] in chosen]
    assert table("mine", "trials") == expected
    assert {row["split"] for row in expected} == {"train", "test"}
    shards = {item for item in parquet_files(published.dataset).items() if "qzbert" in item[0]}
    assert shards < parquet_files("mine").items()


def test_a_copy_in_which_nothing_matches_is_refused(published):
    for path in published.copy("qzfred").rglob("*.edf"):
        change_a_sample(path)
    with pytest.raises(InputError, match=r"in any recording: qzanna/.*Check --data"):
        published.replay(data="copy")
    assert not Path("mine").exists()


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"set": ["cleaning.bandpass.low=4"]}, "cleaning.bandpass.low is 4.0 here and 8.0 in"),
        ({"set": ["cleaning.align=none"]}, r"cleaning is \[bandpass, trials, reject_amplitude\]"),
        ({"set": ["source.labels.T1=feet"]}, 'source.labels.T1 is "feet" here and "left_hand"'),
        ({"set": ["source.unit=mV"]}, 'source.unit is "mV" here and not set'),
        ({"labels": "left_hand"}, r'labels is \["left_hand"\] here'),
        ({"recipe": "demo"}, "source is demo here and files"),
    ],
)
@pytest.mark.parametrize("dry_run", [False, True])
def test_a_recipe_that_makes_other_rows_is_refused_by_its_key(plain, options, named, dry_run):
    with pytest.raises(InputError, match=named):
        plain.replay(dry_run=dry_run, **options)


def test_another_version_of_a_step_is_refused(plain):
    release = edited(plain.release, lambda record: record["steps"].update(bandpass=99))
    with pytest.raises(InputError, match=r"made with version 99 of the step bandpass"):
        plain.replay(replay=release)


def test_the_releases_curation_and_splits_stand_and_the_user_is_told(published):
    changes = ["curation.prune.fraction=0.5", "splits=none", "name=mine"]
    summary = published.replay(set=changes, labels="right_hand,left_hand")
    assert parquet_files("mine") == parquet_files(published.dataset)
    assert "used in place of yours: curation.prune.fraction, splits.test" in str(summary)
    ours, theirs = (
        json.loads((f / "build.json").read_text()) for f in (summary.path, published.dataset)
    )
    assert all(ours["recipe"][key] == theirs["recipe"][key] for key in ("curation", "splits"))


def test_the_holder_of_some_subjects_is_told_too_but_not_of_withheld_lists(published):
    options = {"recipe": published.recipe, "subjects": "qzbert"}
    assert published.replay(**options).replay.notes == []
    (note,) = published.replay(set=["curation.prune.fraction=0.5"], **options).replay.notes
    assert note.endswith("in place of yours: curation.prune.fraction.")


def test_other_bytes_from_the_same_inputs_are_put_down_to_the_versions(published):
    def older(record):
        record["packages"]["numpy"] = "1.0"
        record["built"][min(name for name in record["built"] if "/" in name)] = "0" * 64

    release = edited(published.release, older)
    summary = published.replay(replay=release)
    assert (summary.replay.inputs_match, summary.replay.outputs_match) == (True, False)
    assert len(summary.replay.differing_outputs) == 1
    assert "bytes: numpy is " in str(summary)
    assert " here and 1.0 in the release" in str(summary)
    for out in ("mine", "new"):  # an unchanged replay, and one that has work to do
        with pytest.raises(InputError, match="Outputs do not match in 1 file"):
            published.replay(out=out, replay=release, strict=True)
    assert not Path("new").exists()


def test_rows_that_the_publishers_cleaning_dropped_are_flagged(plain, monkeypatch):
    monkeypatch.setattr(RejectAmplitude, "apply_to_group", lambda self, group, log: iter(group))
    summary = plain.replay(cache="own")
    (flag,) = table("mine", "manifest", reason="other_rows")
    assert flag["recording"] == recording("qzcarl")
    assert not summary.replay.outputs_match
    assert "Cleaning stored different rows for 1 recording" in str(summary)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda f: (f / "release.json").write_text("{"), "release.json is damaged: it is not JSON"),
        (lambda f: (f / "release.json").write_text("[]"), "damaged or not mibuilder's"),
        (lambda f: replace_in(f / "release.json", '"train"', '"test"'), "was changed after"),
        (lambda f: replace_in(f / "release.json", '"format": 2', '"format": 99'), "Upgrade"),
        (lambda f: (f / "release.json").unlink(), "holds neither release.json nor build.json"),
        (
            lambda f: [flip_a_byte(p) for p in f.glob("*.parquet")],
            "parquet of damaged is missing or",
        ),
        (lambda f: [p.unlink() for p in f.glob("*.parquet")], "parquet of damaged is missing or"),
        (shutil.rmtree, "--replay damaged is not a folder"),
    ],
)
def test_a_damaged_or_newer_release_is_refused(published, damage, message):
    damage(shutil.copytree(published.release, Path("damaged")))
    with pytest.raises(InputError, match=message):
        published.replay(replay="damaged")


def replace_in(path, old, new):
    path.write_text(path.read_text().replace(old, new))


def test_a_dataset_is_not_replaced_by_its_own_replay(plain):
    before = contents(shutil.copytree(plain.dataset, Path("mine")))
    with pytest.raises(InputError, match="the folder that this build would replace"):
        plain.replay(replay="mine")
    assert contents(Path("mine")) == before


def test_a_dry_run_names_the_release_and_writes_nothing(published):
    estimate = published.replay(dry_run=True, cache="own")
    assert "Would replay the release lab 1.0.0" in str(estimate)
    assert not list(Path().iterdir())


def test_strict_exits_with_2_on_a_mismatch(plain):
    change_a_sample(plain.copy() / recording("qzdora"))
    result = run("build", plain.release, "--replay", plain.release, "--data", "copy", "--strict")
    assert result.returncode == 2
    assert f"  1 differing, so excluded: {recording('qzdora')}" in messages(result)
    assert not Path("clean-mi").exists()


def test_a_release_pruned_by_a_network_replays_without_torch(plain):
    def by_a_network(record):
        record["recipe"]["curation"][-1]["prune"]["model"] = "eegnet"

    release = edited(plain.release, by_a_network)
    no_torch = "import sys\nsys.modules['torch'] = sys.modules['braindecode'] = None"
    options = "--data", plain.data, "--out", "mine", "--workers", 1, "--strict"
    result = run("build", release, "--replay", release, *options, prelude=no_torch)
    assert result.returncode == 0, result.stderr
    assert parquet_files("mine") == parquet_files(plain.dataset)


def test_a_full_dataset_on_the_hub_is_replayed_without_fetching_a_signal(plain, tmp_path):
    with standing_in(tmp_path) as hub, hub.in_process():
        mibuilder.publish(plain.dataset, "clean-mi/lab")
        hub.requests.clear()
        for name in ("clean-mi/lab", "clean-mi/lab", "clean-mi/lab@v1.0.0"):
            # From the second time on, clean-mi/lab is also the folder of the first replay.
            summary = plain.replay(out=None, replay=name, strict=True)
            assert summary.replay.seal in hub.repo("clean-mi/lab").files()["build.json"].decode()
        assert not [request for request in hub.requests if "/data/" in request]
        for name in ("clean-mi/other", "clean-mi/lab@v9"):
            with pytest.raises(InputError, match="clean-mi/"):
                plain.replay(replay=name)
    assert parquet_files("clean-mi/lab") == parquet_files(plain.dataset)


def test_a_release_of_some_subjects_of_a_source_without_a_copy_builds_only_those(tmp_path):
    published = Published(tmp_path, "demo", subjects="2,7", set=["curation.prune.fraction=0.2"])
    assert published.replay("demo", data=None, dry_run=True).subjects == 2
    published.replay("demo", data=None, strict=True)
    assert parquet_files("mine") == parquet_files(published.dataset)
    assert published.replay("demo", data=None, subjects="2,3,7").replay.extra == ["demo-03"]


def test_real_subjects_replay_from_a_fuller_copy_than_the_publishers(real_data, tmp_path):
    (partial := tmp_path / "recordings").mkdir()
    for subject in ("S001", "S002", "S003"):
        symlink(partial / subject, real_data / "eegmmidb" / subject)
    options = {"labels": "left_hand,right_hand", "set": ["curation.prune.fraction=0.1"]}
    published = Published(tmp_path, "physionetmi", data=partial, **options)
    assert table(published.dataset, "manifest", reason="partial_copy")
    assert table(published.dataset, "trials", reason="pruned")
    published.replay(data=real_data / "eegmmidb", subjects="1-3", cache="own", strict=True)
    assert parquet_files("mine") == parquet_files(published.dataset)
