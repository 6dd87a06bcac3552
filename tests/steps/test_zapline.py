import numpy as np
import pytest
from scipy.signal import welch

from mibuilder.steps.zapline import ZapLine
from tests.support.faults import as_window, both_engines, mains_noise, real_eeg, simulated_eeg


def band_power(signal, rate, low, high):
    hertz, power = welch(signal, rate, nperseg=round(2 * rate))
    return power[:, (hertz >= low) & (hertz <= high)].sum()


def flags(log):
    return {d.reason: d.detail for d in log.decisions if d.action == "flagged"}


@pytest.mark.parametrize(("rate", "mains"), [(128, 60), (160, 60), (250, 50), (1000, 60)])
def test_the_line_goes_and_the_eeg_stays_as_with_meegkit(rate, mains):
    eeg = simulated_eeg(rate=rate)
    noise = mains_noise(eeg.shape, rate, mains)
    (fast, ours), (reference, theirs) = both_engines(
        ZapLine(), as_window(eeg + noise, rate, mains=mains)
    )
    assert ours.scores == theirs.scores
    assert not flags(ours)
    np.testing.assert_allclose(fast.signal, reference.signal, atol=0.5)
    error, line = fast.signal[0] - eeg, (mains - 1, mains + 1)
    assert band_power(error, rate, *line) < 0.01 * band_power(noise, rate, *line)
    assert band_power(error, rate, 1, 30) < 0.02 * band_power(eeg, rate, 1, 30)


@pytest.mark.parametrize("microvolts", [3, 20, 200])
def test_added_mains_is_removed_from_a_real_recording(microvolts, real_data):
    eeg, names, rate = real_eeg(real_data / "eegmat/Subject01_1.edf", 20)
    noise = mains_noise(eeg.shape, rate, microvolts=microvolts)
    for out, _ in both_engines(ZapLine(), as_window(eeg + noise, rate, names)):
        assert band_power(out.signal[0], rate, 49, 51) < 0.01 * band_power(noise, rate, 49, 51)


@pytest.mark.parametrize("rate", [250, 500])
def test_a_line_of_one_phase_goes_although_meegkit_alone_would_leave_it(rate):
    eeg = simulated_eeg(rate=rate)
    noise = mains_noise((1, eeg.shape[1]), rate) * np.linspace(0.5, 2, 19)[:, None]
    for out, _ in both_engines(ZapLine(), as_window(eeg + noise, rate)):
        assert band_power(out.signal[0] - eeg, rate, 49, 51) < 0.002 * band_power(
            noise, rate, 49, 51
        )


def test_noise_at_another_frequency_than_declared_is_flagged():
    eeg = simulated_eeg()
    window = as_window(eeg + mains_noise(eeg.shape, 250, 50), mains=60)
    for _, log in both_engines(ZapLine(), window):
        assert "at 50 Hz; the source says `mains: 60`" in flags(log)["line_noise"]


def test_not_converging_is_recorded_and_the_line_still_goes():
    eeg = simulated_eeg()
    window = as_window(eeg + mains_noise(eeg.shape, 250))
    (fast, ours), (reference, theirs) = both_engines(ZapLine(max_iterations=1), window)
    assert flags(ours).keys() == flags(theirs).keys() == {"not_converged"}
    np.testing.assert_allclose(fast.signal, reference.signal, atol=0.05)


def test_mains_above_nyquist_is_skipped_and_recorded():
    window = as_window(simulated_eeg(rate=100), 100, mains=60)
    for out, log in both_engines(ZapLine(), window):
        assert list(flags(log)) == ["step_skipped"]
        assert np.array_equal(out.signal, window.signal)
