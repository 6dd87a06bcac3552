import json
import shutil
from pathlib import Path

import mne
import mne_bids
import numpy as np
import pytest

from mibuilder import InputError
from mibuilder.sources.bids.layout import sidecars_around
from tests.support.bids_datasets import (
    ONSETS,
    RATE,
    assert_planted,
    build,
    edit,
    flags,
    noted,
    planted_raw,
    record,
    set_keys,
    sidecar,
    stored,
    write_run,
)
from tests.support.recordings import CAP, CUES, write_edf

NUMBERS = {"1": "left_hand", "2": "right_hand"}


def write_table(path, *rows):
    Path(path).write_text("".join("\t".join(map(str, row)) + "\n" for row in rows), "utf-8")


def rows_of(path):
    return [line.split("\t") for line in path.read_text("utf-8-sig").splitlines()]


SAVED = {
    "utf-16": lambda text: text.encode("utf-16"),
    "code page and CRLF": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "commas": lambda text: text.replace("\t", ",").encode(),
    "semicolons and decimal commas": lambda t: t.replace("\t", ";").replace(".", ",").encode(),
    "title and empty rows": lambda text: ("My study\n\n" + text.replace("\n", "\n\t\n")).encode(),
    "capitals": lambda text: text.replace("µ", "u").upper().encode(),
}


@pytest.mark.parametrize("saved", SAVED.values(), ids=SAVED)
def test_tables_as_people_save_them_give_the_same_dataset(saved):
    raw = planted_raw()
    raw.info["bads"] = ["Fp1"]
    run = write_run(raw)
    build()
    expected = stored(), stored("manifest")
    for path in (sidecar(run, "events.tsv"), sidecar(run, "channels.tsv")):
        path.write_bytes(saved(path.read_text("utf-8-sig")))
    build()
    assert (stored(), stored("manifest")) == expected


def test_names_of_files_may_have_any_letter_case():
    run = write_run()
    for path in list(run.directory.iterdir()):
        path.rename(path.with_name(path.name.upper()))
    run.directory.rename(run.directory.with_name("EEG"))
    build()
    assert_planted(stored())
    assert flags() == set()


def test_the_table_replaces_the_files_markers_but_not_its_joins():
    run = write_run()
    write_edf(run.fpath, cues=[(1.0, "T2"), (10.0, "boundary"), (15.0, "BAD_old")])
    build()
    assert [row["onset"] for row in stored("trials")] == ONSETS
    assert [row["onset"] for row in stored("trials") if row["status"] != "kept"] == [9]


def test_a_join_in_the_table_counts_whichever_column_has_the_codes():
    events = sidecar(write_run(), "events.tsv")
    write_table(events, *rows_of(events), [10, "n/a", "n/a", "boundary", "n/a"])
    build()
    assert [row["onset"] for row in stored("trials") if row["status"] != "kept"] == [9]


def test_without_a_table_the_files_markers_serve_and_the_build_says_so():
    sidecar(write_run(), "events.tsv").unlink()
    build()
    assert_planted(stored())
    assert flags() == {"no_event_table"}


def test_codes_are_found_in_value_or_in_the_column_that_the_recipe_names():
    events = sidecar(write_run(), "events.tsv")
    build(labels=NUMBERS)
    assert_planted(stored())
    assert record()["recipe"]["source"]["events"] == {"code": "value"}
    write_table(events, ["onset", "duration", "hand"], *([t, "n/a", code] for t, code in CUES))
    with pytest.raises(InputError, match=r"events.tsv.*events: \{code: .*hand"):
        build()
    build(events={"code": "hand"})
    assert_planted(stored())


def test_one_column_serves_all_runs_since_a_code_may_mean_another_thing_elsewhere():
    first, second = (sidecar(write_run(run=number), "events.tsv") for number in (1, 2))
    header = ["onset", "duration", "trial_type", "value"]
    write_table(first, header, *([t, 4, code[1], 9] for t, code in CUES))
    write_table(second, header, *([t, 4, "response", 1] for t in ONSETS))
    build(labels=NUMBERS)
    assert_planted(stored())
    assert "'response' (6)" in noted("no_cues")[0]["detail"]


def test_a_cue_without_an_onset_is_reported_and_a_row_without_a_code_is_passed_over():
    events = sidecar(write_run(), "events.tsv")
    write_table(events, *rows_of(events), ["n/a", 4, "T1", 1, 0], [1, "n/a", "n/a", 7, 160])
    build()
    assert_planted(stored())
    assert "line 8 has no time" in noted("untimed_events")[0]["detail"]


@pytest.mark.parametrize("factor", [RATE, 1000])
def test_times_in_samples_or_milliseconds_are_not_taken_for_seconds(factor):
    events, header = sidecar(write_run(), "events.tsv"), ["onset", "duration", "trial_type"]
    write_table(events, header, [0, 4, "T1"], *([t * factor, 4, code] for t, code in CUES))
    with pytest.raises(InputError, match="onsets in seconds"):
        build()
    write_table(events, header, *([t, 4 * factor, code] for t, code in CUES))
    build()
    assert_planted(stored())
    assert flags() == {"implausible_duration"}
    build(task_seconds=4)
    assert flags() == set()


