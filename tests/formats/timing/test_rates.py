import numpy as np
import pytest

from mibuilder.core.errors import BrokenRecording
from mibuilder.formats.timing.timestamps import lay_out


def arrived(rate=250, lost=0.08, mains=None, seconds=60, seed=0):
    """Return the stamps and signals of packets of ten samples, of which a share never came."""
    rng = np.random.default_rng(seed)
    packets = np.flatnonzero(rng.random(seconds * rate // 10) >= lost)
    times = (10 * packets[:, None] + np.arange(10)).ravel() / rate
    stamps = np.repeat(1.7e9 + times[9::10] + rng.uniform(0, 0.008, len(packets)), 10)
    signals = rng.normal(size=(2, len(times))) + 2 * np.sin(2 * np.pi * (mains or 0) * times)
    return stamps.round(3), list(signals.astype(np.float32))


def timeline(stamps, signals, **clues):
    return lay_out(len(stamps), stamps, signals=signals, **clues)


@pytest.mark.parametrize(
    ("rate", "lost", "mains"), [(250, 0.08, 60), (250, 0.12, 60), (256, 0.025, 50)]
)
def test_the_mains_line_shows_the_rate_when_rows_were_lost(rate, lost, mains):
    found = timeline(*arrived(rate, lost, mains))
    assert found.rate == rate
    assert found.losses


@pytest.mark.parametrize("lost", [0.08, 0.12, 0.2])
@pytest.mark.parametrize("clue", ["given", "stated", "board"])
def test_rows_per_second_is_never_guessed_to_be_the_rate(lost, clue):
    with pytest.raises(BrokenRecording, match="`rate` key"):
        timeline(*arrived(lost=lost))
    found = timeline(*arrived(lost=lost), **{clue: 250})
    assert found.rate == 250
    missing = 1 - (1 - found.unplaced_loss) * len(found.places) / (found.places[-1] + 1)
    assert missing == pytest.approx(lost, abs=0.025)


@pytest.mark.parametrize(
    ("lost", "given", "why"),
    [(0.08, 200, "more than 200 Hz"), (0.08, 230, "hum shows 250"), (0, 256, "stamps show 250")],
)
def test_a_rate_that_is_provably_wrong_is_refused(lost, given, why):
    with pytest.raises(BrokenRecording, match=why):
        timeline(*arrived(lost=lost, mains=60), given=given)


def test_steady_arrivals_need_no_other_evidence():
    found = timeline(*arrived(lost=0))
    assert (found.rate, found.losses) == (250, "")


@pytest.mark.parametrize("gap", [0.25, 1, 10])
@pytest.mark.parametrize("clues", [{}, {"stated": 128}, {"given": 128}])
def test_regular_gaps_between_epochs_are_breaks(gap, clues):
    rows = np.arange(2560)
    found = timeline(8 + rows / 128 + rows // 128 * gap, [], **clues)
    assert (found.rate, found.firsts.tolist()) == (128, list(range(128, 2560, 128)))


def test_pauses_between_short_blocks_of_arrivals_are_breaks():
    stamps, _ = arrived(125, lost=0, seconds=16)
    found = timeline(stamps + np.arange(2000) // 200 * 3, [])
    assert (found.rate, found.firsts.tolist()) == (125, list(range(200, 2000, 200)))


@pytest.mark.parametrize("rate", [125, 200])
def test_losses_that_leave_another_common_rate_are_asked_about(rate):
    stamps, signals = arrived(rate, lost=0.2)
    stamps = stamps[0] + (stamps - stamps[0]) * len(stamps) / np.ptp(stamps) / (0.8 * rate)
    with pytest.raises(BrokenRecording, match="`rate` key"):
        timeline(stamps, signals)
    assert timeline(stamps, signals, given=rate).rate == rate


def thinned(rate, kept, jitter, seed=0):
    """Return the numbers and stamps of the rows for which `kept(number)` is true."""
    numbers = np.flatnonzero(kept(np.arange(40 * rate)))
    delays = np.random.default_rng(seed).exponential(jitter, len(numbers))
    return numbers, np.maximum.accumulate(1.7e9 + numbers / rate + delays)


def random_half(numbers):
    return np.random.default_rng(1).random(len(numbers)) < 0.5


@pytest.mark.parametrize("jitter", [0, 0.0003, 0.004])
@pytest.mark.parametrize(
    ("rate", "kept", "lost"),
    [(250, lambda n: n % 5 > 0, 0.2), (125, lambda n: n % 5 > 0, 0.2), (256, random_half, 0.5)],
)
def test_the_true_rate_is_accepted_though_the_rows_fit_another(rate, kept, lost, jitter):
    found = timeline(thinned(rate, kept, jitter)[1], [], given=rate)
    missing = 1 - (1 - found.unplaced_loss) * len(found.places) / (found.places[-1] + 1)
    assert (found.rate, missing) == (rate, pytest.approx(lost, abs=0.03))
    assert found.losses


@pytest.mark.parametrize("clues", [{}, {"given": 250}])
@pytest.mark.parametrize("kept", [lambda n: n % 5 > 0, random_half])
def test_a_counter_shows_the_rate_however_often_it_skips(kept, clues):
    numbers, stamps = thinned(250, kept, 0.004)
    found = lay_out(len(stamps), stamps, numbers % 256.0, **clues)
    assert (found.rate, found.places.tolist()) == (250, (numbers - numbers[0]).tolist())


def test_every_other_sample_is_read_at_half_the_given_rate_unless_a_counter_denies_the_loss():
    numbers, stamps = thinned(256, lambda n: n % 2 == 0, 0)
    for counter in (None, numbers % 256.0):
        found = lay_out(len(stamps), stamps, counter, given=256)
        assert (found.rate, len(found.firsts)) == (128, 0)
        assert "256 Hz, it holds only one sample in 2" in found.losses
    with pytest.raises(BrokenRecording, match="stamps show 128"):
        lay_out(len(stamps), stamps, numbers / 2 % 256, given=256)


def test_half_of_256_hz_is_not_guessed_to_be_128():
    stamps = thinned(256, random_half, 0.004)[1]
    stamps = stamps[0] + (stamps - stamps[0]) * len(stamps) / np.ptp(stamps) / 128
    with pytest.raises(BrokenRecording, match="`rate` key"):
        timeline(stamps, [])
