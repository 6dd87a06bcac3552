import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

import mibuilder
from mibuilder.core.decisions import DecisionLog
from mibuilder.core.errors import BrokenRecording
from mibuilder.core.records import Origin
from mibuilder.dsp.signals import read_all
from mibuilder.sources.catalog.files import Files
from tests.support.native_files import (
    CLASSES,
    CUES,
    NAMES,
    RATE,
    assert_planted,
    build,
    edit,
    place,
    planted,
)

CODES = np.array([code for _, code in CUES])
STARTS = np.array([onset * RATE for onset, _ in CUES])
TRIALS = np.array([planted()[:, start : start + 3 * RATE] for start in STARTS])
KEYS = {"rate": RATE, "channels": NAMES}


def read(name, **keys):
    """Return the recording as `predict` reads it."""
    source = Files(pattern="{subject}/{run}" + Path(name).suffix, labels=CLASSES, **keys)
    path = place(name)
    return source.read_standard(source.open(path), path, ["cue"], Origin("a"), DecisionLog())


def fault(name, **keys):
    with pytest.raises(BrokenRecording) as raised:
        read(name, **keys)
    return f"{raised.value.reason}: {raised.value.detail}"


def assert_cues(recording):
    assert (recording.channels, recording.rate) == (tuple(NAMES), RATE)
    assert [cue.label for cue in recording.cues] == [CLASSES[str(code)] for code in CODES]
    for cue, trial in zip(recording.cues, TRIALS, strict=True):
        piece = [piece for piece in recording.pieces if piece.start <= cue.onset][-1]
        first = round((cue.onset - piece.start) * RATE)
        np.testing.assert_allclose(piece.signal.read(first, first + 400), trial[:, :400], atol=1e-4)


def test_trials_and_the_labels_beside_them_are_built():
    np.save(place("X_a.npy"), np.concatenate([TRIALS, TRIALS[:1]]) * 1e-6)
    np.save(place("y_a.npy"), [*CODES, 9])
    assert_planted(build(".npy", unit="V", before=[{"bandpass": {"low": 8, "high": 30}}], **KEYS))


@pytest.mark.parametrize("order", [(0, 1, 2), (0, 2, 1), (2, 1, 0), (1, 2, 0)])
def test_the_axes_follow_from_the_names_and_the_labels(order):
    five = np.concatenate([TRIALS, TRIALS[:1]])
    np.savez(place("a.npz"), X=five.transpose(order), y=[*CODES, 9], fs=RATE, ch_names=NAMES)
    assert_cues(read("a.npz"))


def test_as_many_trials_as_channels_are_asked_about():
    np.savez(place("a.npz"), X=TRIALS.transpose(1, 0, 2), y=CODES)
    assert "`axes: [channels, trials, samples]`" in fault("a.npz", **KEYS)
    assert_cues(read("a.npz", axes=["channels", "trials", "samples"], **KEYS))


def test_of_several_signals_the_named_one_is_read_with_its_own_labels():
    np.savez(place("a.npz"), X_a=-TRIALS, y_a=CODES[::-1], X_b=TRIALS, y_b=CODES)
    assert fault("a.npz", **KEYS).startswith("unclear_variable")
    assert_cues(read("a.npz", variable="X_b", axes=["trials", "channels", "samples"], **KEYS))


@pytest.mark.parametrize("samples", [1, 2 * RATE])
def test_a_label_for_each_sample_gives_cues(samples):
    marks = np.zeros(planted().shape[1])
    for start, code in zip(STARTS, CODES, strict=True):
        marks[start : start + samples] = code
    savemat(place("a.mat"), {"eeg": planted().T, "marker": marks, "Fs": RATE})
    assert_cues(read("a.mat", channels=NAMES))


def test_events_are_read_from_the_variables_that_the_recipe_names():
    info = {"fs": RATE, "clab": np.array(NAMES, dtype=object)}
    savemat(place("a.mat"), {"cnt": planted(), "mrk": {"pos": STARTS + 1, "y": CODES}, "nfo": info})
    events = {"onset": "mrk.pos", "code": "mrk.y"}
    assert "the unit of its variable" in fault("a.mat", events=events)
    assert_cues(read("a.mat", events=events | {"unit": "samples_from_1"}))


