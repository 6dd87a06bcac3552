import json
import os
import re
import tempfile
import unicodedata
from datetime import date
from itertools import product
from pathlib import Path

import edfio
import jsonschema
import mne
import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

import mibuilder
from mibuilder.core.vocabulary.montage import TEMPLATES
from mibuilder.drafting.scan.recordings import MOST_OPENED
from mibuilder.pipeline.plan import make_plan
from mibuilder.recipe.loading import load_recipe
from tests.support import bids_datasets, headsets, xdf
from tests.support.bids_datasets import stored
from tests.support.bursts import BURST, assert_burst
from tests.support.commands import run
from tests.support.recordings import CAP, CUES, LABELS, noise, write_edf
from tests.support.windows import symlink

RECIPE = Path("recipe.yaml")
FEW = ["C3", "C4", "Cz", "Pz"]


def planted(name, channels=CAP, rate=160, cues=CUES, scale=1.0, **others):
    """Write a recording with a burst on its first channel after T1, and its second after T2."""
    signal = noise(len(channels), rate=rate, microvolts=4, seed=len(name))
    for onset, code in CUES:
        BURST.plant(signal[int(code == "T2")], rate, onset)
    return write_edf(Path("lab", name), signal * scale, rate, channels, cues, **others)


def write(name, lines):
    Path("lab", name).parent.mkdir(parents=True, exist_ok=True)
    Path("lab", name).write_text("\n".join(lines) + "\n", encoding="utf-8")


def draft(folder="lab"):
    """Return the message on one line, and the recipe as another parser reads it."""
    message = " ".join(str(mibuilder.init(folder)).split())
    return message, yaml.safe_load(RECIPE.read_text(encoding="utf-8"))


def complete(key, value=""):
    """Do what the comments ask: remove a line's # and write after its colon."""
    text = RECIPE.read_text(encoding="utf-8")
    text, count = re.subn(rf"(?m)^( *)# ( *{re.escape(key)}:)", rf"\1\2 {value}", text, count=1)
    assert count == 1
    RECIPE.write_text(text, encoding="utf-8")


def label(labels=LABELS):
    for code, name in labels.items():
        complete(json.dumps(code), name)


def build(*changes):
    mibuilder.build(RECIPE, "out", workers=1, report=False, set=changes)
    return stored()


def assert_trials(count, left="Fp1", right="Fp2"):
    rows = build("cleaning.align=none")
    assert len(rows) == count
    for row in rows:
        site = {"left_hand": left, "right_hand": right}[row["label_name"]]
        assert_burst(np.array(row["eeg"]), row["channels"].index(site), row["rate"])
    return rows


def test_the_draft_builds_windows_and_then_with_its_labels_trials():
    for subject, run_ in product("123", "12"):
        planted(f"S0{subject}/S0{subject}R0{run_}.edf")
    message, recipe = draft()
    assert "3 subjects, 3 sessions, 6 runs" in message
    assert "S01/S01R02.edf S01 0 02" in message
    assert "T1 (18), T2 (18)" in message
    assert "unlabelled windows" in message
    assert (recipe["source"]["path"], recipe["source"]["labels"]) == ("lab", None)
    jsonschema.validate(recipe, mibuilder.recipe_schema())
    assert "label_name" not in build()[0]
    assert set(bids_datasets.record()["configs"]["default"]) == {"train", "validation", "test"}
    label()
    assert_trials(36)
    assert len(build()) == 36


def test_a_code_that_is_uncommented_but_not_completed_is_refused():
    planted("S01.edf")
    draft()
    complete('"T1"')
    with pytest.raises(mibuilder.InputError, match=r"line \d+: .*labels.T1"):
        build()


def test_when_must_be_one_of_two_words():
    planted("S01.edf")
    draft()
    RECIPE.write_text(RECIPE.read_text().replace("when: unlabelled", "when: always"))
    with pytest.raises(mibuilder.InputError, match="`labelled` or `unlabelled`"):
        build()


@pytest.mark.parametrize("code", ["left_hand", "769", "no", "1.10", 'a": "b', "# x", "S  1", "é\\"])
def test_any_code_is_listed_without_a_meaning_and_survives(code):
    planted("S01.edf", FEW, cues=[(onset, code) for onset, own in CUES if own == "T1"])
    assert draft()[1]["source"]["labels"] is None
    complete(json.dumps(code, ensure_ascii=False), "left_hand")
    assert_trials(3, left="C3")


