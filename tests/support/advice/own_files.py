"""Scenarios for the messages about a lab's own files. Names from the files need quotes in YAML."""

from pathlib import Path

import mne
import numpy as np

from tests.support.advice.user import CUES, NAMES, RATE, SWAPPED, planted, scenario, write
from tests.support.advice.user import write_table as table
from tests.support.amplifier import as_recorded
from tests.support.bids_datasets import edit, sidecar, write_run
from tests.support.recordings import LABELS
from tests.support.windows import symlink
from tests.support.xdf import Stream, described, markers, write_xdf

WRONG = [(onset, SWAPPED[code]) for onset, code in CUES]
BOTH = [(onset, SWAPPED[code], code) for onset, code in CUES]
CAP = [*NAMES, "F3", "Fz", "F4", "T7", "T8", "P3", "Pz", "P4"]
NUMBERED = {"1": "left_hand", "2": "right_hand"}


def raw_of(signal=None, names=NAMES, cues=CUES, kinds="eeg"):
    signal = planted() if signal is None else signal
    raw = mne.io.RawArray(signal * 1e-6, mne.create_info(names, RATE, kinds), verbose="error")
    return raw.set_annotations(mne.Annotations([t for t, _ in cues], 3, [c for _, c in cues]))


def save_fif(user, raw):
    Path("a/S1").mkdir(parents=True)
    raw.save("a/S1/run_raw.fif", verbose="error")
    user.set(pattern="{subject}/{run}_raw.fif")


def with_pulses(user, name, kind, cues):
    """Write a file whose extra channel marks the true cues, beside these annotations."""
    pulses = np.zeros((1, 16 * RATE))
    for onset, code in CUES:
        pulses[0, round(onset * RATE) :][:8] = int(code[1]) * 1e6
    signal = np.vstack([planted(), pulses])
    save_fif(user, raw_of(signal, [*NAMES, name], cues, [*["eeg"] * 3, kind]))
    user.set(labels=NUMBERED)


def eeg_stream(name="Amp", start=100.0, rate=RATE, signal=None):
    signal = planted() if signal is None else signal
    stamps = start + np.arange(signal.shape[1]) / RATE
    return Stream(name, stamps, signal.T, rate, channels=described(NAMES))


def save_xdf(user, *streams, cues=CUES):
    marks = [markers([100 + t for t, _ in cues], [code for _, code in cues])] if cues else []
    write_xdf(Path("a/S1/run.xdf"), [*streams, *marks])
    user.set(pattern="{subject}/{run}.xdf")


def save_bids(user, raw=None, **entities):
    user.source.pop("pattern", None)
    user.set(name="bids")
    return write_run(raw or raw_of(), "BrainVision", "a", subject="S1", **entities)


def mend(user, holding="", **truth):
    user.follow(user.complaint(), holding)
    user.assert_planted(**truth)


# Units


@scenario("sources/amplitudes.py: add `unit: {}` to the source")
def a_wrong_unit_in_the_header(user):
    write(unit="V")
    mend(user, "unit: uV", signal=planted())


@scenario("sources/amplitudes.py: `unit: {{}}`")
def a_wrong_unit_in_one_file(user):
    write(name="a/S1/run #1.edf", unit="V")
    write(planted() / 1000, "a/S2/run #1.edf", unit="mV")
    mend(user, "S1", subjects=["S1", "S2"], signal=planted())


@scenario("sources/amplitudes.py: write `unit: {}`, or")
def a_wrong_unit_in_the_recipe(user):
    write(unit="V")
    user.set(unit="mV")
    mend(user, "unit: uV", signal=planted())


@scenario("sources/amplitudes.py: `unit: {{}}`")
def a_unit_in_the_recipe_that_is_wrong_for_one_file(user):
    write(unit="V")
    write(planted() / 1000, "a/S2/run.edf", unit="mV")
    user.set(unit="uV")
    mend(user, "S2", subjects=["S1", "S2"], signal=planted())


@scenario("sources/amplitudes.py: `unit: {{}}`")
def a_wrong_unit_in_one_channel(user):
    in_file = planted(channels=len(CAP))
    in_file[0] /= 1000
    write(in_file, channels=CAP)
    mend(user, signal=planted(channels=len(CAP)))


@scenario("sources/amplitudes.py: as in `unit: 0.02235 uV`")
def an_amplifiers_counts(user):
    write(planted() / 0.01)
    user.follow(user.complaint().replace("0.02235", "0.01"), "0.01")
    user.assert_planted(signal=planted())


