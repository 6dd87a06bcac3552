"""Events from tables, channels and annotations, through whole builds of simulated recordings."""

import json
import shutil

import edfio
import mne
import numpy as np
import pytest

import mibuilder
from mibuilder.core.errors import InputError
from tests.support.loading import rows
from tests.support.recordings import add_burst, noise, write_edf, write_recipe

RATE, CAP = 160, ["C3", "Cz", "C4"]
CUES = [(3.25 + 6 * i, ("T1", "T2")[i % 2]) for i in range(6)]
SWAPPED = [(onset, {"T1": "T2", "T2": "T1"}[code]) for onset, code in CUES]


def planted(seed=0):
    """A 40 µV burst at C3, from 1 to 2 s after each right-hand cue."""
    signal = noise(3, microvolts=2, seed=seed)
    for onset, _ in CUES[1::2]:
        add_burst(signal, RATE, 0, onset + 1)
    return signal


def record(folder, name="A/1.edf", cues=(), seed=0):
    return write_edf(folder / "recordings" / name, planted(seed), channels=CAP, cues=cues)


def record_with_line(folder, label, cues=(), lag=0):
    line = np.zeros(40 * RATE)
    for onset, code in CUES:
        line[round(onset * RATE) + lag :][:4] = int(code[1])
    signals = [
        edfio.EdfSignal(values, RATE, label=name, physical_dimension="uV")
        for name, values in zip(CAP, planted(), strict=True)
    ]
    signals.append(edfio.EdfSignal(line, RATE, label=label, physical_range=(-32768, 32767)))
    (folder / "recordings/A").mkdir(parents=True)
    marks = [edfio.EdfAnnotation(onset, None, code[1]) for onset, code in cues]
    edfio.Edf(signals, annotations=marks).write(folder / "recordings/A/1.edf")


def text(header="onset,label", row="{s},{code}", cues=CUES):
    lines = [
        row.format(s=s, ms=round(s * 1000), n=round(s * RATE), n1=round(s * RATE) + 1, code=code)
        for s, code in cues
    ]
    return "\n".join([header, *lines]) + "\n"


def table(folder, content=None, name="A/1_events.csv", encoding="utf-8"):
    path = folder / "recordings" / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes((text() if content is None else content).encode(encoding))
    return path


def build(folder, **source):
    return mibuilder.build(write_recipe(folder, source=source), "out", workers=1, report=False)


def notes(summary):
    return {row["reason"]: row["detail"] for row in rows(summary.path, "manifest")}


def assert_planted(summary, recordings=1):
    found = rows(summary.path, "default")
    assert [row["onset"] for row in found] == pytest.approx([s for s, _ in CUES] * recordings)
    for row in found:
        signal = np.array(row["eeg"])
        assert row["channels"] == CAP
        size = signal[0, RATE : 2 * RATE].std() * 2**0.5
        assert size == pytest.approx(40 if row["label_name"] == "right_hand" else 2.8, abs=1.5)
        assert abs(signal[:, :RATE]).max() < 15


@pytest.mark.parametrize(
    ("recording", "name"),
    [
        ("1.edf", "1_events.tsv"),
        ("1.edf", "1_EVENTS.TXT"),
        ("1.edf", "1.events.csv"),
        ("1.edf", "1.CSV"),
        ("run 1_eeg.edf", "Run 1_events.tsv"),
    ],
)
def test_a_table_of_a_conventional_name_is_used_hashed_and_told_of(tmp_path, recording, name):
    record(tmp_path, f"A/{recording}")
    table(tmp_path, name=f"A/{name}")
    summary = build(tmp_path, pattern="{subject}/{run}")
    assert_planted(summary)
    assert f"its cues are those of {name} (codes in 'label', times in 'onset'" in str(summary)
    inputs = json.loads((summary.path / "build.json").read_text())["inputs"]["files"]
    assert set(inputs) == {f"A/{recording}", f"A/{name}"}


