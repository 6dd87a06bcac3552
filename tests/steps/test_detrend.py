import numpy as np

from mibuilder.steps.detrend import Detrend
from tests.support.faults import as_window, both_engines, simulated_eeg


def test_a_trend_goes_and_a_glitch_does_not_tilt_the_line_as_with_meegkit():
    eeg = simulated_eeg()
    eeg[2, -200:] += 2000
    trend = np.outer(np.arange(19), np.linspace(-50, 80, eeg.shape[1])) + 3000
    (fast, _), (reference, _) = both_engines(Detrend(), as_window(eeg + trend))
    np.testing.assert_allclose(fast.signal, reference.signal, atol=0.05)
    assert np.abs(fast.signal[0] - eeg).max() < 10  # least squares would be off by 300