def disputed_unit(user, channels):
    """The table rightly lists these channels in mV, and the header's µV are plausible too."""
    true = planted()
    true[channels] = np.random.default_rng(0).normal(0, 400, (len(channels), true.shape[1]))
    in_file = true.copy()
    in_file[channels] /= 1000
    listing = sidecar(save_bids(user, raw_of(in_file)), "channels.tsv")
    rows = (f"{name}\tEEG\t{'mV' if i in channels else 'uV'}\n" for i, name in enumerate(NAMES))
    listing.write_text("name\ttype\tunits\n" + "".join(rows), encoding="utf-8")
    user.follow(user.complaint())
    np.testing.assert_allclose(user.rows()[0]["eeg"], true[:, 2 * RATE :][:, :400], atol=0.1)


@scenario("sources/bids/channels.py: If that is wrong, add `unit: {}`")
def bids_lists_another_unit(user):
    disputed_unit(user, [0, 1, 2])


@scenario("sources/bids/channels.py: If that is wrong, add `unit: {}`")
def bids_lists_another_unit_for_one_channel(user):
    disputed_unit(user, [1])


# Events


@scenario("sources/events/selection.py: add `events: {channel: {}}`")
def classes_in_a_column_of_any_name(user):
    signal = planted()
    held = [""] * signal.shape[1]
    for onset, code in CUES:
        held[round(onset * RATE) : round((onset + 2) * RATE)] = [code] * 2 * RATE
    rows = (",".join(map(str, [i / RATE, *x, held[i]])) for i, x in enumerate(signal.T))
    Path("a/S1").mkdir(parents=True, exist_ok=True)
    Path("a/S1/run.csv").write_text("\n".join([",".join(["time", *NAMES, "Direction"]), *rows, ""]))
    user.set(pattern="{subject}/{run}.csv")
    mend(user)


@scenario("sources/events/selection.py: `events: table` confirms this")
def a_table_that_the_recipe_does_not_name(user):
    write(cues=[])
    table("onset,code", CUES)
    mend(user)
    assert "events_from_table" not in user.build()


@scenario("sources/events/selection.py: Choose with `events: {}` or `events: {}`")
def a_table_against_the_annotations(user):
    write(cues=WRONG)
    table("onset,code", CUES)
    mend(user, "table")


@scenario("sources/events/selection.py: Choose with `events: {}` or `events: {}`")
def annotations_against_the_triggers(user):
    with_pulses(user, "STI 014", "stim", [(onset - 0.1, code[1]) for onset, code in CUES])
    mend(user, "triggers")


def two_tables(user, wrong, right):
    for subject, cues in (("S1", WRONG), ("S2", CUES)):
        write(name=f"a/{subject}/{subject}.edf", cues=[])
        table("onset,code", cues, f"a/{subject}/{subject}{wrong}")
        table("onset,code", CUES, f"a/{subject}/{subject}{right}")
    mend(user, right, subjects=["S1", "S2"])


@scenario("sources/events/selection.py: `{}: {}`")
def two_tables_that_disagree(user):
    two_tables(user, "_events.csv", "-events.txt")


@scenario("sources/events/selection.py: `{}: {}`")
def two_tables_that_a_wildcard_finds(user):
    user.source["events"] = {"table": "'{stem}_*.csv'", "unit": "seconds"}
    two_tables(user, "_a.csv", "_b.csv")


@scenario("sources/events/settings.py: `events: {channel: {}}`")
def a_channels_name_in_place_of_a_place(user):
    with_pulses(user, "Aux #1", "stim", [])
    user.set(events="Aux #1")
    mend(user)


@scenario("sources/events/table.py: `code: {}`")
def codes_in_an_oddly_named_column(user):
    write(cues=[])
    table("onset,side #2", CUES)
    mend(user)


@scenario("sources/events/selection.py: move the table's name there: `table: {}`")
def a_key_under_events_that_names_a_table(user):
    write(cues=[])
    table("onset,side", CUES, "a/S1/run_log.csv")
    user.set(events="{stem}_log.csv")
    message = user.complaint()
    user.follow(message, "code")
    user.follow(message, "table")
    user.assert_planted()


@scenario("sources/events/table.py: may both be meant")
def two_columns_of_codes(user):
    write(cues=[])
    table("onset,code,label", BOTH)
    mend(user, "label")


@scenario("sources/events/table.py: add `{}: NUMBER`")
def a_table_without_a_header(user):
    write(cues=[])
    table("", CUES)
    user.source["events"] = {"code": "2"}
    user.follow(user.complaint().replace("NUMBER", "1"))
    user.assert_planted()