@pytest.mark.parametrize(
    ("header", "row", "events"),
    [
        ("onset\tduration\tsample\ttrial_type\tvalue", "{s}\t4\t{ms}\t{code}\t7", None),
        ("Onset (ms);Duration;Marker", "{ms};4000;{code}", None),
        ("latency,type,dur\nms,,s", "{ms},{code},4", "table"),
        ("sample,duration,code", "{n},640,{code}", None),
        ("timestamp,time,duration_ms,event", "1700000{s:06.2f},{s},4000,{code}", None),
        ("time,duration,event,label", "00:00:{s:05.2f},4,cue,{code}", None),
        ("latency  type  duration", "{n1}  {code}  640", {"unit": "samples_from_1"}),
        ("Zeit;Art;Dauer", "{s};{code};4", {"onset": "zeit", "code": "Art", "duration": "Dauer"}),
        ("", "{ms} 4000 {code}", {"onset": 1, "duration": 2, "code": 3, "unit": "ms"}),
    ],
)
def test_columns_and_units_are_read_from_their_names_or_the_recipe(tmp_path, header, row, events):
    record(tmp_path)
    table(tmp_path, text(header, row))
    summary = build(tmp_path, events=events)
    assert_planted(summary)
    assert {row["task_seconds"] for row in rows(summary.path, "default")} == {4}


@pytest.mark.parametrize("encoding", ["cp1251", "utf-16", "koi8-r"])
def test_a_spreadsheet_s_export_gives_the_same_trials(tmp_path, encoding):
    record(tmp_path)
    body = text("ВРЕМЯ;Label;;", "{s};{code} ;;\n;;;").replace(".", ",")
    body = body.replace("T1", "Левая").replace("T2", "Правая")
    table(tmp_path, f"Опыт 1, утро;;;\n{body}".replace("\n", "\r\n"), encoding=encoding)
    labels = {"левая": "left_hand", "правая": "right_hand"}
    assert_planted(build(tmp_path, labels=labels, events={"onset": "время"}))


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("onset,label", "{ms},{code}", r"6 of its 6 cues \(3250 to 33250\) .* `unit: millisec"),
        ("latency,type", "{n1},{code}", "`unit: samples` or `unit: samples_from_1`"),
        ("onset_ms,label", "{s},{code}", "all its cues lie in the first .* `unit: seconds`"),
        ("time,label", "1700000{s:06.2f},{code}", "6 of its 6 cues lie outside .* No `unit`"),
        ("onset,start,label", "{s},2.5,{code}", "`onset: onset` or `onset: start`"),
        ("onset,label,class", "{s},{code},T1", "`code: label` or `code: class`"),
        ("onset,Art,event", "{s},{code},cue", "add `code: Art` under `events`"),
        ("Zeit,label", "{s},{code}", "add `onset:` with one of Zeit, label"),
        ("onset\tlabel", "1,250\t{code}", "1_events.csv, line 2: '1,250' may be 1.25 or 1250"),
        ("onset,label", "{s} sec,{code}", "line 2: '3.25 sec' is not a number"),
    ],
)
def test_a_doubtful_table_is_refused_with_the_line_that_mends_it(tmp_path, header, row, message):
    record(tmp_path)
    table(tmp_path, text(header, row))
    with pytest.raises(InputError, match=message):
        build(tmp_path)


def test_samples_that_would_fit_a_long_recording_as_seconds_are_not_taken_so(tmp_path):
    write_edf(tmp_path / "recordings/A/1.edf", noise(1, 2000), channels=["C3"], cues=())
    table(tmp_path, text(row="{n},{code}", cues=CUES[:2]))
    with pytest.raises(InputError, match="may be samples or milliseconds"):
        build(tmp_path)


def test_untimed_and_late_cues_are_flagged_and_other_rows_may_hold_anything(tmp_path):
    record(tmp_path)
    table(tmp_path, text() + "n/a,T1\n45.5,T2\n12,n/a\n13,\nsoon,pause\n")
    summary = build(tmp_path)
    assert_planted(summary)
    assert (summary.found, summary.dropped) == (7, 1)
    assert "the cue in line 8 has no time" in notes(summary)["untimed_events"]
    assert "1 of its 8 cues lie outside the 40 s" in notes(summary)["events_outside"]