def test_names_from_files_cannot_add_a_key():
    attack = "x\nengine: reference\u2028curation: a\x85\x1b[2J\u202e"
    planted("S01/a.edf", [*FEW, 'a": b #'], cues=[(1, attack.replace("\n", "\r"))])
    Path(f"lab/S01/{attack}.edf").write_bytes(b"broken")
    message, recipe = draft()
    assert list(recipe) == ["name", "version", "source", "cleaning", "splits"]
    assert list(recipe["source"]) == ["name", "path", "pattern", "labels", "license"]
    assert (message + RECIPE.read_text(encoding="utf-8").replace("\n", "")).isprintable()
    assert len(load_recipe(RECIPE).sources) == 1


def test_the_headers_names_and_dates_stay_out():
    file = edfio.read_edf(path := planted("S01.edf", cues=[(1, "seen on 2019-05-17"), *CUES]))
    file.patient = edfio.Patient(name="Jane_Roe", birthdate=date(1984, 2, 3))
    file.recording = edfio.Recording(startdate=date(2019, 5, 17))
    path.write_bytes(file.to_bytes())
    message, _ = draft()
    assert not re.search(
        f"Roe|1984|2019|{re.escape(str(Path.cwd()))}", message + RECIPE.read_text()
    )


@pytest.mark.parametrize(
    ("channels", "rate", "shape"),
    [(FEW, 128, (4, 512)), (TEMPLATES["mi45"][1:], 160, (45, 1000)), (["Cz"], 50, (1, 200))],
)
def test_the_cleaning_suits_the_cap_and_the_rate(channels, rate, shape):
    write_edf(Path("lab/S01.edf"), rate=rate, channels=channels)
    draft()
    assert np.shape(build()[0]["eeg"]) == shape
    label()
    assert np.shape(build()[0]["eeg"]) == shape


def test_a_small_cap_among_large_ones_is_not_interpolated_to_their_size():
    for name, channels in [("S01", CAP), ("S02", CAP), ("S03", FEW)]:
        planted(f"{name}.edf", channels, rate=200 if name == "S02" else 160)
    draft()
    row = next(row for row in build() if row["subject"].endswith("S03"))
    assert np.array(row["eeg"]).any(axis=1).sum() == sum(row["measured"]) == len(FEW)


def test_trials_fit_the_task_and_windows_the_recordings():
    signals = [
        edfio.EdfSignal(x, 160, label=name, physical_dimension="uV")
        for name, x in zip(FEW, noise(4, 3), strict=True)
    ]
    Path("lab").mkdir()
    edfio.Edf(signals, annotations=[edfio.EdfAnnotation(0.5, 1.99, "T1")]).write("lab/S01.edf")
    draft()
    assert np.shape(build()[0]["eeg"]) == (4, 3 * 160)
    label({"T1": "feet"})
    assert np.shape(build()[0]["eeg"]) == (4, 2 * 160)


def test_trials_fit_into_the_epochs_of_a_file_that_is_already_cut():
    events = np.array([[400 * i, 0, 1 + i % 2] for i in range(1, 7)])
    info = mne.create_info(FEW, 100, "eeg")
    values = noise(4, 18, 100).reshape(4, 6, 300).swapaxes(0, 1) * 1e-6
    Path("lab").mkdir()
    epochs = mne.EpochsArray(values, info, events, -1, {"a": 1, "b": 2}, verbose="error")
    epochs.export("lab/S01.set", verbose="error")
    draft()
    assert build()
    label({"a": "hands", "b": "feet"})
    assert np.shape([row["eeg"] for row in build()]) == (6, 4, 200)


def test_unknown_channels_and_a_wrong_unit_are_asked_for_at_once_and_never_set():
    planted("S01.edf", [f"Ch {i}" for i in range(4)], unit="V")
    message, recipe = draft()
    assert re.search(r"Needed first: - rename: .*Ch 0.* - unit: .*e\+06 µV", message)
    assert not {"rename", "unit"} & set(recipe["source"])
    for key, value in [
        ("rename", ""),
        ("unit", ""),
        *zip((f'"Ch {i}"' for i in range(4)), FEW, strict=True),
    ]:
        complete(key, value)
    label()
    assert_trials(6, "C3", "C4")


