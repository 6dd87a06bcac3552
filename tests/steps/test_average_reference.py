from dataclasses import replace

import numpy as np

from mibuilder.steps.average_reference import AverageReference
from tests.support.faults import as_window, both_engines, simulated_eeg


def test_only_measured_channels_make_the_reference_as_with_mne():
    eeg, measured = simulated_eeg(), np.arange(19) != 4
    window = replace(as_window(eeg * measured[:, None]), measured=measured[None])
    for out, _ in both_engines(AverageReference(), window):
        expected = eeg[measured] - eeg[measured].mean(axis=0)
        np.testing.assert_allclose(out.signal[0, measured], expected, atol=1e-3)
        assert not out.signal[0, 4].any()