def test_fieldtrips_trials_are_cued_at_time_zero():
    trials, times = np.empty((2, 4), dtype=object)
    for i, start in enumerate(STARTS):
        trials[i] = planted()[:, start - RATE : start + 2 * RATE]
        times[i] = np.arange(-RATE, 2 * RATE) / RATE
    data = {"trial": trials, "time": times, "fsample": RATE, "trialinfo": CODES}
    savemat(place("a.mat"), {"data": data | {"label": np.array(NAMES, dtype=object)}})
    assert_cues(read("a.mat"))


def test_new_trials_need_no_labels():
    np.save(place("a.npy"), TRIALS[:3])
    assert [cue.onset for cue in read("a.npy", **KEYS).cues] == [0, 3, 6]


def test_keys_that_do_not_fit_are_refused():
    np.savez(place("a.npz"), data=planted(), srate=RATE)
    assert fault("a.npz", rate=250).startswith("wrong_rate")
    assert fault("a.npz", channels=NAMES[:3]).startswith("wrong_channels")
    np.save(place("a.npy"), planted())
    assert fault("a.npy").startswith("no_rate")


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


def test_no_pickle_is_loaded():
    objects = np.array([Trap()], dtype=object)
    np.save(place("a.npy"), objects)
    place("b.npy").write_bytes(pickle.dumps(Trap()))
    np.savez(place("c.npz"), X=objects)
    np.savez(place("d.npz"), X=planted(), y=objects)
    for name in ("a.npy", "b.npy", "c.npz", "d.npz"):
        assert "never loaded" in fault(name, **KEYS)
    assert not Path("unpickled").exists()


def test_a_header_that_claims_more_than_its_file_holds_is_refused():
    np.save(path := place("a.npy"), planted())
    edit(path, b"(4, 3200), }      ", b"(4, 3200000000), }")
    assert fault("a.npy", **KEYS).startswith("truncated")
    with zipfile.ZipFile(place("a.npz"), "w") as archive:
        archive.write(path, "X.npy")
    assert fault("a.npz", **KEYS).startswith("truncated")


@pytest.mark.parametrize(("delimiter", "mark"), [(",", "."), (";", ","), (" ", "."), ("\t", ",")])
@pytest.mark.parametrize("front", ["nothing", "names", "pandas"])
def test_a_table_may_have_a_row_for_each_channel(delimiter, mark, front):
    rows = [[f"{value:.4f}".replace(".", mark) for value in row] for row in TRIALS[0]]
    if front != "nothing":
        rows = [[name, *row] for name, row in zip(NAMES, rows, strict=True)]
    if front == "pandas" and delimiter != " ":
        rows.insert(0, ["", *map(str, range(3 * RATE))])
    place("a.csv").write_text("\n".join(map(delimiter.join, rows)) + "\n")
    source = Files(pattern="*", rate=RATE, channels=NAMES if front == "nothing" else None)
    file = source.open(place("a.csv"))
    assert [channel.label for channel in file.channels] == NAMES
    (piece,) = file.pieces(range(4), ["uV"] * 4)
    np.testing.assert_allclose(read_all(piece.signal), TRIALS[0], atol=1e-3)


def test_predict_labels_files_of_one_trial_under_any_name():
    rng = np.random.default_rng(0)
    for i in range(16):
        trial = TRIALS[i % 2] + rng.normal(size=TRIALS[0].shape)
        np.save(place(f"{CODES[i % 2]}_{i}.npy") if i < 14 else f"new{i}.npy", trial)
    out = build(".npy", pattern="{subject}/{label}_{run}.npy", **KEYS)
    mibuilder.train(out, model="csp-lda", out="model")
    answers = mibuilder.predict("model", ["new14.npy", "new15.npy"])
    assert [(one.onset, one.label) for one in answers] == [(0, "left_hand"), (0, "right_hand")]


