import numpy as np
import pytest
from scipy.linalg import logm
from scipy.signal import welch

from mibuilder.dsp.fingerprints import HERTZ, amplitudes, pattern, spectra, summed_shapes, words
from tests.support.summaries import RATE, eeg


def test_spectra_are_those_of_welch():
    signal = eeg(0, 0)[None, :8]
    hertz, density = welch(signal, RATE, nperseg=RATE // 2, noverlap=0)
    expected = density.mean(axis=1)[:, np.isin(hertz, HERTZ)]
    np.testing.assert_allclose(spectra(signal, RATE), expected, rtol=1e-3)


def test_amplitude_ignores_an_offset():
    signal = np.random.default_rng(0).normal(30000, 7, (20, 19, 1000)).astype(np.float32)
    assert amplitudes(signal).mean() == pytest.approx(7, rel=0.03)


def test_patterns_keep_log_euclidean_distances():
    signals = [np.random.default_rng(i).normal(size=(45, 90)) for i in range(2)]
    logs = [logm(np.corrcoef(one) + 0.01 * np.eye(45)) for one in signals]
    one, other = (pattern(np.cov(signal)) for signal in signals)
    expected = np.linalg.norm(logs[0] - logs[1]) / np.sqrt(45)
    assert np.linalg.norm(one - other) == pytest.approx(expected, rel=0.12)


@pytest.mark.parametrize("shape", [(1, 1, 2), (2, 2, 30), (2, 3, 400)])
def test_silent_or_tiny_trials_give_finite_summaries(shape):
    signal = np.zeros(shape, dtype=np.float32)
    for values in (amplitudes(signal), spectra(signal, RATE), pattern(summed_shapes(signal, RATE))):
        assert np.isfinite(values).all()
    assert not words(signal, RATE).any()
