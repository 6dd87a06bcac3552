"""Folders that were once read wrongly without a word, taken through `init` and `build`."""

import re
from pathlib import Path

import numpy as np
import pytest
import yaml

import mibuilder
from mibuilder.drafting.pattern.layout import infer_layout
from mibuilder.sources.local.dates import is_clock_time
from tests.support import headsets
from tests.support.bids_datasets import stored
from tests.support.recordings import CUES, noise, write_edf, write_recipe


def drafted(folder):
    message = str(mibuilder.init(folder / "recordings", folder / "draft.yaml"))
    return message, yaml.safe_load((folder / "draft.yaml").read_text(encoding="utf-8"))["source"]


def save(folder, name, lines):
    (path := folder / "recordings" / name).parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(lines) + "\n")


@pytest.mark.parametrize(
    "form",
    [
        "Left.2024-01-01 10_1{0}_42.99267{0}.csv",
        "right_170000000{0}.csv",
        "eeg_170000000{0}123.csv",
        "rest-2019-3-22-13-{0}-4{0}.csv",
        "recording_231102_17020{0}.csv",
        "left 10-1{0}-3{0}.csv",
        "BrainFlow-RAW_2023-11-02_16-27-02_4{0}.csv",
    ],
)
def test_clock_digits_are_no_subjects(form):
    layout = infer_layout([form.format(i) for i in range(6)], [])
    assert (layout.certainty, layout.patterns, layout.unmatched) == ("absent", ["{run}.csv"], [])


def test_a_recording_that_the_openbci_gui_saved_twice_is_taken_once(tmp_path):
    save(tmp_path, "S1/OpenBCI-RAW-a.txt", lines := headsets.openbci())
    rows = (line.split(", ")[:-1] for line in lines[5:])
    save(tmp_path, "S1/BrainFlow-RAW_0.csv", ("\t".join(f"{float(c):f}" for c in r) for r in rows))
    assert drafted(tmp_path)[1]["pattern"].endswith(".txt")

    rename = {f"EXG Channel {i}": site for i, site in enumerate(headsets.SITES)}
    source = {"pattern": "{subject}/{run}.*", "labels": headsets.LABELS, "rename": rename}
    recipe = write_recipe(tmp_path, [{"trials": {"duration": 3}}], source)
    summary = mibuilder.build(recipe, "out", workers=1)
    assert (summary.found, summary.kept) == (4, 4)
    assert "S1/BrainFlow-RAW_0.csv repeats S1/OpenBCI-RAW-a.txt" in str(summary)


def test_a_column_of_class_names_is_drafted_as_the_events(tmp_path):
    header, *rows = headsets.plain(header="time,C3,C4,Cz,Pz,Direction")
    held = np.repeat(["Left", "Rest", "Right"], 1500)
    save(tmp_path, "S1.csv", [header, *(r[:-1] + h for r, h in zip(rows, held, strict=True))])
    message, source = drafted(tmp_path)
    assert source["events"] == {"channel": "Direction"}
    assert "Left (1), Rest (1), Right (1)" in message


def test_hum_does_not_change_the_drafted_unit(tmp_path):
    hum = 3200 * np.sin(2 * np.pi * 50 * np.arange(40 * 250) / 250)
    write_edf(tmp_path / "recordings/S1.edf", noise(rate=250) + hum, rate=250, unit="")
    drafted(tmp_path)
    assert "# unit: uV " in (tmp_path / "draft.yaml").read_text(encoding="utf-8")


def test_every_event_is_a_trial_or_is_counted(tmp_path):
    tied = [(3.0, "left@@C3"), (3.0, "left@@C4"), *((onset, "left") for onset, _ in CUES[1:4])]
    others = [(27.0, "left."), (30.0, "lfet"), (1.0, "T0"), (2.0, "T0"), (33.0, "Ann Lee coughed")]
    write_edf(tmp_path / "recordings/S1/a.edf", cues=tied + others)
    recipe = write_recipe(tmp_path, source={"labels": {"left": "left_hand"}})
    summary = mibuilder.build(recipe, "out", workers=1)
    assert (summary.found, summary.kept) == (4, 4)
    assert "'left.' (1) is not 'left', 'lfet' (1) is not 'left'" in str(summary)
    assert "leaves out 5 events: 'T0' (2), 'left.' (1), 'lfet' (1), 1 more" in str(summary)