@scenario("sources/events/times.py: `unit: {}`")
def times_in_samples(user):
    write(cues=[])
    table("onset,code", [(round(onset * RATE), code) for onset, code in CUES])
    mend(user, "samples")


@scenario("sources/events/times.py: or `unit: clock` under")
def times_on_a_clock_that_starts_near_zero(user):
    save_xdf(user, eeg_stream(start=1.0), cues=[])
    table("onset,code", [(onset + 1, code) for onset, code in CUES])
    mend(user, "clock")


@scenario("sources/events/table.py: the file holds, add `unit: {}`")
def a_table_beside_a_cropped_file(user):
    longer = np.hstack([planted(seed=1)[:, :RATE], planted()])
    save_fif(user, raw_of(longer, cues=[]).crop(1))
    table("onset,code", CUES)
    mend(user)


@scenario("sources/bids/events.py: `events: {code: {}}`")
def bids_has_the_codes_in_another_column(user):
    events = sidecar(save_bids(user), "events.tsv")
    rows = (f"{onset}\t3\tcue\t{code}\n" for onset, code in CUES)
    events.write_text("onset\tduration\ttrial_type\thand [l, r]\n" + "".join(rows), "utf-8")
    mend(user)


@scenario("sources/bids/events.py: Add `events: {code: COLUMN}`")
def bids_lacks_the_usual_columns(user):
    edit(sidecar(save_bids(user), "events.tsv"), "trial_type", "hand")
    user.set(events={"code": "side"})
    message = user.complaint()
    assert "hand" in message
    user.follow(message.replace("COLUMN", "hand"))
    user.assert_planted()


@scenario("sources/bids/events.py: Add `task: {}`, or `task: [{}]`")
def bids_has_the_codes_in_two_tasks(user):
    save_bids(user, raw_of(planted(seed=1)), task="010")
    save_bids(user, task="020")
    message = user.complaint()
    mend(user, "task: 020", signal=planted())
    user.follow(message, "[")
    assert len(user.rows()) == 2 * len(CUES)


# Labels


@scenario("sources/local/settings.py: If it is a class of your own, add `new_labels: [{}]`")
def a_class_that_looks_misspelt(user):
    write()
    user.set(labels=(labels := LABELS | {"T1": "left_hand, 2"}))
    mend(user, labels=labels)


@scenario("sources/local/settings.py: for a class of that name, add `new_labels: [{}]`")
def a_class_named_none(user):
    write()
    user.set(labels=(labels := LABELS | {"T1": "none"}))
    mend(user, labels=labels)


# Channels


def write_biosemi():
    """BioSemi's cap of 16 has C3, Cz and C4 at A7, A8 and A9."""
    labels = [f"A{n}" for n in (7, 8, 9, *range(1, 7), *range(10, 17))]
    write(channels=labels)


@scenario("sources/channels/selection.py: `montage: {}`")
def numbered_channels(user):
    write_biosemi()
    mend(user, "biosemi16", signal=planted(channels=16))


@scenario("sources/channels/caps.py: `montage: {}`")
def another_cap(user):
    write_biosemi()
    user.set(montage="biosemi64")
    mend(user, "biosemi16", signal=planted(channels=16))


@scenario("sources/channels/selection.py: `rename: {{}: {}}`")
def a_channel_of_unknown_name(user):
    write(channels=["Ch #1", *CAP[1:], *(f"Ch #{n}" for n in range(2, 13))])
    user.follow(user.complaint().replace("NAME", "C3"))
    user.assert_planted(signal=planted(channels=22))


@scenario("sources/local/settings.py: The channel's name in the file goes first")
def a_rename_the_wrong_way_round(user):
    write(channels=["C5", "Cz", "C4"])
    user.set(rename={"C3": "C5"})
    user.source["rename"], message = {}, user.complaint()
    user.follow(message, keys=user.source["rename"])
    user.assert_planted(signal=planted())


# Rates and streams


@scenario("formats/xdf/streams.py: `stream: {}`")
def two_eeg_streams(user):
    save_xdf(user, eeg_stream('Amp "A" #1'), eeg_stream("Amp B", signal=planted(seed=1)))
    mend(user, signal=planted())


@scenario("formats/timing/rates.py: add `rate: {}` to the source")
def a_stated_rate_against_the_time_stamps(user):
    save_xdf(user, eeg_stream(rate=128))
    mend(user, signal=planted())


# Mains hum


def remove_hum(user, *steps):
    user.clean(*steps, {"bandpass": {"low": 1}})
    write(as_recorded(planted(), RATE, 50, offset=0, drift=0))
    user.follow(user.complaint(about_source=False), "--set")
    user.assert_planted()
    assert max(np.abs(row["eeg"]).max() for row in user.rows()) < 2 * np.abs(planted()).max()


