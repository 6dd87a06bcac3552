import numpy as np
import pytest
from scipy.signal import spectrogram, welch

from mibuilder.dsp.power import band_power, density
from tests.support.recordings import noise

HERTZ = np.arange(1.0, 126)


@pytest.mark.parametrize("rate", [100, 125, 160, 512])
def test_the_density_is_welchs_up_to_what_the_rate_holds(rate):
    signal = (noise(4, 4, rate) + 5000).astype(np.float32)
    ours = density(signal, rate, HERTZ)
    held = rate / 2 > HERTZ
    theirs = welch(signal.astype(float), rate, nperseg=rate)[1].mean(axis=0)
    np.testing.assert_allclose(ours[held], theirs[1 : held.sum() + 1], rtol=1e-6)
    assert np.isnan(ours[~held]).all()


@pytest.mark.parametrize(("rate", "seconds"), [(160, 0.8), (173.61, 4)])
def test_a_sine_keeps_its_frequency_and_power_in_a_short_row_or_at_an_odd_rate(rate, seconds):
    signal = 10 * np.sin(2 * np.pi * 50 * np.arange(round(rate * seconds)) / rate)
    ours = density(signal[None].astype(np.float32), rate, HERTZ)
    assert HERTZ[np.nanargmax(ours)] == 50
    assert np.nansum(ours) == pytest.approx(10**2 / 2, rel=0.02)


@pytest.mark.parametrize("rate", [128, 250, 1000])
def test_band_power_is_the_spectrograms_summed_over_the_band(rate):
    signal, size = noise(2, 3, rate) + 5000, rate // 2
    hertz, times, power = spectrogram(signal, rate, "hann", size, noverlap=0)
    ours = band_power(signal, np.arange(len(times)) * size, size, rate, (8, 30))
    np.testing.assert_allclose(ours, 2 * power[:, (hertz > 7) & (hertz < 31)].sum(axis=1))
