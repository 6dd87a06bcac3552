from fractions import Fraction

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mibuilder.dsp.filters import band_kernel
from mibuilder.dsp.signals import (
    Cropped,
    Filtered,
    InMemory,
    Resampled,
    read_all,
    read_chunks,
    read_reflected,
)

LENGTHS = st.integers(1, 1500)
RATIOS = st.sampled_from(["25/16", "125/256", "1/4", "2", "2500/1999", "250000/499907"])


def noise(samples):
    return InMemory(np.float32(np.random.default_rng(samples).normal(size=(2, samples))))


def assert_a_span_equals_the_whole(signal, data):
    start = data.draw(st.integers(0, signal.samples - 1))
    stop = data.draw(st.integers(start + 1, signal.samples))
    np.testing.assert_allclose(signal.read(start, stop), read_all(signal)[:, start:stop], atol=1e-3)


@given(LENGTHS, st.data())
def test_a_filtered_span_equals_that_of_the_whole(samples, data):
    assert_a_span_equals_the_whole(Filtered(noise(samples), band_kernel(160, 8, 30)), data)


@given(LENGTHS, RATIOS, st.data())
def test_a_filtered_and_resampled_span_equals_that_of_the_whole(samples, ratio, data):
    filtered = Filtered(noise(samples), band_kernel(160, None, 30))
    assert_a_span_equals_the_whole(Resampled(filtered, Fraction(ratio)), data)


@given(st.integers(1, 40), st.integers(-100, 100), st.integers(1, 100))
def test_a_straight_line_goes_on_past_both_ends(samples, start, length):
    line = InMemory(np.arange(samples + 1, dtype=np.float32)[None])
    assert read_reflected(line, start, start + length).tolist() == [[*range(start, start + length)]]


def test_chunks_of_a_crop_cover_it_once():
    crop = Cropped(InMemory(np.arange(20, dtype=np.float32)[None]), first=3, samples=7)
    chunks = [(at, values[0].tolist()) for at, values in read_chunks(crop, 3)]
    assert chunks == [(0, [3, 4, 5]), (3, [6, 7, 8]), (6, [9])]
