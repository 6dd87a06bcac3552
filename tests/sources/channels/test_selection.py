from pathlib import Path

import edfio
import mne
import numpy as np
import pytest

import mibuilder
from mibuilder import InputError
from mibuilder.core.vocabulary.montage import TEMPLATES
from tests.support.named_caps import (
    CUES,
    RATE,
    advice,
    as_raw,
    assert_burst_at,
    build,
    burst_of,
    planted,
    save_brainvision,
    save_eeglab,
    save_fif,
    save_xdf,
    stored,
    write,
)
from tests.support.recordings import CAP, add_burst, noise

TO_MOTOR21 = ("trials", {"channels": {"template": "motor21"}})


def left_out():
    return {r["item"]: r["reason"] for r in stored("manifest", level="channel", action="dropped")}


def head_points(montage, labels=None):
    cap = mne.channels.transform_to_head(mne.channels.make_standard_montage(montage))
    points = cap.get_positions()["ch_pos"]
    return np.array([points[label] for label in labels or points])


def test_a_file_against_one_scalp_electrode_is_read_and_says_so():
    labels = [f"{name}-Cz" for name in CAP if name != "Cz"]
    write(labels, planted(labels, "C3-Cz"))
    summary = build(("trials", {"channels": {"template": "motor3"}}))
    assert_burst_at("C3")
    assert stored()[0]["measured"] == [True, False, True]
    assert "measured against Cz" in str(summary)


def test_a_bipolar_chain_is_refused_with_its_names():
    labels = ["FP1-F7", "F7-T7", "T7-P7", "C3-P3", "FZ-CZ", "CZ-PZ"]
    write(labels, planted(labels, "C3-P3"))
    with pytest.raises(InputError, match=r"FP1-F7, F7-T7, .*bipolar channel.*`rename"):
        build()


@pytest.mark.parametrize("engine", ["fast", "reference"])
@pytest.mark.parametrize("twins", [("C3", "C3"), ("EEG C3-A1", "c3"), ("T3", "T7")])
def test_of_two_different_channels_of_one_name_the_user_picks_one(twins, engine):
    labels, name = [*twins, "Cz", "C4", "Pz"], "T7" if "T7" in twins else "C3"
    write(labels, planted(labels, twins[0]))
    build(changes={"engine": engine})
    assert stored()[0]["channels"] == ["Cz", "C4", "Pz"]
    first, _ = stored("manifest", reason="duplicate_channel")
    build(changes={"engine": engine}, **advice(first["detail"]))
    assert_burst_at(name)
    assert list(left_out().values()) == ["duplicate_channel"]


def test_a_channel_that_is_stored_twice_is_kept_once():
    labels = ["C3", "Cz", "EEG C3"]
    write(labels, planted(labels, "C3")[[0, 1, 0]])
    build()
    assert_burst_at("C3")
    assert left_out() == {"EEG C3": "duplicate_channel"}


@pytest.mark.parametrize("strays", [["Cz"], ["EEG-Fz", "EEG-C3", "EEG-Cz", "EEG-C4", "EEG-Pz"]])
def test_a_few_stray_names_do_not_stand_for_a_cap_unless_the_user_says_so(strays):
    labels = [*strays, *(f"EEG-{n}" for n in range(17))]
    write(labels, planted(labels, strays[-1]))
    with pytest.raises(InputError, match=r"EEG-0, EEG-1, .*EEG-16.*`rename`") as refusal:
        build(TO_MOTOR21)
    assert "few_known_channels" in str(build(**advice(refusal.value, -1)))
    assert_burst_at(strays[-1][-2:])


def test_a_sleep_study_keeps_its_two_electrodes():
    others = ["E1-M2", "E2-M1", "Chin1-Chin2", "ECG2", "SpO2", "THOR", "ABDO", "Flow", "Leg 1"]
    labels = ["C3-M2", "C4-M1", *others]
    write(labels, planted(labels, "C4-M1"))
    build()
    assert_burst_at("C4")


@pytest.mark.parametrize(
    ("rename", "hint"),
    [
        ({"Chanel 2": "C4"}, "Did you mean 'Channel 2'"),
        ({"C4": "Cz"}, "name in the file goes first"),
    ],
)
def test_a_rename_key_that_no_recording_has_is_refused(rename, hint):
    for subject, labels in (("S1", ["Channel 1", "Cz"]), ("S2", ["Channel 2", "Cz"])):
        write(labels, planted(labels, labels[0]), subject)
    build(rename={" channel 1": "C3", "CHANNEL2": "C3"})
    assert_burst_at("C3")
    with pytest.raises(InputError, match=rf"line \d+: .*rename.*no channel in any.*{hint}"):
        build(rename=rename)