def test_times_that_were_divided_once_too_often_are_not_taken_for_seconds():
    events, header = sidecar(write_run(), "events.tsv"), ["onset", "duration", "trial_type"]
    write_table(events, header, *([t / RATE, 4, code] for t, code in CUES))
    with pytest.raises(InputError, match=r"all its cues lie in the first .* onsets in seconds"):
        build()


def test_the_nearest_table_is_inherited_as_mne_bids_finds_it_and_json_is_merged():
    general, own = write_run(), write_run(subject="02")
    sidecar(general, "events.tsv").rename("data/task-imagery_events.tsv")
    write_table("data/task-other_events.tsv", ["onset", "trial_type"], [1, "x"])
    edit(sidecar(own, "events.tsv"), "3.0\t4.0\tT1", "2.5\t4.0\tT1")
    Path("data/task-imagery_eeg.json").write_text('{"PowerLineFrequency": 60}')
    for run in (general, own):
        sidecar(run, "eeg.json").write_text('{"SamplingFrequency": 250}')
        tables = [path for path in sidecars_around(run.fpath) if "events" in path.name]
        assert tables == [run.find_matching_sidecar("events", ".tsv").absolute()]
    build()
    assert [row["onset"] for row in stored()] == [*ONSETS, 2.5, *ONSETS[1:]]
    assert record()["recipe"]["source"]["mains"] == 60
    assert len(noted("unexpected_rate")) == 2


def test_another_runs_table_or_an_old_copy_is_never_borrowed():
    events = sidecar(write_run(), "events.tsv")
    edit(events, "T1", "T2")
    shutil.copy(events, events.with_name("sub-01_task-imagery_old_events.tsv"))
    events.rename(events.with_name("sub-01_task-imagery_run-1_events.tsv"))
    build()
    assert_planted(stored())


def test_a_split_fif_file_is_one_recording():
    run = write_run()
    run.fpath.unlink()
    raw = planted_raw().set_annotations(None)
    raw.append([planted_raw(seed=seed).set_annotations(None) for seed in (1, 2, 3)])
    path = run.fpath.with_suffix(".fif")
    raw.save(path, split_size="1.5MB", split_naming="bids", verbose="error")
    assert len(list(run.directory.glob("*split*"))) > 1
    build()
    assert_planted(stored())
    assert len({row["recording"] for row in stored("manifest")}) == 1


def test_a_later_part_does_not_take_onsets_that_count_from_the_first():
    path = write_run().fpath
    shutil.copy(path, path.with_name("sub-01_task-imagery_split-02_eeg.edf"))
    path.rename(path.with_name("sub-01_task-imagery_split-01_eeg.edf"))
    build()
    assert_planted(stored())
    assert "split-02" in noted("split_events")[0]["recording"]


def test_a_bad_channel_is_never_stored_as_measured_by_the_default_cleaning():
    run = write_run()
    mne_bids.mark_channels(run, ch_names=["C4"], status="bad", verbose="error")
    table = sidecar(run, "channels.tsv")
    header, *rows = rows_of(table)
    write_table(table, header, *reversed(rows))
    build("clean-mi@1")
    for row in stored():
        measured = dict(zip(row["channels"], row["measured"], strict=True))
        assert (measured["C3"], measured["C4"]) == (True, False)


def test_the_table_says_which_channels_are_eeg_and_an_unknown_status_is_refused():
    table = sidecar(write_run(), "channels.tsv")
    edit(table, "Fp1\tEEG", "Fp1\tVEOG")
    edit(table, "Fp2\tEEG", "Fp2\tn/a")
    edit(table, "F7\tEEG", "F7\teeg.")
    build()
    assert stored()[0]["channels"] == CAP[1:]
    edit(table, "good", "noisy")
    with pytest.raises(InputError, match=r"channels.tsv, line 2: its status is 'noisy'"):
        build()


def test_numbered_channels_take_the_tables_names_by_their_order():
    raw = planted_raw()
    write_edf(write_run(raw).fpath, raw.get_data() * 1e6, channels=[f"Ch{i}" for i in range(19)])
    build()
    assert_planted(stored())
    assert flags() == {"renamed_by_sidecar"}


def test_a_table_that_names_another_electrode_than_the_file_is_refused():
    edit(sidecar(write_run(), "channels.tsv"), "C3\t", "FC3\t")
    with pytest.raises(InputError, match=r"only the recording has C3, and only .*tsv has FC3"):
        build()