def test_the_columns_of_a_list_of_events_can_be_named():
    rows = [(onset, code, 0) for onset, code in CUES] + [(0.5 + i / 9, 800, 0) for i in range(40)]
    times = np.arange(planted().shape[1]) / RATE
    variables = {"samples": planted().T, "stims": np.array(rows, float), "sampleTime": times}
    savemat(place("run.mat"), variables)
    events = {"onset": "stims.1", "code": "stims.2", "unit": "seconds"}
    source = Files(pattern="{subject}/{run}.mat", labels=CLASSES, events=events, **KEYS)
    assert "stims.1 (" in source.open(place("run.mat")).missing_events
    assert_cues(read("run.mat", events=events, **KEYS))


@pytest.mark.parametrize("word", ["column", "row"])
def test_one_hot_labels_are_named_by_their_place(word):
    five, hot = np.concatenate([TRIALS, TRIALS[:1]]), np.eye(3)[[*(CODES - 1), 2]]
    np.save(place("X_a.npy"), five)
    np.save(place("y_a.npy"), hot if word == "column" else hot.T)
    labels = {f"{word} 1": "left_hand", f"{word} 2": "right_hand"}
    assert_planted(build(".npy", labels, **KEYS))


def test_stacked_runs_with_a_label_for_each_sample_are_all_read():
    line = np.zeros(16 * RATE)
    line[STARTS] = CODES
    runs = np.array([planted(), planted()[:, ::-1], planted()])
    np.savez(place("a.npz"), X=runs, y=[line, 0 * line, line])
    assert_planted(build(".npz", **KEYS), each=4)


def test_runs_that_cannot_be_read_together_get_advice_that_works():
    five, codes = np.concatenate([TRIALS, TRIALS[:1]]), [*CODES, 9]
    np.savez(place("a.npz"), X=[five, five], y=[codes, codes])
    assert "in a file of its own" in fault("a.npz", **KEYS)
    np.savez(place("a.npz"), X1=five, X2=five, y1=codes, y2=codes)
    assert "in a file of its own" in fault("a.npz", **KEYS)
    place("a.npz").unlink()
    for run in "12":
        np.savez(place(f"run{run}.npz"), X=five, y=codes)
    assert_planted(build(".npz", **KEYS), each=4)


def test_covariances_are_no_signal():
    trials = np.random.default_rng(0).normal(size=(5, 40, 100))
    np.save(place("a.npy"), trials @ trials.transpose(0, 2, 1))
    assert "such as covariances" in fault("a.npy", rate=RATE)


@pytest.mark.parametrize("axes", [(0, 1, 2), (1, 2, 0)])
def test_each_class_may_have_a_variable_of_its_own(axes):
    first, second = (TRIALS[part].transpose(axes) for part in (slice(1), slice(1, None)))
    savemat(place("a.mat"), {"rest": second, "left": first, "y": [7, 7, 7]})
    names = [("trials", "channels", "samples")[axis] for axis in axes]
    source = Files(pattern="{run}.mat", variable=["left", "rest"], axes=names, **KEYS)
    with pytest.raises(BrokenRecording, match="no signal named right"):
        source.model_copy(update={"variable": ("right", "rest")}).open(place("a.mat"))
    file = source.open(place("a.mat"))
    assert [event.code for event in file.annotations()] == ["left"] + ["rest"] * (len(TRIALS) - 1)
    pieces = file.pieces(range(len(NAMES)), ["uV"] * len(NAMES))
    np.testing.assert_allclose([read_all(piece.signal) for piece in pieces], TRIALS, atol=1e-4)


def test_simulinks_signal_is_named_y():
    trig = np.zeros(planted().shape[1])
    trig[STARTS] = CODES
    savemat(place("a.mat"), {"y": planted().T, "trig": trig, "fs": RATE})
    assert_cues(read("a.mat", channels=NAMES))


def test_a_channel_named_label_may_have_the_class_0():
    held = np.arange(planted().shape[1]) // (4 * RATE) % 2
    np.save(place("a.npy"), np.vstack([planted(), held]).T)
    file = Files(pattern="{run}.npy", rate=RATE, channels=[*NAMES, "label"]).open(place("a.npy"))
    assert file.annotations()[:3] == [(0, 4, "0"), (4, 4, "1"), (8, 4, "0")]


