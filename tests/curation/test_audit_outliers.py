import numpy as np
import pytest
from scipy.signal import lfilter

import mibuilder
from mibuilder.curation.audit_outliers import AuditOutliers
from tests.support.corpus import curate
from tests.support.loading import rows
from tests.support.recordings import noise, write_edf, write_recipe
from tests.support.summaries import RATE, eeg, named, people, summarised

FLAG, EXCLUDE = [AuditOutliers()], [AuditOutliers(action="exclude")]


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    return people(tmp_path_factory.mktemp("lab"))


def test_sound_recordings_are_left_alone(lab):
    assert curate(EXCLUDE, lab).decisions == []


def test_equal_recordings_are_left_alone(tmp_path):
    units = [summarised(tmp_path, f"p{i // 3}", noise(rate=RATE, seed=i), i) for i in range(30)]
    assert curate(EXCLUDE, units).decisions == []


@pytest.mark.parametrize(
    ("signal", "words"),
    [
        (8 * eeg(2, 7), "amplitude"),
        (eeg(2, 7) / 8, "amplitude"),
        (lfilter([1, -0.95], 1, eeg(2, 7)), "spectrum"),
        (noise(rate=RATE, microvolts=15), "pattern"),
    ],
)
def test_a_faulty_run_is_named_with_its_fault(lab, tmp_path, signal, words):
    log = curate(FLAG, [*lab, summarised(tmp_path, "p2", signal, 7)])
    (decision,) = log.decisions
    assert (decision.origin.recording, decision.action) == ("p2/1_7.edf", "flagged")
    assert words in decision.detail
    assert decision.score > decision.threshold


def test_a_faulty_session_is_excluded_unless_it_is_held_out(lab, tmp_path):
    loud = [summarised(tmp_path, "p2", 20 * eeg(2, run), run, session="2") for run in (7, 8)]
    log = curate(EXCLUDE, [*lab, *loud])
    assert named(log, "session", "excluded")["p2"].origin.session == "2"
    assert set(named(log, "recording", "excluded")) == {"p2/2_7.edf", "p2/2_8.edf"}
    held_out = curate(EXCLUDE, [*lab, *loud], {"p2": "test"})
    assert [decision.action for decision in held_out.decisions] == ["flagged"] * 3


def test_held_out_recordings_do_not_set_the_norm(lab, tmp_path):
    loud = [summarised(tmp_path, "x", 20 * eeg(9, run), run) for run in range(30)]
    log = curate(FLAG, [*lab, *loud], {"x": "test"})
    assert {decision.origin.subject for decision in log.decisions} == {"x"}


def test_each_source_has_its_own_norm(lab, tmp_path):
    loud = [summarised(tmp_path, f"x{i}", 20 * eeg(i, 9), source="other") for i in range(6)]
    assert curate(FLAG, [*lab, *loud]).decisions == []


def test_motion_is_judged_among_recordings_at_the_same_speed(tmp_path):
    walks = [(i, 0, 0.1) for i in range(12)] + [(i, 2, 3) for i in range(6)] + [(20, 0, 3)]
    units = [
        summarised(tmp_path, f"p{i}", eeg(i, speed), speed, speed=speed, shaking=shaking)
        for i, speed, shaking in walks
    ]
    found = named(curate(FLAG, units), "recording")
    assert {name: one.reason for name, one in found.items()} == {"p20/1_0.edf": "outlying_motion"}
    assert found["p20/1_0.edf"].score == pytest.approx(20 * np.log10(3 / 0.1), abs=0.5)


def test_too_few_recordings_are_not_audited(lab):
    log = curate(EXCLUDE, lab[:5])
    assert {(d.action, d.reason) for d in log.decisions} == {("kept", "not_audited")}


def test_a_build_of_windows_judges_amplitude_before_alignment(tmp_path):
    for person in range(7):
        signal = eeg(person, 0) * (15 if person == 3 else 1)
        write_edf(tmp_path / f"recordings/S{person}/1.edf", signal, RATE)
    cleaning = [{"windows": {"duration": 10}}, "align"]
    recipe = write_recipe(tmp_path, cleaning, {"labels": None}, curation=["audit_outliers"])
    built = mibuilder.build(recipe, tmp_path / "out", cache=tmp_path / "cache", workers=1)
    (found,) = rows(built.path, "manifest", step="audit_outliers", level="recording")
    assert (found["recording"], found["reason"]) == ("S3/1.edf", "outlying_amplitude")