def sockets(count):
    return [f"{'ABCDEFGH'[i // 32]}{i % 32 + 1}" for i in range(count)]


@pytest.mark.parametrize(
    ("cap", "labels", "at", "site"),
    [
        ("biosemi16", sockets(16), "A7", "C3"),
        ("biosemi32", sockets(32), "A23", "C4"),
        ("biosemi64", sockets(64), "A13", "C3"),
        ("BioSemi 64", sockets(64), "B18", "C4"),
        ("biosemi128", sockets(128), "D19", "C3"),
        ("biosemi256", sockets(256), "A1", "Cz"),
        ("GSN-HydroCel-65_1.0", [f"E{n}" for n in range(1, 66)], "E50", "C4"),
        ("GSN-HydroCel-128", [f"EEG {n:03}" for n in range(1, 129)], "EEG 036", "C3"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_numbered_cap_is_named_by_its_montage_and_never_without(cap, labels, at, site):
    labels = [*labels, "EXG1"]
    write(labels, planted(labels, at))
    with pytest.raises(InputError, match="`rename`"):
        build()
    build(TO_MOTOR21, montage=cap)
    assert_burst_at(site)
    assert stored("manifest", item=at, reason="named_by_montage")[0]["detail"] == f"it is {site}"


@pytest.mark.parametrize(
    ("count", "cap"), [(64, "biosemi32"), (32, "biosemi64"), (128, "biosemi160")]
)
def test_another_cap_than_the_files_is_refused_with_the_one_that_fits(count, cap):
    write(sockets(count), planted(sockets(count), "A1"))
    with pytest.raises(InputError, match=f"would fit `montage: biosemi{count}`. Name"):
        build(montage=cap)


def test_a_montage_leaves_a_file_with_names_alone():
    labels = [*CAP, "A1", "A2"]
    write(labels, planted(labels, "C3"))
    build(montage="biosemi128")
    assert_burst_at("C3")


@pytest.mark.parametrize("site", ["C3", "C4"])
@pytest.mark.parametrize("save", [save_fif, save_eeglab, save_brainvision, save_xdf])
def test_positions_name_a_cap_with_left_and_right_as_they_are(save, site):
    sites = mne.channels.make_standard_montage("biosemi64").ch_names
    labels = [f"EEG {n:03}" for n in range(1, 65)]
    points = head_points("colin27_1005", sites)
    points += np.random.default_rng(0).normal(0, 0.0015, points.shape)
    at = labels[sites.index(site)]
    summary = build(TO_MOTOR21, **save(as_raw(labels, planted(labels, at), points)))
    assert_burst_at(site)
    assert all(stored()[0]["measured"])
    assert f"{at} is {site}" in str(summary)


def test_an_egi_net_is_known_by_its_positions_and_its_face_is_left_out():
    labels = [*(f"E{n}" for n in range(1, 129)), "Cz"]
    raw = as_raw(labels, planted(labels, "E104"), head_points("GSN-HydroCel-129"))
    build(TO_MOTOR21, **save_eeglab(raw))
    assert_burst_at("C4")
    assert left_out() == dict.fromkeys(["E125", "E126", "E127", "E128"], "not_eeg")


def test_a_small_cap_with_a_few_names_is_completed_by_its_positions():
    sites = ["Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8"]
    labels = ["1", "2", "Cz", "4", "5", "6", "Oz", "8"]
    build(**save_fif(as_raw(labels, planted(labels, "2"), head_points("colin27_1005", sites))))
    assert stored()[0]["channels"] == sites
    assert_burst_at("C3")


def test_positions_that_contradict_the_named_channels_name_nothing():
    sites = list(TEMPLATES["mi45"])
    labels = [site if site in ("C3", "C4") else str(n) for n, site in enumerate(sites)]
    mirrored = head_points("colin27_1005", sites) * (-1, 1, 1)
    with pytest.raises(InputError, match=r"unusable_positions.*`rename`.*put C3 \d+ degrees"):
        build(**save_fif(as_raw(labels, planted(labels, "C3"), mirrored)))


def test_eyes_with_positions_beside_a_cap_with_names_stay_out():
    labels = [*CAP, "HL", "HR", "Vb"]
    points = head_points("colin27_1005", [*CAP, "F9", "F10", "AFpz"])
    build(**save_fif(as_raw(labels, planted(labels, "C3"), points)))
    assert stored()[0]["channels"] == CAP


@pytest.mark.parametrize("by", ["montage", "position"])
def test_predict_names_a_new_files_channels_as_the_build_did(by):
    sites = mne.channels.make_standard_montage("biosemi32").ch_names
    labels, cues = sockets(32), [(2.0 + 5 * i, ("T1", "T2")[i % 2]) for i in range(10)]
    for seed, subject in enumerate(["S1", "new"]):
        signal = noise(32, seconds=55, seed=seed)
        for onset, code in cues:
            add_burst(signal, RATE, sites.index("C3" if code == "T2" else "C4"), onset, 4)
        # The second cap is wired the other way round, which only its positions tell.
        order = slice(None, None, -1 if seed and by == "position" else 1)
        points = head_points("biosemi32")[order] if by == "position" else None
        raw = as_raw(labels, signal[order], points)
        raw.set_annotations(mne.Annotations([t for t, _ in cues], 4, [c for _, c in cues]))
        source = save_fif(raw, subject) | ({"montage": "biosemi32"} if by == "montage" else {})
    cleaning = ("trials", {"channels": {"template": "motor3"}})
    mibuilder.train(build(cleaning, subjects=["S1"], **source).path, "tangent", "model")
    found = mibuilder.predict("model", ["recordings/new/a_raw.fif"])
    assert [one.label for one in found] == ["left_hand", "right_hand"] * 5


@pytest.mark.parametrize("engine", ["fast", "reference"])
@pytest.mark.parametrize("own_rate", [80, 320])
def test_scalp_channels_at_other_rates_are_brought_to_the_commonest(own_rate, engine):
    odd = np.zeros((1, 12 * own_rate)) + noise(1, 12, own_rate, microvolts=2)
    for onset, _ in CUES:
        add_burst(odd, own_rate, 0, onset + 1)
    channels = [("C3", own_rate, odd[0]), ("ECG", 640, noise(1, 12, 640)[0])]
    channels += [(name, RATE, noise(1, 12, seed=len(name))[0] / 3) for name in ("C4", "FCz")]
    channels += [("Pz", 1, np.arange(12.0)), ("SpO2", 1, np.arange(12.0))]
    signals = [edfio.EdfSignal(v, r, label=n, physical_dimension="uV") for n, r, v in channels]
    Path("recordings/S1").mkdir(parents=True)
    annotations = [edfio.EdfAnnotation(onset, 4, code) for onset, code in CUES]
    edfio.Edf(signals, annotations=annotations).write("recordings/S1/a.edf")
    build(changes={"engine": engine})
    row = stored()[0]
    assert (row["channels"], row["rate"]) == (["C3", "C4", "FCz"], RATE)
    assert burst_of(row) == ("C3", pytest.approx(40, rel=0.05))
    assert [row["item"] for row in stored("manifest", reason="resampled")] == ["C3"]
    assert left_out() == {"ECG": "not_eeg", "SpO2": "not_eeg", "Pz": "other_rate"}


def real(real_data, name, **source):
    keys = {"path": str(real_data / "formats/edf"), "pattern": name, "labels": None}
    return build([{"windows": {"duration": 1}}], **keys | source)


def test_real_sockets_are_refused_with_and_without_a_montage(real_data):
    for montage in (None, "biosemi128", "biosemi256"):
        with pytest.raises(InputError, match=r"(A16, B1|has no [EI]1).*`rename`"):
            real(real_data, "te{subject}.edf", montage=montage)


def test_the_picked_one_of_two_real_duplicates_holds_what_mne_reads(real_data):
    real(real_data, "duplicate_{subject}.edf", rename={"eeg f1-ref-1": "F1"})
    raw = mne.io.read_raw(real_data / "formats/edf/duplicate_channel_labels.edf", verbose="error")
    assert stored()[0]["channels"] == ["F2", "F1"]
    np.testing.assert_allclose(stored()[0]["eeg"], raw.get_data()[1:, :250] * 1e6, atol=1e-2)