@scenario("pipeline/worker/stored_hum.py: `--set cleaning.notch={}`")
def hum_at_the_stated_frequency(user):
    user.set(mains=50)
    user.other["mains"] = "60"
    remove_hum(user)


@scenario("pipeline/worker/stored_hum.py: `--set cleaning.notch.frequency={}`")
def hum_at_no_stated_frequency(user):
    remove_hum(user)


@scenario("steps/notch.py: `--set cleaning.notch.frequency=50`")
def a_notch_without_a_frequency(user):
    remove_hum(user, "notch")


# Missing files


def one_subject_is_not_fetched(user, subjects):
    for subject in subjects:
        write(name=f"a/{subject}/run.edf")
    Path("a/S3").mkdir()
    symlink(Path("a/S3/run.edf"), "absent")
    user.follow(user.complaint(user.build(), about_source=False))
    user.assert_planted(subjects)


@scenario(
    "pipeline/plan.py: build with `--subjects {}`",
    "pipeline/plan.py: build with `--set {}.subjects={}`",
)
def a_missing_file_among_numbered_subjects(user):
    one_subject_is_not_fetched(user, ["S2", "S4", "S5"])


@scenario(
    "pipeline/plan.py: build with `--subjects {}`",
    "pipeline/plan.py: build with `--set {}.subjects={}`",
)
def a_missing_file_among_many_named_subjects(user):
    one_subject_is_not_fetched(user, [f"{letter}(x)" for letter in "abcdefghijklm"])


# Arrays


def save_arrays(user, **variables):
    Path("a/S1").mkdir(parents=True)
    np.savez("a/S1/run.npz", fs=RATE, ch_names=NAMES, **variables)
    user.set(pattern="{subject}/{run}.npz")


def a_label_for_each_sample():
    marks = np.full(16 * RATE, "  ")
    for onset, code in CUES:
        marks[round(onset * RATE)] = code
    return marks


@scenario(
    "formats/arrays/recording.py: `variable: {}`",
    "formats/arrays/recording.py: `events: {code: {}}`",
)
def an_array_file_with_several_signals_and_oddly_named_labels(user):
    save_arrays(user, raw=planted(), other=planted(seed=3), cue=a_label_for_each_sample())
    user.follow(user.complaint(), "raw")
    mend(user, "cue", signal=planted())


@scenario("formats/arrays/axes.py: `axes: [{}]`")
def as_many_trials_as_channels(user):
    trials = [planted()[:, round(onset * RATE) :][:, : 3 * RATE] for onset, _ in CUES[:3]]
    save_arrays(user, X=np.stack(trials, axis=1), y=[code for _, code in CUES[:3]])
    user.follow(user.complaint(), "[channels, trials, samples]")
    for row, trial in zip(user.rows(), trials, strict=True):
        np.testing.assert_allclose(row["eeg"], trial[:, : len(row["eeg"][0])], atol=0.01)


@scenario("sources/events/variables.py: the unit of its variable")
def onsets_in_a_variable(user):
    starts = [round(onset * RATE) + 1 for onset, _ in CUES]
    save_arrays(user, X=planted(), pos=starts, kind=[code for _, code in CUES])
    user.source["events"] = {"onset": "pos", "code": "kind"}
    mend(user, "samples_from_1", signal=planted())


@scenario("sources/events/variables.py: add `unit: clock`")
def onsets_on_the_clock_of_an_arrays_stamps(user):
    stamps = 1.5 + np.arange(planted().shape[1]) / RATE
    times, codes = zip(*((onset + 1.5, code) for onset, code in CUES), strict=True)
    save_arrays(user, X=planted(), timestamps=stamps, at=times, kind=codes)
    user.source["events"] = {"onset": "at", "code": "kind"}
    mend(user, "clock", signal=planted())


@scenario("formats/arrays/recording.py: add `variable: [{}]`")
def a_variable_for_each_class(user):
    trials = {code: [] for _, code in CUES}
    for onset, code in CUES:
        trials[code].append(planted()[:, round(onset * RATE) :][:, : 3 * RATE])
    save_arrays(user, **trials)
    user.source["axes"] = ["trials", "channels", "samples"]
    user.follow(user.complaint(), "[")
    planted_trials = [trial for own in trials.values() for trial in own]
    for row, trial in zip(user.rows(), planted_trials, strict=True):
        np.testing.assert_allclose(row["eeg"], trial[:, : len(row["eeg"][0])], atol=0.01)
