import hashlib
import json
import shutil
import warnings
from pathlib import Path

import mne
import mne_bids
import numpy as np
import pytest

import mibuilder
from mibuilder import InputError
from mibuilder.recipe.loading import stored_recipe
from tests.support.bids_datasets import (
    ONSETS,
    assert_planted,
    build,
    edit,
    flags,
    noted,
    planted_raw,
    recipe,
    record,
    set_keys,
    sidecar,
    stored,
    write_run,
)
from tests.support.recordings import LABELS
from tests.support.windows import symlink, without_links

DESCRIPTION = Path("data/dataset_description.json")


def described():
    set_keys(
        DESCRIPTION,
        Name="Hands at rest",
        License="CC0",
        Authors=["Zoë Müller", "A. Other"],
        DatasetDOI="doi:10.1234/hands.v1",
    )


@pytest.mark.parametrize("engine", ["fast", "reference"])
@pytest.mark.parametrize("format", ["EDF", "BrainVision", "EEGLAB"])
def test_a_clean_dataset_needs_only_labels_and_is_never_written_to(format, engine):
    write_run(format=format)
    before = {path: path.stat().st_mtime_ns for path in Path("data").rglob("*")}
    build(engine=engine)
    assert_planted(stored())
    assert flags() == set()
    assert {row["task_seconds"] for row in stored()} == {4}
    assert {path: path.stat().st_mtime_ns for path in Path("data").rglob("*")} == before


@pytest.mark.parametrize("hard_too", [False, True])
def test_the_reference_engine_needs_no_links(hard_too):
    write_run(format="BrainVision")
    with without_links(hard_too):
        build(engine="reference")
    assert_planted(stored())
    assert flags() == set()


def test_the_reference_engine_says_where_mne_bids_reads_otherwise():
    raw = planted_raw()
    raw.info["bads"] = ["O1"]
    edit(sidecar(write_run(raw), "channels.tsv"), "\tstatus\t", "\tStatus\t")
    build(engine="reference")
    assert "o1" in noted("differs_from_mne_bids")[0]["detail"]
    assert noted("marked_bad")[0]["item"] == "O1"


def test_every_entity_gives_an_id_that_no_other_file_changes():
    write_run(session="a", run="01")
    build()
    alone = [row["id"] for row in stored()]
    write_run(session="a", run="02")
    write_run(session="a", run="01", acquisition="dry")
    write_run(session="b", run="01")
    write_run(subject="007")
    build()
    ids = [row["id"] for row in stored()]
    assert len(set(ids)) == 30
    assert set(alone) < set(ids)
    assert {(row["subject"], row["session"], row["run"]) for row in stored()} == {
        ("bids-01", "a", "task-imagery_run-01"),
        ("bids-01", "a", "task-imagery_run-02"),
        ("bids-01", "a", "task-imagery_acq-dry_run-01"),
        ("bids-01", "b", "task-imagery_run-01"),
        ("bids-007", "0", "task-imagery"),
    }


def test_tasks_that_share_codes_are_mixed_only_when_the_recipe_says_so():
    write_run()
    write_run(task="movement")
    with pytest.raises(InputError, match=r"several tasks: imagery, movement.*`task: movement`"):
        build()
    with pytest.raises(InputError, match="Did you mean 'imagery'"):
        build(task="imagry")
    build(task="Imagery")
    assert {row["run"] for row in stored()} == {"task-imagery"}
    build(task=["imagery", "movement"])
    assert len(stored()) == 12


def test_a_task_without_the_labelled_events_is_left_alone_unless_nothing_is_labelled():
    write_run()
    write_run(planted_raw().set_annotations(None), task="rest")
    build()
    assert_planted(stored())
    assert {row["recording"] for row in stored("manifest")} == {stored()[0]["recording"]}
    build([{"windows": {"duration": 20}}], labels=None)
    assert {row["run"] for row in stored()} == {"task-imagery", "task-rest"}


def test_derivatives_sourcedata_and_other_modalities_are_left_alone():
    write_run()
    for copy in ("derivatives/clean/sub-02", "sourcedata/sub-03"):
        shutil.copytree("data/sub-01", Path("data", copy))
    shutil.copytree("data/sub-01/eeg", "data/sub-01/ieeg")
    build()
    assert_planted(stored())


def test_a_folder_that_is_no_dataset_is_told_what_to_name_instead():
    write_run()
    with pytest.raises(InputError, match="Name the folder above it"):
        build(path="data/sub-01")
    with pytest.raises(InputError, match="Name one of the datasets in it: data"):
        build(path=".")