@pytest.mark.parametrize(
    "names",
    [
        [f"recording_{state} Eyes_{i}" for i, state in enumerate(["Closed", "Opened"] * 4)],
        ["data_bandpass", "data_test", "data_test2", "data_test2-cleaned", "data_training_ann1"],
    ],
)
def test_whole_names_that_begin_with_no_person_are_no_subjects(names):
    layout = infer_layout([f"{name}.csv" for name in names], [])
    assert (layout.certainty, layout.patterns, layout.unmatched) == ("absent", ["{run}.csv"], [])


@pytest.mark.parametrize("modes", [("actual", "imagery"), ("imagery",)])
def test_real_and_imagined_movements_under_one_label_are_pointed_out(tmp_path, modes):
    lines = headsets.plain()[:600]
    for number, folder in enumerate(f"{mode}_{hand}" for mode in modes for hand in ("LH", "RH")):
        save(tmp_path, f"{folder}/{number}.csv", [lines[0], *lines[1 + number :]])
    message = " ".join(drafted(tmp_path)[0].split())
    assert ("and real ones (actual_LH/0.csv)" in message) == (len(modes) == 2)


@pytest.mark.parametrize("held_out", [{"seed": 3}, {"test": ["992670"]}], ids=["share", "list"])
def test_a_recipe_that_takes_clock_digits_for_subjects_holds_out_only_whom_it_lists(
    tmp_path, held_out
):
    for i in range(6):
        path = tmp_path / f"recordings/Left.2024-01-01 10_1{i}_42.99267{i}.edf"
        write_edf(path, noise(seconds=2, seed=i), cues=())
    source = {"pattern": "{run}.{session}.{subject}.edf", "labels": None}
    recipe = write_recipe(tmp_path, [{"windows": {"duration": 1}}], source, splits=held_out)
    assert "digits of a clock time" in str(mibuilder.build(recipe, "out", workers=1, report=False))
    splits = {path.name for path in Path("out/data").iterdir()}
    assert splits == {"train", *held_out} - {"seed"}
    source["pattern"] = "*.{session}.*.edf"
    recipe = write_recipe(tmp_path, [{"windows": {"duration": 1}}], source, splits={})
    assert "clock" not in str(mibuilder.build(recipe, "one", workers=1, report=False))
    assert {row["subject"] for row in stored(folder="one")} == {"files-0"}
    assert [path.name for path in Path("one/data").iterdir()] == ["train"]


def test_a_class_that_another_field_matches_gets_the_advice_to_use_label(tmp_path):
    write_edf(tmp_path / "recordings/S1/left.edf", noise(seconds=5), cues=())
    source = {"labels": {"left": "left_hand"}}
    with pytest.raises(mibuilder.InputError, match=r"write {label} in place of {run}"):
        mibuilder.build(write_recipe(tmp_path, source=source), "out", workers=1)
    recipe = write_recipe(tmp_path, source=source | {"pattern": "{subject}/{label}.edf"})
    assert mibuilder.build(recipe, "out", workers=1, report=False).kept == 1


@pytest.mark.parametrize(
    ("path", "subject", "is_clock"),
    [
        ("a_2024-01-31_10-12-42.csv", "42", True),
        ("1700000000.npy", "1700000000", True),
        ("2024-01-31_10-12-42.csv", "2024-01-31", False),
        ("2024-01-31_1012.csv", "1012", False),
        ("2024-01-31_10-12-42_07.csv", "07", False),
    ],
)
def test_a_day_or_a_number_beside_it_may_be_a_subject(path, subject, is_clock):
    start = path.rindex(subject)
    assert is_clock_time(path, start, start + len(subject)) == is_clock