def test_durations_in_another_unit_are_flagged_and_not_stored(tmp_path):
    record(tmp_path)
    table(tmp_path, text("onset,duration,label", "{s},4000,{code}"))
    summary = build(tmp_path)
    assert "duration_ms" in notes(summary)["implausible_duration"]
    assert not any((row["task_seconds"] or 0) > 0 for row in rows(summary.path, "default"))


@pytest.mark.parametrize("wrong", [SWAPPED, CUES[1:], [(s + 0.1, code) for s, code in CUES]])
def test_a_table_and_a_file_that_disagree_need_a_choice(tmp_path, wrong):
    record(tmp_path, cues=wrong)
    table(tmp_path)
    with pytest.raises(InputError, match="Choose with `events: table` or `events: annotations`"):
        build(tmp_path)
    assert_planted(build(tmp_path, events="table"))
    record(tmp_path, cues=CUES)
    table(tmp_path, text(cues=wrong))
    assert_planted(build(tmp_path, events="annotations"))


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("1_events.csv", text(row="{s:.3f},{code}")),
        ("1_events.csv", text(row="{ms},blink")),
        ("1_events.csv", ""),
        ("1.csv", "time,C3,C4,marker\n0.0,1,2,T1\n"),
        ("1.csv", "question,answer\nhand,T1\n"),
    ],
)
def test_a_table_that_agrees_or_is_about_something_else_is_no_obstacle(tmp_path, name, content):
    record(tmp_path, cues=CUES)
    table(tmp_path, content, f"A/{name}")
    assert_planted(build(tmp_path))


def test_a_column_that_numbers_the_trials_is_not_taken_for_numeric_codes(tmp_path):
    record(tmp_path, cues=[(onset, code[1]) for onset, code in CUES])
    table(tmp_path, "nr,onset,label\n" + "".join(f"{i},{i}.5,blink\n" for i in range(6)))
    assert_planted(build(tmp_path, labels={"1": "left_hand", "2": "right_hand"}))


def test_a_cropped_file_s_table_must_say_where_it_counts_from(tmp_path):
    table(tmp_path, text("sample,code", "{n},{code}"))
    info = mne.create_info(CAP, RATE, "eeg")
    raw = mne.io.RawArray(planted() * 1e-6, info, first_samp=320, verbose="error")
    raw.save(tmp_path / "recordings/A/1_raw.fif", verbose="error")
    pattern = "{subject}/{run}_raw.fif"
    with pytest.raises(InputError, match=r"was cropped .* add `unit: samples`"):
        build(tmp_path, pattern=pattern)
    assert_planted(build(tmp_path, pattern=pattern, events={"unit": "samples"}))


def record_as_table(folder, start, lost=range(0)):
    lines = [
        f"{start + i / RATE:.5f}," + ",".join(f"{value:.2f}" for value in values)
        for i, values in enumerate(planted().T)
        if i not in lost
    ]
    table(folder, "\n".join(["timestamp,C3,Cz,C4", *lines]), "A/1.csv")


@pytest.mark.parametrize(
    ("start", "written"),
    [
        (1.7e9, lambda s: 1.7e9 + s),
        (1.7e9, lambda s: round((1.7e9 + s) * 1000)),
        (1.7e9, lambda s: f"2023-11-14 22:13:{20 + s:05.2f}"),
        (1.7e9, lambda s: s),
        (8123.5, lambda s: 8123.5 + s),
        (0, lambda s: s),
    ],
)
def test_stamps_are_placed_on_the_recording_s_clock_past_lost_rows(tmp_path, start, written):
    record_as_table(tmp_path, start, lost=range(RATE, 2 * RATE))
    table(tmp_path, "time,marker\n" + "".join(f"{written(s)},{code}\n" for s, code in CUES))
    summary = build(tmp_path, pattern="{subject}/{run}.csv")
    assert_planted(summary)
    assert "1 recording of 1 subject" in str(summary)


def test_a_recording_named_like_a_table_is_still_a_recording(tmp_path):
    record_as_table(tmp_path, 0)
    (tmp_path / "recordings/A/1.csv").rename(tmp_path / "recordings/A/with_events.csv")
    table(tmp_path, name="A/with_events_events.csv")
    table(tmp_path, name="A/lost_events.csv")
    summary = build(tmp_path, pattern="{subject}/{run}.csv")
    assert_planted(summary)
    assert "1 recording of 1 subject" in str(summary)


