import mne
import numpy as np
import pytest
from scipy.signal import spectrogram

from mibuilder.sources.catalog.files import Files
from mibuilder.sources.recordings import split_at
from tests.support.figures import Drawn
from tests.support.lab import build
from tests.support.recordings import CAP, CUES, add_burst, noise, write_edf, write_recipe

LEFT_HAND, RIGHT_HAND = 0, 1
AT_C3, AT_C4 = 0, 1
MOTOR = ["C3", "Cz", "C4"]


def halving(channels=CAP, at="C3", code="T2", rate=160, cues=CUES):
    """A 10 Hz rhythm on both sides, which loses half its amplitude at one place after one cue."""
    signal = noise(len(channels), rate=rate, microvolts=0.5)
    for i, name in enumerate(channels):
        add_burst(signal, rate, i, 0, seconds=40, microvolts=20 if name in (at, "C4") else 0)
        add_burst(signal, rate, i, 0, seconds=40, hertz=3, microvolts=20)
    for onset in (onset for onset, own in cues if own == code):
        add_burst(signal, rate, channels.index(at), onset, seconds=4, microvolts=-10)
    return signal


def drawn_from(folder, cleaning=("trials",), source=None, **keys):
    built = build(write_recipe(folder, cleaning, source, **keys)).path
    return Drawn.of(built, "desynchronisation")


def during(drawn, label, site):
    curve = drawn.curve(label, site)
    return np.mean([curve[time] for time in np.arange(0.75, 3.3, 0.25)])


@pytest.mark.parametrize("channels", [CAP, MOTOR])
def test_a_drop_at_c3_after_right_hand_cues_is_there_and_nowhere_else(tmp_path, channels):
    for subject, rate in (("A", 160), ("B", 250)):
        signal = halving(channels, rate=rate)
        write_edf(tmp_path / f"recordings/{subject}/1.edf", signal, rate, channels)
    drawn = drawn_from(tmp_path, [{"resample": {"rate": 100}}, "trials", "align"])
    course = drawn.curve(RIGHT_HAND, AT_C3)
    assert [course[t] for t in (-1, -0.25, 0.25, 3.5, 4.5)] == pytest.approx(
        [0, 0, -75, -75, 0], abs=3
    )
    others = [(LEFT_HAND, AT_C3), (LEFT_HAND, AT_C4), (RIGHT_HAND, AT_C4)]
    assert [during(drawn, *place) for place in others] == pytest.approx([0, 0, 0], abs=2)
    assert drawn.at("C3, left hemisphere") < drawn.at("C4, right hemisphere")
    assert "75 % less power than left-hand trials over the left hemisphere" in drawn.caption
    assert ("neighbours" in drawn.caption) == (channels is CAP)


def test_held_out_subjects_and_their_labels_change_nothing(tmp_path):
    write_edf(tmp_path / "recordings/A/1.edf", halving())
    alone = drawn_from(tmp_path)
    for subject in "BC":
        write_edf(tmp_path / f"recordings/{subject}/1.edf", halving(code="T1"))
    drawn = drawn_from(tmp_path, splits={"validation": ["B"], "test": ["C"]})
    assert drawn.curve(LEFT_HAND) == alone.curve(LEFT_HAND)
    assert drawn.caption == alone.caption
    assert during(drawn_from(tmp_path), LEFT_HAND, AT_C3) < -50


def test_the_nearest_measured_electrode_stands_for_a_dead_one(tmp_path):
    channels = [*CAP, "FC3"]
    signal = halving(channels, at="FC3")
    signal[channels.index("C3")] = 0
    write_edf(tmp_path / "recordings/A/1.edf", signal, channels=channels)
    drawn = drawn_from(tmp_path)
    assert "FC3, left hemisphere" in drawn.words
    assert "nearest measured electrodes (FC3)" in drawn.caption
    assert during(drawn, RIGHT_HAND, AT_C3) == pytest.approx(-75, abs=3)


def test_a_noisy_neighbour_is_not_subtracted(tmp_path):
    signal = halving()
    signal[CAP.index("P3")] = noise(1, microvolts=200)
    write_edf(tmp_path / "recordings/A/1.edf", signal)
    assert during(drawn_from(tmp_path), RIGHT_HAND, AT_C3) == pytest.approx(-75, abs=3)


@pytest.mark.parametrize("after_cue", [-1.5, 1.0])
def test_a_second_at_the_amplifiers_rail_is_not_taken_for_a_change_of_power(tmp_path, after_cue):
    signal = halving(MOTOR)
    first = round((CUES[1][0] + after_cue) * 160)
    signal[MOTOR.index("C3"), first : first + 160] = 90
    write_edf(tmp_path / "recordings/A/1.edf", signal, channels=MOTOR)
    assert during(drawn_from(tmp_path), RIGHT_HAND, AT_C3) == pytest.approx(-75, abs=3)


