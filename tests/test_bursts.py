"""The check that every source must pass can itself fail."""

import numpy as np
import pytest

from tests.support.bursts import BURST, assert_burst
from tests.support.recordings import noise


def trial(cue=0.0, channel=3, scale=1.0):
    signal = noise(8, seconds=4, rate=250, microvolts=5)
    BURST.plant(signal[channel], 250, cue)
    return np.float32(scale) * signal


def test_the_planted_burst_is_found():
    assert_burst(trial(), 3, 250)


@pytest.mark.parametrize(
    "fault",
    [{"cue": 1}, {"cue": -1}, {"cue": 0.02}, {"channel": 4}, {"scale": 1e3}, {"scale": 0.5}],
    ids=str,
)
def test_a_shift_another_channel_or_another_unit_fails(fault):
    with pytest.raises(AssertionError, match="the burst"):
        assert_burst(trial(**fault), 3, 250)
