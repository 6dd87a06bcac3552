import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from mibuilder.core.errors import BrokenRecording
from mibuilder.formats.timing.timestamps import lay_out

RATES = st.sampled_from([125, 128, 200, 250, 256, 500, 512, 1000])
DRIFTS = st.floats(-1e-3, 1e-3)
SEEDS = st.integers(0, 2**16)


def stamped(kind, times, rng):
    """Return the stamps that one kind of program gives to samples taken at these times."""
    rows = np.arange(len(times))
    if kind == "rounded":
        return times.round(3)
    if kind == "jittered":
        return times + rng.normal(0, 0.002, len(times))
    if kind == "chunked":
        return times + rng.normal(0, 0.002, len(times))[rows // 32]
    return times[np.minimum(rows // 12 * 12 + 11, rows[-1])] + rng.exponential(0.003, len(times))[
        rows // 12
    ].clip(0, 0.011)


KINDS = st.sampled_from(["rounded", "jittered", "chunked", "bursts"])


def skips_a_tick(rate, drift, kind):
    """A slow clock that is rounded to whole samples gives the very stamps that a loss does."""
    return (rate, kind) == (1000, "rounded") and drift > 0


def test_a_skipped_tick_counts_as_a_lost_sample_and_moves_no_event():
    times = 5000 + np.arange(60_000) / 1000 * (1 + 5e-5)
    timeline = lay_out(len(times), times.round(3))
    assert (timeline.rate, len(timeline.firsts)) == (1000, 3)
    place = timeline.seconds_at(times[[55_000]])[0]
    assert place == pytest.approx(timeline.places[55_000] / 1000, abs=0.001)


@given(RATES, DRIFTS, KINDS, SEEDS)
def test_jitter_and_drift_make_no_break_and_move_no_event(rate, drift, kind, seed):
    assume(not skips_a_tick(rate, drift, kind))
    times = 1.7e9 + np.arange(60 * rate) / rate * (1 + drift)
    timeline = lay_out(len(times), stamped(kind, times, np.random.default_rng(seed)))
    assert (timeline.rate, len(timeline.firsts)) == (rate, 0)
    late = 55 * rate
    assert timeline.seconds_at(times[[late]])[0] == pytest.approx(55, abs=0.004)


@given(RATES, DRIFTS, KINDS, SEEDS, st.integers(5, 45), st.floats(0.1, 30))
def test_a_dropout_is_one_break_at_its_row(rate, drift, kind, seed, second, lasting):
    assume(not skips_a_tick(rate, drift, kind))
    first = second * rate // 96 * 96
    numbers = np.arange(60 * rate)
    numbers[first:] += round(lasting * rate)
    times = 5000 + numbers / rate * (1 + drift)
    timeline = lay_out(len(times), stamped(kind, times, np.random.default_rng(seed)), stated=rate)
    assert timeline.firsts.tolist() == [first]
    late = 55 * rate
    place = timeline.seconds_at(times[[late]])[0]
    assert place == pytest.approx(timeline.places[late] / rate, abs=0.004)
    assert place == pytest.approx(numbers[late] / rate, abs=0.01)


@given(RATES, st.sets(st.integers(1, 2998), max_size=100), st.booleans())
def test_exact_stamps_or_a_counter_show_every_lost_sample(rate, lost, by_counter):
    numbers = np.setdiff1d(np.arange(3000), list(lost))
    clocks = (None, (numbers + 7.0) % 256) if by_counter else ((numbers / rate).round(6), None)
    assert lay_out(len(numbers), *clocks, given=rate).places.tolist() == numbers.tolist()


@pytest.mark.parametrize("drift", [-1e-5, -5e-5])
def test_a_repeated_tick_is_no_break(drift):
    numbers = np.r_[0:4992, 12_292:67_300]
    times = (5000 + numbers / 1000 * (1 + drift)).round(3)
    assert lay_out(len(times), times, stated=1000).firsts.tolist() == [4992]


def test_a_stall_that_catches_up_loses_nothing():
    times = np.arange(10_000) / 250
    times[3000:4250] = times[4249]
    assert not len(lay_out(len(times), times).firsts)


def test_a_stray_stamp_is_passed_over():
    times = 1.7e9 + np.arange(5000) / 250
    times[[0, 2000, 4999]] = 0
    timeline = lay_out(len(times), times)
    assert not len(timeline.firsts)
    assert timeline.eras[0].stamps[0] == pytest.approx(1.7e9, abs=1e-4)


def test_a_wandering_clock_is_followed():
    numbers = np.arange(250 * 1800)
    times = numbers / 250 + 0.05 * np.sin(numbers / 250 / 200)
    found = lay_out(len(times), times).seconds_at(times[::5000])
    np.testing.assert_allclose(found, numbers[::5000] / 250, atol=0.002)


def test_an_odd_rate_that_was_computed_stays():
    assert lay_out(5000, (np.arange(5000) / 173.61).round(5)).rate == 173.61


def test_a_time_that_a_reset_clock_showed_twice_needs_its_order():
    timeline = lay_out(10_000, np.arange(10_000) % 5000 / 250)
    np.testing.assert_allclose(timeline.seconds_at(np.array([15.0, 5.0])), [15, 25])
    with pytest.raises(BrokenRecording, match="set back"):
        timeline.seconds_at(np.array([5.0, 15.0]))


@given(st.lists(st.floats() | st.floats(0, 0.1), min_size=1, max_size=60), st.booleans())
def test_any_stamps_give_rising_places_or_a_message(values, is_counter):
    clocks = (None, np.array(values)) if is_counter else (np.array(values), None)
    try:
        places = lay_out(len(values), *clocks, stated=250).places
    except BrokenRecording as fault:
        assert fault.reason in ("wrong_rate", "unreadable")
    else:
        assert places[0] == 0
        assert (np.diff(places) > 0).all()


@pytest.mark.parametrize("rate", [128, 256])
def test_spaced_epochs_keep_their_gaps_when_their_stamps_are_rounded(rate):
    starts = 275.24 + np.cumsum(np.random.default_rng(0).uniform(1.1, 2.5, 12))
    stamps = (starts[:, None] + np.arange(rate) / rate).ravel().round(2)
    timeline = lay_out(len(stamps), stamps, stated=rate)
    assert (timeline.rate, timeline.unplaced_loss) == (rate, 0)
    assert timeline.firsts.tolist() == list(range(rate, 12 * rate, rate))
    np.testing.assert_allclose(timeline.places[::rate] / rate, starts - starts[0], atol=0.04)


@pytest.mark.parametrize("rate", [125, 250, 256, 512])
def test_stamps_with_two_decimals_give_the_rate_and_no_false_gaps(rate):
    timeline = lay_out(20 * rate, (np.arange(20 * rate) / rate).round(2))
    assert (timeline.rate, timeline.losses) == (rate, "")