def test_a_table_of_features_is_no_recording(tmp_path):
    names = [f"CH{i}_{kind}" for kind in ("RMS", "DELTA_P", "entropy") for i in range(1, 5)]
    rows = [",".join(map(str, row)) for row in np.abs(noise(12, 2).T)]
    save(tmp_path, "ann.csv", [",".join(names), *rows])
    with pytest.raises(mibuilder.InputError, match="not features"):
        drafted(tmp_path)


@pytest.mark.parametrize("gains", [[0, 0, 0, 0], [0, 0, 12, 1]], ids=["flat", "flat and noisy"])
def test_a_draft_builds_though_many_channels_are_not_connected(tmp_path, gains):
    signal = noise(8, 10) * np.array([1, 1, 1, 1, *gains])[:, None]
    header = "time,Fp1,Fp2,C3,C4,P7,P8,O1,O2"
    rows = np.transpose([np.arange(1600) / 160, *signal])
    save(tmp_path, "S1.csv", [header, *(",".join(map(str, row)) for row in rows)])
    drafted(tmp_path)
    assert mibuilder.build(tmp_path / "draft.yaml", "out", workers=1, report=False).kept == 2


def write_triggers(path, seconds, pulses):
    line = np.zeros(160 * seconds)
    for start, stop, code in pulses:
        line[round(160 * start) : round(160 * stop)] = code
    signal = np.vstack([noise(3, seconds), line])
    write_edf(path, signal, channels=["C3", "Cz", "C4", "Trigger"], cues=())


def test_a_code_that_is_on_at_the_first_sample_is_a_dropped_trial_unless_the_file_is_one(tmp_path):
    write_triggers(tmp_path / "recordings/S1/run.edf", 30, [(0, 1, 1), (6, 10, 2), (14, 18, 1)])
    write_triggers(tmp_path / "recordings/S1/held.edf", 4, [(0, 4, 2)])
    write_triggers(tmp_path / "recordings/S1/pulse.edf", 4, [(0, 0.1, 1)])
    source = {"labels": {"1": "left_hand", "2": "right_hand"}}
    recipe = write_recipe(tmp_path, [{"trials": {"duration": 3}}], source)
    summary = mibuilder.build(recipe, "out", workers=1, report=False)
    assert (summary.found, summary.kept) == (5, 4)
    assert "doubtful_marker" in str(summary)
    assert {(row["run"], row["onset"], row["label_name"]) for row in stored()} == {
        ("held", 0, "right_hand"),
        ("pulse", 0, "left_hand"),
        ("run", 6, "right_hand"),
        ("run", 14, "left_hand"),
    }


def test_a_code_that_was_left_on_does_not_contradict_a_table(tmp_path):
    write_triggers(tmp_path / "recordings/S1/a.edf", 30, [(0, 1, 1)])
    save(tmp_path, "S1/a_events.csv", ["onset,code", "6,1", "14,1", "22,1"])
    source = {"labels": {"1": "left_hand"}}
    recipe = write_recipe(tmp_path, [{"trials": {"duration": 3}}], source)
    assert mibuilder.build(recipe, "out", workers=1, report=False).kept == 3


@pytest.mark.parametrize(
    ("columns", "first"), [("direction,trial", 0), ("direction,rep", 769), ("marker,trial", 0)]
)
def test_consecutive_trials_of_one_class_are_all_found(tmp_path, columns, first):
    header, *rows = headsets.plain(header=f"time,C3,C4,Cz,Pz,{columns}")
    classes = [1, 1, 0, 0, 0, 0]
    cells = (f"{first + classes[i // 750]},{i // 750}" for i in range(len(rows)))
    save(tmp_path, "S1.csv", [header, *(r[:-1] + c for r, c in zip(rows, cells, strict=True))])
    assert f"{first} (4), {first + 1} (2)" in drafted(tmp_path)[0]


