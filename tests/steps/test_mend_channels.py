import numpy as np
import pytest

from mibuilder.steps.mend_channels import MendChannels
from tests.support.trials import (
    MI45,
    channel_reasons,
    drop_reasons,
    make_trials,
    real_trials,
    run_step,
    scalp_signal,
)

C3 = MI45.index("C3")
CLEAN = scalp_signal()
HISS = np.random.default_rng(1).normal(size=CLEAN[:, 0].shape)


def mend(values, where=slice(None), channels=C3, **fields):
    trials = make_trials(CLEAN, **fields)
    trials.signal[where, channels] = values
    return run_step(MendChannels(), trials)


@pytest.mark.parametrize(
    ("values", "reason"),
    [
        (0, "flat"),
        (3e5, "flat"),
        (0.1 * HISS, "flat"),
        (200 * HISS, "noisy"),
        (10 * HISS, "uncorrelated"),
    ],
)
def test_a_broken_channel_is_restored_and_no_other_changes(values, reason):
    out, log = mend(values)
    assert channel_reasons(log) == {"C3": reason}
    assert (out.measured == (np.arange(45) != C3)).all()
    assert (out.signal[:, C3] - CLEAN[:, C3]).std() < 0.1 * CLEAN[:, C3].std()
    np.testing.assert_array_equal(out.signal[out.measured], CLEAN[out.measured])


@pytest.mark.parametrize("dead", [[6], [0, 1, 2, 3, 5, 7, 8, 11]])
def test_a_channel_that_dies_at_times_is_replaced_only_then(dead):
    out, log = mend(0, dead)
    assert np.argwhere(~out.measured).tolist() == [[trial, C3] for trial in dead]
    assert channel_reasons(log) == {"C3": "flat"}


def test_a_channel_marked_bad_is_replaced():
    out, log = run_step(MendChannels(), make_trials(CLEAN, marked_bad=frozenset({"C3"})))
    assert channel_reasons(log) == {"C3": "marked_bad"}
    assert not out.measured[:, C3].any()


@pytest.mark.parametrize(("hertz", "expected"), [(11, {}), (21, {}), (45, {"C3": "noisy"})])
def test_a_strong_rhythm_is_spared_but_a_hum_is_not(hertz, expected):
    _, log = mend(CLEAN[:, C3] + 200 * np.sin(2 * np.pi * hertz * np.arange(200) / 100))
    assert channel_reasons(log) == expected


def test_channels_that_a_burst_spares_are_not_called_flat():
    out, log = mend(100 * CLEAN[3, :35], 3, slice(35))
    assert not log.decisions
    assert out.measured.all()


@pytest.mark.parametrize("dead", [16, 30, 45])
def test_a_trial_with_too_many_dead_channels_is_dropped(dead):
    out, log = mend(0, 7, slice(dead))
    assert drop_reasons(log) == {"7": "too_many_bad_channels"}
    assert not channel_reasons(log)
    np.testing.assert_array_equal(out.signal, np.delete(CLEAN, 7, axis=0))


def test_channels_of_a_sparse_cap_need_not_agree():
    signal = np.random.default_rng(0).normal(scale=10, size=(8, 3, 200))
    assert not run_step(MendChannels(), make_trials(signal))[1].decisions


def test_real_recordings_keep_their_trials_and_nearly_all_channels(real_data):
    results = [run_step(MendChannels(), real_trials(real_data, s)) for s in range(1, 17)]
    assert not any(log.dropped for _, log in results)
    assert np.mean([out.measured.mean() for out, _ in results]) > 0.99