def test_samples_count_the_rows_that_are_stored(tmp_path):
    record_as_table(tmp_path, 0, lost=range(RATE, 2 * RATE))
    table(tmp_path, text("sample,code", "{n},{code}", [(s - 1, code) for s, code in CUES]))
    assert_planted(build(tmp_path, pattern="{subject}/{run}.csv"))


def test_times_that_fit_both_the_clock_and_the_first_sample_need_a_unit(tmp_path):
    record_as_table(tmp_path, 2)
    table(tmp_path, text(cues=[(s + 2, code) for s, code in CUES]))
    with pytest.raises(InputError, match="Add `unit: seconds` or `unit: clock`"):
        build(tmp_path, pattern="{subject}/{run}.csv")
    assert_planted(build(tmp_path, pattern="{subject}/{run}.csv", events={"unit": "clock"}))


@pytest.mark.parametrize("cue", ["cue_time", "stimOnset", "cue.started", "imagery_start"])
def test_the_start_of_a_trial_is_not_taken_for_its_cue(tmp_path, cue):
    record(tmp_path)
    table(tmp_path, "\n".join([f"start,{cue},label", *(f"{s - 2},{s},{c}" for s, c in CUES)]))
    with pytest.raises(InputError, match=f"`onset: start` or `onset: {cue}`"):
        build(tmp_path)
    assert_planted(build(tmp_path, events={"onset": cue}))


def test_two_tables_that_disagree_are_refused(tmp_path):
    record(tmp_path)
    table(tmp_path)
    table(tmp_path, text(cues=SWAPPED), "A/1_events.tsv")
    with pytest.raises(InputError, match=r"1_events.tsv and 1_events.csv both hold"):
        build(tmp_path)


@pytest.mark.parametrize(
    ("events", "name"),
    [("{stem}_log.txt", "A/1_LOG.txt"), ("logs/{subject}-{run}_*.csv", "logs/A-1_monday.csv")],
)
def test_a_missing_table_drops_only_its_recording(tmp_path, events, name):
    record(tmp_path)
    record(tmp_path, "A/2.edf", cues=CUES)
    table(tmp_path, name=name)
    summary = build(tmp_path, events=events)
    assert_planted(summary)
    assert events.format(stem=2, subject="A", run=2) in notes(summary)["no_event_table"]


def test_each_recording_takes_its_own_rows_of_a_shared_table(tmp_path):
    record(tmp_path)
    record(tmp_path, "A/2.edf", seed=1)
    runs = [
        text("", f"0{run},{{s}},{{code}}", cues) for run, cues in enumerate([SWAPPED, CUES, CUES])
    ]
    table(tmp_path, "Run,onset,label" + "".join(runs), "A/log.csv")
    assert_planted(build(tmp_path, events="log.csv"), recordings=2)


def test_an_edited_table_is_read_again(tmp_path):
    record(tmp_path)
    table(tmp_path, text(cues=SWAPPED))
    build(tmp_path)
    table(tmp_path)
    assert_planted(build(tmp_path))


def test_a_named_trigger_channel_gives_cues_and_is_no_electrode(tmp_path):
    record_with_line(tmp_path, "Fp1")
    labels = {"1": "left_hand", "2": "right_hand"}
    assert_planted(build(tmp_path, labels=labels, events={"channel": "fp1"}))
    with pytest.raises(InputError, match=r"no channel named 'Fp2'.* Did you mean 'Fp1'"):
        build(tmp_path, labels=labels, events={"channel": "Fp2"})


def test_triggers_that_lag_their_annotations_do_not_double_the_trials(tmp_path):
    record_with_line(tmp_path, "Trigger", [(s - 0.05, code) for s, code in CUES])
    labels = {"1": "left_hand", "2": "right_hand"}
    with pytest.raises(InputError, match=r"50 ms apart.* `events: triggers`"):
        build(tmp_path, labels=labels)
    assert_planted(build(tmp_path, labels=labels, events="triggers"))