def test_0_is_a_class_in_a_column_of_any_name(tmp_path):
    header, *rows = headsets.plain(header="time,C3,C4,Cz,Pz,side")
    held = np.repeat(["0", "1", "0"], 1500)
    save(tmp_path, "S1.csv", [header, *(r[:-1] + h for r, h in zip(rows, held, strict=True))])
    source = drafted(tmp_path)[1] | {"labels": {0: "left_hand", 1: "right_hand"}}
    recipe = write_recipe(tmp_path, [{"trials": {"duration": 3}}], source)
    mibuilder.build(recipe, "out", workers=1)
    cues = [(row["onset"], row["label_name"]) for row in stored("default")]
    assert cues == [(0, "left_hand"), (6, "right_hand"), (12, "left_hand")]


def test_the_accelerometer_of_an_old_openbci_file_does_not_suggest_a_unit(tmp_path):
    values = np.zeros((5000, 11))
    values[:, 0] = noise(1, 20, 250)[0]  # the other seven electrodes were not connected
    values[:, 8:] = noise(3, 20, 250).T / 1000
    rows = (f"{i % 256}, " + ", ".join(f"{v:.3f}" for v in row) for i, row in enumerate(values))
    save(tmp_path, "S1.txt", ["%OpenBCI Raw EEG Data", "%Sample Rate = 250.0 Hz", *rows])
    message = drafted(tmp_path)[0]
    assert "OpenBCI Cyton" in " ".join(message.split())
    assert "- unit:" not in message


def test_one_noisy_file_without_a_rate_suggests_no_unit_for_the_others(tmp_path):
    for name, gain in {"S1": 1, "S2": 1000}.items():
        rows = (",".join(f"{value:.2f}" for value in row) for row in gain * noise(3, 20, 250).T)
        save(tmp_path, f"{name}.csv", ["C3,Cz,C4", *rows])
    drafted(tmp_path)
    text = (tmp_path / "draft.yaml").read_text(encoding="utf-8")
    assert '"S2.csv": nV' in text
    assert "unit: nV" not in text


def test_p300_is_no_subject():
    layout = infer_layout([f"p300-speller/S{i}.mat" for i in range(1, 4)], [])
    assert layout.patterns == ["p300-speller/{subject}.mat"]


def save_trials(folder, names):
    lines = headsets.plain(header="time,C3,C4,Cz,Pz,x")[:600]
    for number, name in enumerate(names):
        rows = [lines[0], *lines[1 + number :]]
        save(folder, name, [row.rpartition(",")[0] for row in rows])


@pytest.mark.parametrize("classes", [("0", "1", "2"), ("kiri", "kanan", "diam")])
@pytest.mark.parametrize("form", ["{}/{}.csv", "S01/{}/{}.csv", "{}_{}.csv"])
def test_classes_with_unknown_names_are_asked_about_and_never_split(tmp_path, classes, form):
    save_trials(tmp_path, [form.format(name, i) for name in classes for i in range(2)])
    message, source = drafted(tmp_path)
    assert "classes?" in message
    text = (tmp_path / "draft.yaml").read_text(encoding="utf-8")
    assert yaml.safe_load(text)["splits"] == "none"
    source |= yaml.safe_load(re.search(r"(?m)^ *# (pattern: .*)", text)[1])
    source["labels"] = dict(zip(classes, ["left_hand", "right_hand", "rest"], strict=True))
    mibuilder.build(write_recipe(tmp_path, [{"trials": {"duration": 1}}], source), "out", workers=1)
    assert sorted(row["label_name"] for row in stored()) == sorted(2 * [*source["labels"].values()])


def test_marked_subjects_and_sessions_are_not_asked_about(tmp_path):
    save_trials(tmp_path, [f"S0{s}/day{d}/1.csv" for s in (1, 2, 3) for d in (1, 2)])
    assert "classes" not in drafted(tmp_path)[0]
