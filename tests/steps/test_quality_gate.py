import numpy as np
import pytest

from mibuilder.steps.quality_gate import QualityGate
from tests.support.faults import CLINICAL, as_window, both_engines, mains_noise, simulated_eeg

EEG = simulated_eeg()
FAULTS = {
    None: EEG + 5000 + mains_noise(EEG.shape, 250, microvolts=100)[:1],
    "high_amplitude": 30 * EEG,
    "high_time_variance": 8 * EEG,
    "high_channel_variance": EEG + 7 * EEG.mean(axis=0),
    "clipped": np.clip(EEG, -15, 15),
    "too_many_bad_channels": np.round(EEG / 5) * 5,
    "too_few_channels": EEG[:9],
}


@pytest.mark.parametrize("reason", FAULTS)
def test_both_engines_keep_good_windows_untouched_and_name_each_fault(reason):
    signal = FAULTS[reason]
    window = as_window(signal, channels=CLINICAL[: len(signal)])
    (out, ours), (_, theirs) = both_engines(QualityGate(), window)
    for log in (ours, theirs):
        assert [decision.reason for decision in log.decisions] == ([reason] if reason else [])
    assert np.array_equal(out.signal, window.signal[: 0 if reason else 1])
    assert ours.scores.keys() == theirs.scores.keys()
    for name, scores in ours.scores.items():
        assert scores == pytest.approx(theirs.scores[name], abs=1e-3)


def test_a_few_wild_channels_count_as_bad_and_not_towards_the_amplitudes():
    signal = EEG.copy()
    signal[:2] *= 100
    for out, log in both_engines(QualityGate(), as_window(signal)):
        assert len(out) == 1
        assert (log.scores["bad_ratio"]["w"], log.scores["thv"]["w"]) == (2 / 19, 0)
