"""The SPEED cleanings from files to rows."""

import numpy as np
import pytest

import mibuilder
from tests.replicas import physionetmi
from tests.support.bursts import assert_bursts, build_replica
from tests.support.faults import CLINICAL, mains_noise, simulated_eeg
from tests.support.loading import columns, rows
from tests.support.recordings import write_edf, write_recipe
from tests.support.windows import symlink

UNLABELLED = {"labels": None, "mains": 50}


def record(folder, name, signal, rate=250, channels=CLINICAL):
    write_edf(folder / f"recordings/{name}/1.edf", signal, rate, channels, cues=())


def build(folder, cleaning="speed@1", source=UNLABELLED, out="out", **options):
    recipe = write_recipe(folder, cleaning, source)
    return mibuilder.build(recipe, out, **{"workers": 1} | options).path


def test_planted_faults_are_removed_and_recorded_alike_by_both_engines(tmp_path):
    eeg = simulated_eeg(65)
    signal = eeg + mains_noise(eeg.shape, 250)
    signal[CLINICAL.index("C3")] = 0
    record(tmp_path, "a", signal)
    fast = build(tmp_path)
    reference = build(tmp_path, out="reference", set=["engine=reference"])

    ours, theirs = columns(fast), columns(reference)
    assert ours["eeg"].shape == (1, 19, 15360)
    assert np.array(CLINICAL)[~ours["measured"][0]].tolist() == ["C3"]
    np.testing.assert_allclose(ours["eeg"], theirs["eeg"], atol=0.3)
    spectrum = np.abs(np.fft.rfft(ours["eeg"][0])).mean(axis=0)
    assert spectrum[50 * 60] < 2 * spectrum[45 * 60 : 46 * 60].mean()
    for folder in (fast, reference):
        found = [(r["step"], r["action"], r["reason"]) for r in rows(folder, "manifest", item="C3")]
        assert found == [("bad_channels", "dropped", "flat"), ("channels", "interpolated", "bad")]
    assert {"oha", "thv", "chv", "bad_ratio", "oha_2"} <= rows(fast, "trials")[0].keys()


def test_bad_recordings_are_dropped_with_their_reasons_and_the_rest_builds(tmp_path):
    eeg = simulated_eeg(61)
    record(tmp_path, "good", eeg)
    record(tmp_path, "too_short", eeg[:, :2500])
    record(tmp_path, "too_few_channels", eeg[:5], channels=CLINICAL[:5])
    record(tmp_path, "flat", np.zeros_like(eeg))
    record(tmp_path, "clipped", np.clip(20 * eeg, -100, 100))
    folder = build(tmp_path)
    dropped = rows(folder, "manifest", level="recording", action="dropped")
    assert len(dropped) == 4
    assert [row["reason"] for row in dropped] == [
        row["subject"][len("files-") :] for row in dropped
    ]
    assert mibuilder.verify(folder).kept == 1


@pytest.mark.parametrize("rate", [64, 100, 128, 200])
def test_a_low_rate_loses_only_the_edge_that_it_cannot_hold(rate, tmp_path):
    record(tmp_path, "a", simulated_eeg(61, rate), rate)
    folder = build(tmp_path)
    assert columns(folder)["eeg"].shape == (1, 19, 15360)
    assert len(rows(folder, "manifest", reason="edge_skipped")) == 1


def test_without_mains_it_is_refused_before_anything_is_read(tmp_path):
    with pytest.raises(mibuilder.InputError, match=r"needs the mains frequency.*`mains: 50`"):
        build(tmp_path, source={"labels": None})


def test_the_worker_count_changes_no_byte(tmp_path):
    for seed in range(2):
        record(tmp_path, seed, simulated_eeg(61, seed=seed))
    one, two = (build(tmp_path, out=f"{n}", cache=f"cache{n}", workers=n) for n in (1, 2))
    assert (one / "build.json").read_bytes() == (two / "build.json").read_bytes()


def test_the_baseline_only_resamples_and_fills_with_zeros(tmp_path):
    eeg = simulated_eeg(61, 256) + 100
    record(tmp_path, "a", eeg[1:], 256, CLINICAL[1:])
    found = columns(build(tmp_path, "baseline@1", {"labels": None}))
    np.testing.assert_allclose(found["eeg"][0, 1:], eeg[1:, :15360], atol=0.01)
    assert not found["eeg"][0, 0].any()
    assert found["measured"][0].tolist() == [False] + [True] * 18


@pytest.mark.parametrize("recipe", ["physionetmi-executed", "physionetmi-executed-baseline"])
def test_the_labelled_benchmark_reads_executed_runs_on_time(recipe, tmp_path):
    physionetmi.write(tmp_path)
    for path in sorted(tmp_path.rglob("*.edf")):
        path.rename(path.with_stem(f"S001R{int(path.stem[-2:]) - 1:02d}"))
    # To PREP, a channel that alone carries a burst is a bad channel.
    changes = [] if "baseline" in recipe else ["cleaning.bad_channels=none"]
    found = assert_bursts(
        build_replica(recipe, tmp_path, *changes, subjects=1),
        physionetmi.CHANNELS,
        {"left_hand": 6, "right_hand": 6},
    )
    assert found["eeg"].shape[1:] == (19, 1280)
    assert set(found["run"]) == {"3", "7", "11"}


def test_what_lies_before_the_first_cue_does_not_reach_the_trials(tmp_path):
    eeg, cues = simulated_eeg(50), [(20.0 + 6 * i, ("T1", "T2")[i % 2]) for i in range(4)]
    write_edf(tmp_path / "recordings/a/1.edf", eeg, 250, CLINICAL, cues)
    eeg[3, : 19 * 250] = np.random.default_rng(0).normal(scale=100, size=19 * 250)
    write_edf(tmp_path / "recordings/b/1.edf", eeg, 250, CLINICAL, cues)
    found = columns(build(tmp_path, "speed-downstream@1", {"mains": 50}))
    assert found["measured"].all()
    np.testing.assert_allclose(found["eeg"][:4], found["eeg"][4:], atol=0.1)


def test_real_windows_and_channels_are_judged_alike(real_data, tmp_path):
    (tmp_path / "recordings/a").mkdir(parents=True)
    symlink(tmp_path / "recordings/a/1.edf", real_data / "eegmat/Subject02_1.edf")
    ours, theirs = (
        columns(build(tmp_path, out=e, set=[f"engine={e}"])) for e in ("fast", "reference")
    )
    assert not ours["measured"].all()
    assert np.array_equal(ours["measured"], theirs["measured"])
    assert np.corrcoef(ours["eeg"].ravel(), theirs["eeg"].ravel())[0, 1] > 0.9999


def test_labelled_data_in_which_no_channel_agrees_is_flagged_and_kept(tmp_path):
    write_edf(tmp_path / "recordings/a/1.edf", np.random.default_rng(0).normal(0, 9, (19, 6400)))
    folder = build(tmp_path, "speed-downstream@1", {"mains": 50})
    assert columns(folder)["measured"].all()
    assert rows(folder, "manifest", action="flagged", reason="too_many_bad_channels")