def test_a_file_in_another_subjects_folder_is_not_given_to_either():
    run = write_run()
    shutil.copy(run.fpath, run.fpath.with_name("sub-02_task-imagery_eeg.edf"))
    build()
    assert_planted(stored())
    assert "sub-02" in noted("misplaced")[0]["detail"]


def test_a_run_in_two_formats_is_read_once():
    write_run()
    for part in write_run(format="EEGLAB", root="other").directory.glob("*.set"):
        shutil.copy(part, "data/sub-01/eeg")
    build()
    assert_planted(stored())
    assert flags() == {"twin"}


def annex(folder):
    """Replace each file by a link to its content under another name, as git-annex does."""
    (store := Path("data/.git/annex/objects")).mkdir(parents=True, exist_ok=True)
    for path in list(Path(folder).iterdir()):
        content = store / hashlib.sha256(path.name.encode()).hexdigest()
        path.rename(content)
        symlink(path, Path("../..") / content.relative_to("data"))


@pytest.mark.parametrize("format", ["BrainVision", "EEGLAB"])
def test_annexed_files_are_read_and_those_not_fetched_are_named(format):
    for subject in ("01", "02"):
        run = write_run(format=format, subject=subject)
        annex(run.directory)
    for path in run.directory.iterdir():
        path.resolve().unlink()
    with pytest.raises(InputError, match=r"sub-02.*link.*datalad get.*--subjects 1"):
        build()
    build(subjects="1")
    assert_planted(stored())


def test_a_pointer_in_the_place_of_a_recording_is_named():
    write_run().fpath.write_text("/annex/objects/MD5E-s1000--0123.edf\n")
    with pytest.raises(InputError, match="git annex get"):
        build()


def test_the_description_reaches_the_card_and_outlives_the_path():
    write_run()
    described()
    build()
    card = Path("out/README.md").read_text(encoding="utf-8")
    for fact in ("license: cc0-1.0", "Hands at rest", "Zoë Müller, A. Other", "10.1234/hands.v1"):
        assert fact in card
    shutil.rmtree("data")
    facts = stored_recipe(record()["recipe"], "build.json").sources[0].item.facts
    assert (facts.license, facts.mains) == ("cc0-1.0", 50)


@pytest.mark.parametrize("stated", ["n/a", "CC BY-ND 4.0", "ask the authors"])
def test_the_licence_gate_follows_the_description_unless_the_recipe_overrides_it(stated):
    write_run()
    set_keys(DESCRIPTION, License=stated)
    build()
    with pytest.raises(InputError, match="licence"):
        mibuilder.publish("out", "lab/data", dry_run=True)
    build(license="CC BY 4.0")
    assert record()["sources"][0]["license"] == "cc-by-4.0"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_json_as_people_save_it_says_the_same(encoding):
    run = write_run()
    described()
    build()
    expected = record()["recipe"]
    for path in (DESCRIPTION, sidecar(run, "eeg.json")):
        content = {key.lower(): value for key, value in json.loads(path.read_text()).items()}
        text = json.dumps(content | {"powerlinefrequency": "50,0 Hz"}, indent=1, ensure_ascii=False)
        path.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    build()
    assert record()["recipe"] == expected


def test_json_that_cannot_be_read_is_named_with_its_line():
    sidecar(write_run(), "eeg.json").write_text('{\n"PowerLineFrequency": 50\n"a": 1}')
    with pytest.raises(InputError, match=r"sub-01_task-imagery_eeg.json, line 3"):
        build()
    DESCRIPTION.write_text("[" * 10**5)
    with pytest.raises(InputError, match=r"dataset_description.json: it is nested"):
        build()


def hum(hertz):
    raw = planted_raw()
    raw.info["line_freq"] = hertz
    pattern = np.linspace(-30e-6, 30e-6, len(raw.ch_names))[:, None]
    raw._data += pattern * np.sin(2 * np.pi * hertz * raw.times)
    return raw


def test_each_recording_loses_the_mains_noise_that_its_sidecar_states():
    write_run(hum(50))
    write_run(hum(60), subject="02")
    build(["zapline", "trials"])
    assert record()["recipe"]["source"]["mains"] == [50, 60]
    for row in stored():
        sizes = np.abs(np.fft.rfft(row["eeg"])) * 2 / 640
        assert sizes[:, [4 * 50, 4 * 60]].max() < 3
    build(mains=50)
    assert [row["subject"] for row in noted("other_mains")] == ["bids-02"]