def test_a_unit_is_offered_only_for_the_files_that_need_it():
    planted("S01.edf", FEW)
    planted("S02.edf", FEW, scale=1e-6)
    draft()
    complete("unit")
    complete('"S02.edf"')
    label()
    assert_trials(12, "C3", "C4")


def test_clutter_is_left_alone_and_broken_recordings_are_named():
    planted("S01/run1.edf")
    planted("S02/run1.EDF")
    for name in ["S02/run2.edf", "S01/._run1.edf", "notes.txt", "S01/run1-ica.fif"]:
        write(name, ["not a recording"])
    write("participants.csv", ["id,age", "S01,30"])
    for name in ["build.json", "README.md", "data/x.edf"]:
        write(f"clean-mi/lab/{name}", ["{}"])
    symlink(Path("lab/S02/run3.edf"), "nowhere")
    before = sorted(Path("lab").rglob("*"))
    message, recipe = draft()
    assert recipe["source"]["pattern"] == "{subject}/{run}.edf"
    assert re.search(r"2 broken recordings.* S02/run2.edf: .* S02/run3.edf: ", message)
    assert sorted(Path("lab").rglob("*")) == before


def test_an_export_is_not_read_beside_its_original_but_another_recording_is():
    for name in ("S01", "S02"):
        raw = mne.io.read_raw(planted(f"{name}.edf", FEW), preload=True, verbose="error")
        raw.crop(0, None if name == "S01" else 30).save(f"lab/{name}.fif", verbose="error")
    planted("S03.edf", FEW)
    message, _ = draft()
    assert "copies in another format: S01.fif." in message
    assert {"S01.edf", "S02.edf", "S02.fif", "S03.edf"} <= {row["recording"] for row in build()}


def test_labels_reach_every_source_and_a_person_stays_in_one_split():
    for name in ["S01/a.edf", "S01/day2/a.edf", "S02/a.edf", "S03/a.edf", "S03/day2/a.edf"]:
        planted(name, FEW)
    message, recipe = draft()
    assert len(recipe["sources"]) == 2
    assert "more than one source reads S01, S03" in message
    label()
    assert_trials(30, "C3", "C4")
    assert len({(row["subject"][-3:], row["split"]) for row in stored("trials")}) == 3


def test_names_that_may_be_one_person_are_not_held_out():
    for name in ["S01", "S02", "S02_retest", "S03", "S04", "S05"]:
        planted(f"{name}.edf", FEW)
    assert "S02, S02_retest may be one person" in draft()[0]
    build()
    assert {row["split"] for row in stored("trials") if "S02" in row["subject"]} == {"train"}


@pytest.mark.parametrize("ending", ["_events.csv", "_log.csv"])
def test_events_are_found_in_tables_beside_the_recordings(ending):
    for name in ("ann", "bob"):
        planted(f"{name}.edf", FEW, cues=[])
        write(name + ending, ["onset;duration;label", *(f"{at:g};4;{code}" for at, code in CUES)])
    assert "T1 (6), T2 (6)" in draft()[0]
    label()
    assert_trials(12, "C3", "C4")


@pytest.mark.parametrize("form", ["events/{}_eeg.csv", "log-{}_eeg.csv", "{}_markers.csv"])
def test_tables_are_found_by_any_name_that_holds_the_recordings(form):
    planted("S01/run1_eeg.edf", FEW, cues=[])
    rows = [f"{at:g},cue,{code}" for at, code in CUES]
    write("S01/" + form.format("run1"), ["onset,trial_type,label", *rows])
    assert "T1 (3), T2 (3)" in draft()[0]
    label()
    assert_trials(6, "C3", "C4")


@pytest.mark.parametrize("name", ["S01_events.csv", "S01_log.csv"])
def test_events_are_counted_while_the_unit_of_their_times_is_asked_for(name):
    planted("S01.edf", FEW, cues=[])
    write(name, ["onset,label", *(f"{1000 * at:.0f},{code}" for at, code in CUES)])
    message, _ = draft()
    assert "T1 (3), T2 (3)" in message
    assert "`unit: milliseconds`" in message
    label()
    complete("unit")
    assert_trials(6, "C3", "C4")


def test_the_column_of_a_bids_table_that_tells_events_apart_is_listed():
    events = bids_datasets.sidecar(bids_datasets.write_run(), "events.tsv")
    rows = [f"{at:g}\t4\tcue\t{code}\n" for at, code in CUES]
    events.write_text("".join(["onset\tduration\ttrial_type\tside\n", *rows]))
    message, recipe = draft("data")
    assert "T1 (3), T2 (3)" in message
    assert "license" not in recipe["source"]
    label()
    assert [row["label_name"] for row in build()] == [LABELS[code] for _, code in CUES]