@pytest.mark.parametrize(
    ("header", "listed", "flagged"),
    [("", "µV", {"unit_from_sidecar"}), ("V", "µV", {"unit_from_sidecar"}), ("uV", "V", set())],
)
def test_the_tables_unit_is_taken_only_where_it_alone_gives_eeg(header, listed, flagged):
    raw = planted_raw()
    run = write_run(raw)
    write_edf(run.fpath, raw.get_data() * 1e6, unit=header)
    rows = ([name, "EEG", listed] for name in CAP)
    write_table(sidecar(run, "channels.tsv"), ["name", "type", "units"], *rows)
    build()
    assert_planted(stored())
    assert flags() == flagged


def write_cap(turned, **coordinates):
    """Write numbered channels whose points are `turned(right, front, up)`."""
    montage = mne.channels.make_standard_montage("easycap-M1")
    points = montage.get_positions()["ch_pos"]
    names = [f"E{number}" for number in range(1, len(points) + 1)]
    run = write_run(planted_raw(names, burst_at=names[list(points).index("C3")]))
    rows = [[name, *turned(*point)] for name, point in zip(names, points.values(), strict=True)]
    write_table(run.directory / "sub-01_electrodes.tsv", ["name", "x", "y", "z"], *rows[::-1])
    (run.directory / "sub-01_coordsystem.json").write_text(json.dumps(coordinates))


LANDMARKS = {"NAS": [90, 0, 0], "LPA": [0, 80, 0], "RPA": [0, -80, 0]}


def as_eeglab(right, front, up):
    return 1000 * front, -1000 * right, 1000 * up


@pytest.mark.parametrize(
    ("turned", "coordinates"),
    [
        (lambda *point: point, {"EEGCoordinateSystem": "CapTrak"}),
        (as_eeglab, {"EEGCoordinateSystem": "CTF"}),
        (as_eeglab, {"EEGCoordinateSystem": "Other", "EEGCoordinateSystemDescription": "EEGLAB"}),
        (as_eeglab, {"EEGCoordinateSystem": "Other", "AnatomicalLandmarkCoordinates": LANDMARKS}),
    ],
)
def test_a_numbered_cap_is_named_by_its_positions_with_left_on_the_left(turned, coordinates):
    write_cap(turned, **coordinates)
    build(["trials", {"channels": {"template": ["C3", "Cz", "C4"]}}])
    assert_planted(stored())
    assert np.all([row["measured"] for row in stored()])


@pytest.mark.parametrize(
    ("system", "message"), [("ARS", "left cannot be told from right"), ("CapTrak", "face forward")]
)
def test_positions_in_an_unknown_or_mislabelled_system_are_not_used(system, message):
    write_cap(as_eeglab, EEGCoordinateSystem=system)
    with pytest.raises(InputError, match=message):
        build()


def test_standard_names_do_not_depend_on_the_table_of_positions():
    run = write_run()
    (run.directory / "sub-01_electrodes.tsv").write_bytes(b"\x01\x02")
    set_keys(sidecar(run, "eeg.json"), PowerLineFrequency="n/a")
    build()
    assert_planted(stored())
    assert flags() == set()


def test_a_numbered_cap_takes_montage_and_rename_as_with_files():
    names = [f"A{number}" for number in range(1, 33)]
    sites = mne.channels.make_standard_montage("biosemi32").ch_names
    write_run(planted_raw(names, burst_at=names[sites.index("C3")]))
    build(montage="biosemi32", rename={"A1": "EOG"})
    assert_planted(stored())
    assert stored()[0]["channels"] == sites[1:]
    with pytest.raises(InputError, match="Z9 matches no channel"):
        build(montage="biosemi32", rename={"Z9": "EOG"})


def test_a_bipolar_pair_does_not_become_the_electrode_that_the_table_calls_it():
    raw = planted_raw()
    write_edf(write_run(raw).fpath, raw.get_data() * 1e6, channels=["Fp1-F7", *CAP[1:]])
    build()
    assert stored()[0]["channels"] == CAP[1:]


def test_onsets_of_an_epoched_file_count_as_if_its_epochs_lay_end_to_end():
    raw = planted_raw()
    run = write_run(raw, format="EEGLAB")
    cues, ids = mne.events_from_annotations(raw, verbose="error")
    epochs = mne.Epochs(raw, cues, ids, -1, 4.5 - 1 / RATE, None, preload=True, verbose="error")
    epochs.set_annotations(None).export(run.fpath, overwrite=True, verbose="error")
    with pytest.raises(InputError, match="end to end"):
        build()
    rows = ([5.5 * i + 1, 4, code] for i, (_, code) in enumerate(CUES))
    write_table(sidecar(run, "events.tsv"), ["onset", "duration", "trial_type"], *rows)
    build()
    assert_planted([row | {"onset": t} for row, t in zip(stored(), ONSETS, strict=True)])


def test_tasks_without_tables_are_not_mixed_by_their_markers():
    for task in ("imagery", "movement"):
        sidecar(write_run(task=task), "events.tsv").unlink()
    with pytest.raises(InputError, match="several tasks"):
        build()
