import numpy as np
import pytest
from scipy.signal import resample_poly

import mibuilder
from mibuilder.curation.audit_duplicates import AuditDuplicates
from mibuilder.curation.drop import Drop
from tests.support.corpus import curate
from tests.support.loading import rows
from tests.support.recordings import CUES, add_burst, noise, write_edf, write_recipe
from tests.support.summaries import RATE, eeg, named, people, summarised

FLAG, EXCLUDE = [AuditDuplicates()], [AuditDuplicates(action="exclude")]


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    return people(tmp_path_factory.mktemp("lab"))


def again(folder, name, person=2, seconds=40, **keys):
    signals = (eeg(person, run)[:, : seconds * RATE] for run in range(3))
    return [summarised(folder, name, one, run, **keys) for run, one in enumerate(signals)]


@pytest.mark.parametrize("channels", [{}, {"channels": ["C3", "Cz", "C4"]}, {"channels": ["Cz"]}])
def test_different_people_are_no_duplicates(tmp_path, channels):
    assert curate(FLAG, people(tmp_path, 20, 2, **channels)).decisions == []


@pytest.mark.parametrize("channels", [3, 19])
def test_equal_subjects_with_the_same_bursts_are_no_duplicates(tmp_path, channels):
    units = []
    for seed in range(24):
        signal = noise(channels, rate=RATE, seed=seed)
        for trial in range(10):
            add_burst(signal, RATE, 2 * (trial % 2), 4 * trial + 1)
        units.append(summarised(tmp_path, f"p{seed // 2}", signal, seed % 2))
    assert curate(FLAG, units).decisions == []


@pytest.mark.parametrize("crop", [0, 6, 519, 1337])
def test_a_rescaled_cropped_rereferenced_copy_is_found_under_both_names(lab, tmp_path, crop):
    signal = 0.3 * eeg(2, 1)[:, crop:]
    log = curate(FLAG, [*lab, summarised(tmp_path, "x", signal - signal[4], source="other")])
    recordings, subjects = named(log, "recording"), named(log, "subject")
    assert set(recordings) == {"p2/1_1.edf", "x/1_0.edf"}
    assert "p2/1_1.edf" in recordings["x/1_0.edf"].detail
    assert "x/1_0.edf" in recordings["p2/1_1.edf"].detail
    assert set(subjects) == {"p2", "x"}
    assert {decision.reason for decision in log.decisions} == {"duplicate"}


def test_a_cropped_copy_of_three_channels_is_found(tmp_path):
    channels = ["C3", "Cz", "C4"]
    copy = summarised(tmp_path, "x", eeg(2, 1, channels=channels)[:, 519:])
    log = curate(FLAG, [*people(tmp_path, channels=channels), copy])
    assert set(named(log, "recording")) == {"p2/1_1.edf", "x/1_0.edf"}


@pytest.mark.parametrize("under", ["p2", "p5"])
def test_one_misfiled_run_names_recordings_and_no_people(lab, tmp_path, under):
    log = curate(FLAG, [*lab, summarised(tmp_path, under, eeg(2, 1), run=7)])
    assert set(named(log, "recording")) == {"p2/1_1.edf", f"{under}/1_7.edf"}
    assert not named(log, "subject")


def test_other_runs_of_a_person_are_found_under_another_name(lab, tmp_path):
    log = curate(FLAG, [*lab, *(summarised(tmp_path, "x", eeg(2, run), run) for run in (5, 6))])
    assert set(named(log, "subject")) == {"p2", "x"}
    assert not named(log, "recording")


def test_a_name_that_two_sources_share_is_no_duplicate(lab, tmp_path):
    assert curate(FLAG, [*lab, *again(tmp_path, "p2", source="other")]).decisions == []


def test_exclude_keeps_the_longest_of_three_copies(lab, tmp_path):
    log = curate(EXCLUDE, [*again(tmp_path, "a", seconds=28), *lab, *again(tmp_path, "z")])
    assert set(named(log, "subject", "excluded")) == {"a", "z"}
    assert set(named(log, "subject")) == {"p2"}
    assert {d.origin.subject for d in log.decisions if d.action == "excluded"} == {"a", "z"}


@pytest.mark.parametrize(
    ("splits", "gone"), [({"x": "test"}, {"p2"}), ({"x": "test", "p2": "validation"}, set())]
)
def test_exclude_removes_only_the_training_copy(lab, tmp_path, splits, gone):
    log = curate(EXCLUDE, [*lab, *again(tmp_path, "x", seconds=28)], splits)
    assert {d.origin.subject for d in log.decisions if d.action == "excluded"} == gone
    assert {d.origin.subject for d in log.decisions} == {"p2", "x"}


def test_exclude_spares_a_copy_whose_twin_is_excluded_already(lab, tmp_path):
    log = curate([Drop(subjects=["p2"]), *EXCLUDE], [*lab, *again(tmp_path, "x")])
    assert {d.origin.subject for d in log.decisions if d.action == "excluded"} == {"p2"}


def test_a_build_names_a_resampled_and_cropped_copy(tmp_path):
    for person in range(3):
        write_edf(tmp_path / f"recordings/S{person}/1.edf", eeg(person, 0), RATE)
    later = [(onset - 7, code) for onset, code in CUES if onset > 7]
    copy = 2 * resample_poly(eeg(1, 0)[:, 7 * RATE :].astype(np.float64), 2, 1, axis=1)
    write_edf(tmp_path / "recordings/S9/1.edf", copy, 2 * RATE, cues=later)
    recipe = write_recipe(tmp_path, "clean-mi@1", curation=["audit_duplicates"])
    built = mibuilder.build(recipe, tmp_path / "out", cache=tmp_path / "cache", workers=1)
    found = rows(built.path, "manifest", reason="duplicate", level="subject")
    assert [row["subject"] for row in found] == ["files-S1", "files-S9"]
    assert "files-S9" in found[0]["detail"]