def test_headset_tables_are_told_from_other_tables():
    for name in ["alice_day1_left", "alice_day2_left", "bob_day1_left"]:
        write(f"{name}.csv", headsets.muse_lsl())
    write("alice_day1_left_events.csv", ["onset,label"])
    write("scores.csv", ["name,score", "alice,3"])
    message, _ = draft()
    assert "2 subjects, 3 sessions, 3 runs" in message
    assert "is a guess" in message
    label(headsets.LABELS)
    assert_trials(12, "TP9", "AF7")


def test_a_rate_is_asked_for_and_the_rest_is_drafted_without_it():
    write("S01.csv", [line.partition(",")[2] for line in headsets.plain(rate=200)])
    message, recipe = draft()
    assert "Needed first: - rate:" in message
    assert "Sampled at" not in message
    assert "rate" not in recipe["source"]
    complete("rate", "200")
    label(headsets.LABELS)
    assert_trials(4, "C3", "C4")


def test_each_stream_is_offered_and_none_shapes_the_cleaning():
    signal, _ = headsets.session(200)
    stamps, cap = 100 + np.arange(len(signal)) / 200, TEMPLATES["mi45"]
    streams = [
        xdf.Stream("Big", stamps, noise(45, 18, 200).T, 200, channels=xdf.described(cap)),
        xdf.Stream("Small: 2", stamps, signal, 200, channels=xdf.described(FEW)),
        xdf.markers([100 + at for at in headsets.CUES], headsets.CUES.values()),
    ]
    xdf.write_xdf(Path("lab/S01.xdf"), streams)
    assert "Needed first: - stream:" in draft()[0]
    RECIPE.write_text(RECIPE.read_text().replace('# stream: "Small', 'stream: "Small'))
    label(headsets.LABELS)
    assert assert_trials(4, "C3", "C4")[0]["channels"] == FEW


@pytest.mark.parametrize("folder", ["data", "."])
def test_a_bids_root_gets_the_bids_source(folder):
    bids_datasets.write_run()
    bids_datasets.write_run(bids_datasets.planted_raw().set_annotations(None), task="rest")
    message, recipe = draft(folder)
    assert (recipe["source"]["name"], recipe["source"]["path"]) == ("bids", "data")
    assert "imagery (1), rest (1)" in message
    assert len({row["run"] for row in build()}) == 2
    label()
    assert [row["label_name"] for row in build()] == [LABELS[code] for _, code in CUES]


def test_a_large_folder_is_sampled_from_end_to_end():
    Path("lab").mkdir()
    for subject, run_ in product(range(100), range(4)):
        own = Path(f"{subject // 90}{run_}.edf")
        if not own.exists():
            write_edf(own, noise(1, 2), channels=["Cz"], cues=[(0, own.stem)])
        os.link(own, f"lab/S{subject:03}_{run_}.edf")
    steps = []
    message = str(mibuilder.init("lab", progress=lambda *step: steps.append(step)))
    assert f"{MOST_OPENED} of the 400 recordings were opened" in message
    assert steps[-1] == ("Opening", MOST_OPENED, MOST_OPENED)
    assert all(f'"{a}{b}":' in RECIPE.read_text() for a, b in product("01", "0123"))


def test_a_recipe_among_the_recordings_does_not_match_itself():
    mne.io.read_raw(planted("S01.edf", FEW), verbose="error").save("lab/S02.fif", verbose="error")
    recipe = mibuilder.init("lab", "lab/recipe.yaml").path
    units = make_plan(load_recipe(recipe), Path()).units
    assert sorted(file for unit in units for file in unit.paths) == ["S01.edf", "S02.fif"]


def test_the_path_is_relative_to_the_recipe():
    planted("S01.edf", FEW)
    Path("lab").rename("~é b")
    Path("recipes").mkdir()
    for out in ("recipes/a.yaml", "b.yaml"):
        path = mibuilder.init(Path("~é b").absolute(), out).path
        assert str(Path.cwd()) not in path.read_text(encoding="utf-8")
        assert load_recipe(path).sources[0].item.path.samefile("~é b")


