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