@pytest.mark.parametrize("cause", ["back to back", "glued", "unknown_joins"])
def test_another_trial_is_never_taken_for_a_baseline(tmp_path, monkeypatch, cause):
    period = 4 if cause == "back to back" else 6
    cues = [(2.0 + period * i, code) for i, (_, code) in enumerate(CUES)]
    write_edf(tmp_path / "recordings/A/1.edf", halving(cues=cues), cues=cues)
    read = Files.read

    def glued(self, entry, paths, log):
        (recording,) = read(self, entry, paths, log)
        if cause == "unknown_joins":
            log.note("recording", recording.origin, "flagged", cause)
        yield split_at(recording, [onset for onset, _ in cues if cause == "glued"])

    monkeypatch.setattr(Files, "read", glued)
    drawn = drawn_from(tmp_path)
    assert "there is no baseline" in drawn.caption
    assert "8–30 Hz power against mean (%)" in drawn.words
    assert min(drawn.curve(RIGHT_HAND)) >= 0
    right, left = (100 + during(drawn, hand, AT_C3) for hand in (RIGHT_HAND, LEFT_HAND))
    assert right / left == pytest.approx(0.25, abs=0.02)


def test_the_task_of_a_class_that_is_not_built_is_no_baseline_either(tmp_path):
    cues = [(2.0 + 4 * i, code) for i, (_, code) in enumerate(CUES)]
    write_edf(tmp_path / "recordings/A/1.edf", halving(cues=cues), cues=cues)
    assert "there is no baseline" in drawn_from(tmp_path, labels=["right_hand"]).caption


def test_it_is_drawn_only_for_a_motor_task_with_measured_motor_channels(tmp_path):
    def figures(name, channels, **keys):
        write_edf(tmp_path / name / "recordings/A/1.edf", channels=channels)
        built = build(write_recipe(tmp_path / name, **keys), name).path
        return {path.stem for path in (built / "figures").iterdir()}

    rest = {"splits", "flow", "electrodes", "spectra"}
    assert figures("motor", MOTOR) == rest | {"desynchronisation"}
    assert figures("erp", MOTOR, source={"labels": {"T1": "target", "T2": "non_target"}}) == rest
    filled = ["trials", {"channels": {"template": "motor3"}}]
    assert figures("midline", ["O1", "Oz", "O2", "Cz"], cleaning=filled) == rest
    assert figures("occipital", ["O1", "Oz", "O2", "Pz"], cleaning=filled) == rest - {"spectra"}


def test_physionet_is_contralateral_and_as_mne_and_scipy_find_it(real_data):
    folder, people = real_data / "eegmmidb", (2, 7, 15)
    options = {"labels": "left_hand,right_hand", "set": ["curation=none", "splits=none"]}
    built = build("physionetmi", data=folder, subjects=people, **options).path
    drawn = Drawn.of(built, "desynchronisation")
    ours = np.array([[during(drawn, hand, site) for site in (0, 1)] for hand in (0, 1)])
    assert ours[RIGHT_HAND, AT_C3] < min(ours[LEFT_HAND, AT_C3], ours[RIGHT_HAND, AT_C4], -10)
    assert ours[LEFT_HAND, AT_C4] < min(ours[RIGHT_HAND, AT_C4], -10)

    changes = {"T1": [], "T2": []}
    for name in (f"S{s:03d}/S{s:03d}R{run:02d}.edf" for s in people for run in (4, 8, 12)):
        raw = mne.io.read_raw_edf(folder / name, preload=True, verbose="error")
        sites = ["C3..", "C1..", "C5..", "Fc3.", "Cp3."], ["C4..", "C2..", "C6..", "Fc4.", "Cp4."]
        signal = np.array([[1, -0.25, -0.25, -0.25, -0.25] @ raw.get_data(site) for site in sites])
        for event in (event for event in raw.annotations if event["description"] != "T0"):
            at = round(event["onset"] * 160)
            hertz, _, power = spectrogram(signal[:, at - 240 : at + 560], 160, "hann", 80, 40)
            level = np.log(power[:, (hertz >= 8) & (hertz <= 30)].sum(axis=1))
            changes[event["description"]].append(level[:, 8:].mean(1) - level[:, :5].mean(1))
    theirs = [100 * np.expm1(np.mean(own, axis=0)) for own in changes.values()]
    np.testing.assert_allclose(ours, theirs, atol=1.5)