@pytest.mark.parametrize(
    ("folder", "out", "problem"),
    [
        ("nowhere", "a.yaml", "nowhere does not exist"),
        ("lab/S01.edf", "a.yaml", "is a file"),
        (
            "other",
            "a.yaml",
            r"no recordings. Its files: 2 .mat, 1 .zip.* supported formats are .edf",
        ),
        ("lab", "other/a.mat", "never overwrites"),
        ("lab", "other", "is a folder"),
        ("lab", "nowhere/a.yaml", "cannot be written"),
        ("lab", "x" * 300, "cannot be written"),
    ],
)
def test_bad_input_gets_one_message_and_changes_nothing(folder, out, problem):
    planted("S01.edf", FEW)
    Path("other").mkdir()
    for name in ("a.mat", "b.mat", "c.zip"):
        Path("other", name).write_text("mine")
    before = sorted(Path().rglob("*"))
    with pytest.raises(mibuilder.InputError, match=problem):
        mibuilder.init(folder, out)
    assert sorted(Path().rglob("*")) == before
    assert Path("other/a.mat").read_text() == "mine"


def test_the_command_prints_the_message_and_refuses_to_run_twice():
    planted("S01.edf", FEW)
    first, second = run("init", "lab"), run("init", "lab")
    assert (first.returncode, second.returncode) == (0, 2)
    assert "mibuilder build recipe.yaml" in first.stdout


_PEOPLE = [
    ["S001", "S002", "S017"],
    ["sub-01", "sub-02", "sub-x3"],
    ["Subject 1", "Subject 2", "Subject 10"],
    ["alice", "bob", unicodedata.normalize("NFD", "zoë")],
    ["Anna Müller", "Bo Li", "José"],
]


@given(
    people=st.sampled_from(_PEOPLE),
    count=st.integers(1, 3),
    above=st.sampled_from(["", "raw/", "{2021} é.x/", "patients/"]),
    joints=st.tuples(*[st.sampled_from(["/", "_", " - ", "."])] * 2),
    sessions=st.sampled_from([[], ["ses-1", "ses-2"], ["day 1", "day 10"], ["2021-03-04"]]),
    runs=st.sampled_from([["run1", "run2", "run10"], ["left", "right"], ["rest", "eyes_open_2"]]),
    suffixes=st.sampled_from([[".edf"], [".edf", ".EDF"], [".bdf", ".edf"], [".set", ".gdf"]]),
    clutter=st.sampled_from([".txt", "_events.csv", ".png"]),
)
def test_a_generated_layout_is_matched_whole_and_by_person(
    people, count, above, joints, sessions, runs, suffixes, clutter
):
    middles = [joints[1] + session for session in sessions] or [""]
    truth = {}
    with tempfile.TemporaryDirectory() as scratch:
        for i, (person, middle, run_) in enumerate(product(people[:count], middles, runs)):
            stem = f"{above}{person}{middle}{joints[0]}{run_}"
            truth[stem + suffixes[i % len(suffixes)]] = person
            Path(scratch, "lab", stem).parent.mkdir(parents=True, exist_ok=True)
            for ending in (suffixes[i % len(suffixes)], clutter):
                Path(scratch, "lab", stem + ending).touch()
        recipe = mibuilder.init(Path(scratch, "lab"), Path(scratch, "r.yaml")).path
        units = make_plan(load_recipe(recipe), Path(scratch)).units
    entries = [entry for unit in units for entry in unit.entries]
    assert sorted(entry.files[0] for entry in entries) == sorted(truth)
    pairs = {(truth[entry.files[0]], entry.subject) for entry in entries}
    assert len(pairs) == len({subject for _, subject in pairs}) == count


@pytest.mark.parametrize(
    ("folder", "pattern", "mains"),
    [("eegmmidb", "{subject}/{subject}R{run}.edf", 60), ("eegmat", "{subject}_{run}.edf", 50)],
)
def test_real_folders_get_their_pattern_and_mains(real_data, folder, pattern, mains):
    source = draft(real_data / folder)[1]["source"]
    assert (source["pattern"], source["mains"]) == (pattern, mains)


def test_a_labelled_draft_of_a_full_cap_is_the_released_cleaning():
    planted("S01.edf", TEMPLATES["mi45"])
    draft()
    label()
    released = load_recipe(RECIPE, overrides=["cleaning=clean-mi@1"])
    assert load_recipe(RECIPE).resolved() == released.resolved()