def test_tmin_places_the_cue():
    early = np.array([planted()[:, start - RATE : start + 2 * RATE] for start in STARTS])
    np.savez(place("a.npz"), X=early, y=CODES, tmin=-1.0)
    assert_cues(read("a.npz", axes=["trials", "channels", "samples"], **KEYS))


@pytest.mark.parametrize(
    "form",
    ["{}\n", "label\n{}\n", "trial,class\n7,{}\n"],
    ids=["bare", "with a header", "among other columns"],
)
def test_the_labels_of_trials_may_be_listed_in_a_table(form):
    np.save(place("a.npy"), TRIALS)
    *header, row = form.splitlines(keepends=True)
    place("key.csv").write_text("".join([*header, *map(row.format, CODES)]))
    keys = KEYS | {"events": "key.csv", "axes": ["trials", "channels", "samples"]}
    assert_planted(build(".npy", **keys))
    place("key.csv").write_text("".join([*header, *map(row.format, CODES[1:])]))
    with pytest.raises(mibuilder.InputError, match=f"there are {len(CODES)} trials"):
        build(".npy", **keys)


def test_events_may_lie_in_another_array_file():
    savemat(place("s1.mat"), {"s": planted().T})
    savemat(place("h1.mat"), {"h": {"EVENT": {"TYP": CODES, "POS": STARTS + 1}}})
    assert_planted(
        build(
            ".mat",
            events={"table": "h*.mat", "code": "h.EVENT.TYP", "onset": "h.EVENT.POS"}
            | {"unit": "samples_from_1"},
            **KEYS,
        )
    )
    with pytest.raises(mibuilder.InputError, match=r"one of: h\.EVENT\.TYP"):
        build(".mat", events="h*.mat", **KEYS)


def test_the_columns_of_mnes_events_may_be_named_by_number():
    np.save(place("a.npy"), planted())
    np.save(place("eve.npy"), np.c_[STARTS, 0 * STARTS, CODES])
    events = {"table": "eve.npy", "onset": 1, "code": 3, "unit": "samples"}
    assert_planted(build(".npy", events=events, **KEYS))


def test_a_missing_first_sample_does_not_make_a_header_of_the_first_channel():
    rows = [",".join(f"{value:.3f}" for value in row) for row in planted()[:, :300]]
    place("a.csv").write_text("\n".join(["sep=,", "," + rows[0].partition(",")[2], *rows[1:]]))
    file = Files(pattern="{run}.csv", rate=RATE).open(place("a.csv"))
    (piece,) = file.pieces([1], ["uV"])
    np.testing.assert_allclose(read_all(piece.signal)[0], planted()[1, :300], atol=1e-3)


def test_channel_names_may_be_mostly_of_other_sensors():
    names = ["EEG 1", "Accelerometer X", "Battery Level", "Counter"]
    np.savez(place("a.npz"), samples=planted().T, channel_names=names)
    file = Files(pattern="{run}.npz", rate=RATE, channels=["C3"]).open(place("a.npz"))
    assert [channel.label for channel in file.channels] == ["C3", *names[1:]]


@pytest.mark.parametrize("form", ["vector", "named column", "unnamed column"])
def test_time_stamps_show_the_rate_and_the_lost_samples(form):
    kept = np.delete(np.arange(planted().shape[1]), np.s_[RATE : RATE + 40])
    signal, stamps = (
        planted()[:, kept].astype(float),
        1.7e9 * (form != "named column") + kept / RATE,
    )
    names = {"named column": [*NAMES, "time"], "unnamed column": [*NAMES, "AUX"]}.get(form, NAMES)
    arrays = {"X": signal, "times": stamps} if form == "vector" else {"X": np.c_[signal.T, stamps]}
    np.savez(path := place("a.npz"), **arrays)
    source, log = Files(pattern="{subject}/{run}.npz", channels=names), DecisionLog()
    recording = source.read_standard(source.open(path), path, [], Origin("a"), log)
    assert recording.rate == RATE
    assert [piece.signal.samples for piece in recording.pieces] == [RATE, len(kept) - RATE]
    assert any(d.reason == "lost_samples" and "40 samples" in d.detail for d in log.decisions)
    assert fault("a.npz", channels=names, rate=RATE * 0.7).startswith("wrong_rate")
