import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mibuilder.dsp.filters import band_kernel, convolve_valid, fast_length


@pytest.mark.parametrize("rate", [128, 160, 250, 512, 999.7])
@pytest.mark.parametrize("band", [(8, 30), (0.5, 60), (1, None), (None, 38), (10, 11), (40, 63)])
def test_the_kernel_is_mnes(rate, band):
    from mne.filter import create_filter

    expected = np.trim_zeros(create_filter(None, rate, *band, verbose="error"))
    np.testing.assert_allclose(band_kernel(rate, *band), expected, atol=1e-12)


@given(st.integers(1, 300), st.integers(0, 700))
def test_convolution_is_numpys(taps, extra):
    rng = np.random.default_rng(taps)
    signal, kernel = np.float32(rng.normal(5, size=(1, taps + extra))), rng.normal(size=taps)
    expected = np.convolve(signal[0], kernel, "valid")
    np.testing.assert_allclose(convolve_valid(signal, kernel)[0], expected, atol=2e-4)


@given(st.integers(1, 10**7))
def test_a_fast_length_is_a_little_longer_and_has_small_factors(samples):
    length = fast_length(samples)
    assert samples <= length <= 1.2 * samples
    assert 30**30 % length == 0