def test_two_classes_within_one_sample_are_both_dropped(tmp_path):
    record(tmp_path)
    table(tmp_path, text() + "3.254,T2\n")
    summary = build(tmp_path)
    assert (summary.kept, summary.dropped) == (5, 2)
    assert "left_hand and right_hand" in notes(summary)["conflicting_cues"]


def test_only_a_code_that_no_recording_has_is_flagged(tmp_path):
    record(tmp_path, cues=[(3, "769"), (9, "770")])
    record(tmp_path, "B/1.edf", cues=[(3, "771"), (9, "rest")])
    labels = {"769": "left_hand", "707": "right_hand", "771": "feet"}
    for _ in ("cleaned", "cached"):
        summary = build(tmp_path, labels=labels)
        assert "no recording has the event '707' (the nearest is '770')." in str(summary)
        shutil.rmtree(summary.path)


def test_a_code_in_two_cases_is_not_merged_but_flagged(tmp_path):
    record(tmp_path, cues=[*CUES, (1.0, "t1")])
    summary = build(tmp_path)
    assert_planted(summary)
    assert "'t1' (1) is not 'T1'" in notes(summary)["similar_code"]


@pytest.mark.parametrize(
    ("events", "message"),
    [
        ("anotations", r"line \d+: .*Did you mean 'annotations'"),
        ("{subjcet}.csv", "Did you mean 'subject'"),
        ("{session}.csv", "which `pattern` lacks"),
        ("../log.csv", "must lie inside `path`"),
        ({"onsets": "t"}, "events.onsets is not a known key. Did you mean 'onset'"),
        ({"unit": "min"}, "events.unit is 'min', but it must be 'seconds'"),
        ({"channel": "A", "code": "B"}, "from a `channel` or from a table"),
    ],
)
def test_a_wrong_events_key_is_explained(tmp_path, events, message):
    record(tmp_path)
    with pytest.raises(InputError, match=message):
        build(tmp_path, events=events)


@pytest.mark.parametrize("events", [None, {"table": "{subject}_{run}_log.csv", "unit": "ms"}])
def test_predict_finds_the_table_beside_a_new_file(tmp_path, events):
    content = text(row="{ms},{code}") if events else text()
    for seed, subject in enumerate("ABC"):
        record(tmp_path, f"{subject}/1.edf", seed=seed)
        table(tmp_path, content, f"{subject}/{f'{subject}_1_log' if events else '1_events'}.csv")
    summary = build(tmp_path, events=events, subjects=["A", "B"])
    mibuilder.train(summary.path, "tangent", "model")
    found = mibuilder.predict("model", tmp_path / "recordings/C/1.edf")
    assert [(p.onset, p.label) for p in found] == [
        (onset, "left_hand" if code == "T1" else "right_hand") for onset, code in CUES
    ]
    # Under any other name it takes the table named for it, and never its neighbour's.
    new = record(tmp_path, "C/new.edf", seed=2)
    with pytest.raises(InputError, match=r"new_events\.csv"):
        mibuilder.predict("model", new)
    table(tmp_path, content, "C/new_events.csv")
    assert [p[1:] for p in mibuilder.predict("model", new)] == [p[1:] for p in found]


def test_a_real_file_s_table_gives_the_trials_of_its_own_events(real_data, tmp_path):
    shutil.copytree(real_data / "formats/eeglab", tmp_path / "recordings")
    raw = mne.io.read_raw(tmp_path / "recordings/eeglab_data.set", verbose="error")
    marks = zip(raw.annotations.onset, raw.annotations.description, strict=True)
    lines = [f"{onset * raw.info['sfreq'] + 1:.4f} {code}" for onset, code in marks]
    table(tmp_path, "\n".join(["latency type", *lines]), "eeglab_data_events.txt")
    source = {"pattern": "{subject}.set", "labels": {"square": "target"}}
    with pytest.raises(InputError, match="`unit: samples_from_1`"):
        build(tmp_path, **source)
    summary = build(tmp_path, **source, events={"unit": "samples_from_1"})
    expected = raw.annotations.onset[raw.annotations.description == "square"]
    assert [row["onset"] for row in rows(summary.path, "trials")] == pytest.approx(expected)
