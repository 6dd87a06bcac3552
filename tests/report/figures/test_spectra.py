import numpy as np
import pytest
from scipy.signal import welch

from mibuilder.report.figures.chart import BLUE, GREY
from tests.support.figures import Drawn
from tests.support.lab import build
from tests.support.recordings import CAP, add_burst, noise, write_edf, write_recipe

CLEANED, READ = BLUE, GREY
BAND = {"bandpass": {"low": 8, "high": 30}}


def humming(rate):
    signal = noise(rate=rate)
    for channel in range(len(CAP)):
        add_burst(signal, rate, channel, 0, seconds=40, hertz=50, microvolts=30)
        add_burst(signal, rate, channel, 0, seconds=40, hertz=20, microvolts=20)
    return signal


def spectra(folder, cleaning, **source):
    return Drawn.of(build(write_recipe(folder, cleaning, source)).path, "spectra")


@pytest.mark.parametrize("last", ["align", "standardise"])
def test_a_line_is_there_before_and_not_after_in_microvolts_whatever_is_stored(tmp_path, last):
    write_edf(tmp_path / "recordings/A/1.edf", signal := humming(160))
    drawn = spectra(tmp_path, [BAND, {"resample": {"rate": 250}}, "trials", last])
    read, cleaned = drawn.curve(READ), drawn.curve(CLEANED)
    truth = 10 * np.log10(welch(signal, 160, nperseg=160)[1].mean(axis=0))
    assert [read[50], read[20], cleaned[20]] == pytest.approx(truth[[50, 20, 20]], abs=0.5)
    assert cleaned[50] < truth[45] - 15
    assert max(read) == max(cleaned) == 79
    stored = "whitened" if last == "align" else "standardised"
    assert f"the first step that rescales; the stored signal is {stored}" in drawn.caption


def test_a_signal_rescaled_before_the_cut_is_not_drawn_as_microvolts(tmp_path):
    write_edf(tmp_path / "recordings/A/1.edf")
    figures = build(write_recipe(tmp_path, ["standardise", "trials"])).path / "figures"
    assert not (figures / "spectra.svg").exists()
    assert (figures / "desynchronisation.svg").exists()


def test_both_curves_are_of_the_same_samples_and_measured_channels(tmp_path):
    signal = noise() * np.linspace(1, 9, 6400) * np.linspace(0.5, 2, len(CAP))[:, None]
    write_edf(tmp_path / "recordings/A/1.edf", signal)
    template = {"channels": {"template": ["O2", "FC3", "Fp1", "C3", "CPz"]}}
    drawn = spectra(tmp_path, [{"trials": {"start": -2, "duration": 1.5}}, template])
    assert drawn.curve(CLEANED) == pytest.approx(drawn.curve(READ), abs=0.02)


def test_a_dropped_trial_is_in_neither_curve(tmp_path):
    signal = noise()
    add_burst(signal, 160, slice(None), 9.5, hertz=33, microvolts=2000)
    write_edf(tmp_path / "recordings/A/1.edf", signal)
    drawn = spectra(tmp_path, ["trials", "reject_amplitude"])
    assert drawn.curve(READ)[33] < 6
    assert "the same 2 sampled trials" in drawn.caption


def test_windows_of_different_rates_pool_on_one_axis(tmp_path):
    for subject, rate in (("A", 128), ("B", 500)):
        write_edf(tmp_path / f"recordings/{subject}/1.edf", humming(rate), rate)
    cleaning = [{"resample": {"rate": 80}}, {"windows": {"duration": 10}}]
    drawn = spectra(tmp_path, cleaning, labels=None)
    read = drawn.curve(READ)
    assert max(read, key=read.get) == 50
    assert read[50] == pytest.approx(10 * np.log10(30**2 / 2 / 1.5), abs=0.3)  # Hann is 1.5 Hz wide
    assert (max(read), max(drawn.curve(CLEANED))) == (125, 39)
    assert "differ in rate" in drawn.caption


def test_upsampling_one_of_two_recordings_is_not_drawn_as_a_loss_of_power(tmp_path):
    for subject, rate in (("A", 128), ("B", 500)):
        write_edf(tmp_path / f"recordings/{subject}/1.edf", rate=rate)
    drawn = spectra(tmp_path, [{"resample": {"rate": 500}}, "trials"])
    read, cleaned = drawn.curve(READ), drawn.curve(CLEANED)
    above = range(70, 126)
    assert [cleaned[f] for f in above] == pytest.approx([read[f] for f in above], abs=0.1)


def test_short_trials_show_no_frequency_of_which_they_hold_under_two_cycles(tmp_path):
    write_edf(tmp_path / "recordings/A/1.edf")
    drawn = spectra(tmp_path, [{"trials": {"duration": 0.1}}])
    assert min(drawn.curve(READ)) == min(drawn.curve(CLEANED)) == 20


def test_there_is_no_figure_without_a_cleaned_curve(tmp_path):
    write_edf(tmp_path / "recordings/A/1.edf")
    built = build(write_recipe(tmp_path, [{"resample": {"rate": 4}}, "trials"])).path
    assert not (built / "figures/spectra.svg").exists()