def test_editing_a_sidecar_cleans_its_recording_again():
    write_run(subject="02")
    events = sidecar(write_run(), "events.tsv")
    build()
    edit(events, "3.0\t4.0\tT1", "2.5\t4.0\tT1")
    assert build().cleaned == 1
    assert stored()[0]["onset"] == 2.5
    assert hashlib.sha256(events.read_bytes()).hexdigest() in json.dumps(record())


def test_nothing_about_the_participants_reaches_the_folder():
    raw = planted_raw().set_meas_date(1234567890)
    write_run(raw)
    Path("data/participants.tsv").write_text("participant_id\tname\nsub-01\tWilhelmina\n")
    assert "2009-02-13" in Path("data/sub-01/sub-01_scans.tsv").read_text()
    build()
    text = json.dumps([record(), stored("manifest"), stored("trials")])
    text += Path("out/README.md").read_text(encoding="utf-8")
    for secret in ("Wilhelmina", "2009-02", "participants.tsv", "scans.tsv", str(Path.cwd())):
        assert secret not in text


def test_a_release_is_replayed_from_a_copy_with_its_own_recipe():
    write_run()
    described()
    build()
    shutil.move("data", "my cöpy")
    mibuilder.build("out", "again", replay="out", data="my cöpy", workers=1, strict=True)
    assert stored(folder="again") == stored()
    assert record("again")["recipe"]["source"] == record()["recipe"]["source"]


def test_predict_reads_a_new_run_by_its_sidecars():
    for number in range(3):
        write_run(planted_raw(seed=number), run=number + 1)
    build([{"bandpass": {"low": 8, "high": 30}}, "trials"], labels={"1": "left_hand", "2": "feet"})
    model = mibuilder.train("out", "csp-lda", "model").path
    shutil.rmtree("data")
    new = write_run(planted_raw(seed=9), root="new", session="x")
    events = sidecar(new, "events.tsv")
    edit(events, "3.0\t4.0\tT1", "2.5\t4.0\tT1")
    events.rename("new/task-imagery_events.tsv")
    found = mibuilder.predict(model, new.fpath)
    assert [one.onset for one in found] == [2.5, *ONSETS[1:]]
    assert [one.label for one in found] == ["left_hand", "feet"] * 3


def test_the_real_example_dataset_equals_what_mne_bids_reads(real_data):
    root = shutil.copytree(real_data / "formats/tiny_bids", "data", copy_function=shutil.copyfile)
    for folder in (Path(root), *filter(Path.is_dir, Path(root).rglob("*"))):
        folder.chmod(0o755)
    build([{"trials": {"duration": 0.5}}], labels={"show_stimulus": "rest"})
    place = mne_bids.BIDSPath("01", "eeg", "rest", datatype="eeg", root=root)
    raw = mne_bids.read_raw_bids(place, verbose="error").pick("eeg")
    [row] = stored()
    assert (row["onset"], row["channels"]) == (0.2, raw.ch_names)
    np.testing.assert_allclose(row["eeg"], raw.get_data(start=1000, stop=3500) * 1e6, rtol=1e-6)
    assert record()["recipe"]["source"]["mains"] == 60


@pytest.mark.parametrize("format", ["auto", "BrainVision", "EEGLAB"])
def test_a_converted_physionet_run_gives_the_rows_of_its_own_source(real_data, format):
    raw = mne.io.read_raw_edf(real_data / "eegmmidb/S001/S001R04.edf", verbose="error")
    mne.datasets.eegbci.standardize(raw)
    place = mne_bids.BIDSPath("001", task="hands", run=4, datatype="eeg", root="data")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        mne_bids.write_raw_bids(raw, place, format=format, verbose="error")
    build()
    source = {"name": "physionetmi", "path": str(real_data / "eegmmidb"), "subjects": "1"}
    path = recipe()
    Path(path).write_text(json.dumps({"name": "own", "source": source, "cleaning": ["trials"]}))
    mibuilder.build(path, "own", labels=LABELS.values(), workers=1, report=False)
    theirs = [row for row in stored(folder="own") if row["recording"].endswith("R04.edf")]
    assert len(theirs) == 15
    for ours, own in zip(stored(), theirs, strict=True):
        for key in ("onset", "label_name", "channels"):
            assert ours[key] == own[key]
        np.testing.assert_allclose(ours["eeg"], own["eeg"], atol=1e-3)
