"""Planting a burst in a replica of a source's files, and finding it again in the built rows.

Each class gets its own channel, so that a shifted cue, swapped classes, mixed-up channels and a
wrong unit each fail `assert_bursts`.
"""

from typing import NamedTuple

import numpy as np

import mibuilder
from tests.support.loading import columns

UNALIGNED = ("cleaning.align=none", "curation=none")
"""The changes to clean-mi@1 that leave the rows in microvolts, and all in `default`."""


class Burst(NamedTuple):
    start: float = 1.0
    """Seconds after the cue."""
    seconds: float = 1.0
    hertz: float = 16.0
    microvolts: float = 40.0

    def wave(self, times):
        """The burst at these seconds after the cue, with a taper that filters leave alone."""
        phase = (times - self.start) / self.seconds
        taper = np.where((phase > 0) & (phase < 1), np.sin(np.pi * phase) ** 2, 0)
        return self.microvolts * taper * np.sin(2 * np.pi * self.hertz * (times - self.start))

    def plant(self, channel, rate, cue):
        """Add the burst in place to one channel's microvolts; `cue` is in seconds."""
        first = max(0, int((cue + self.start) * rate))
        samples = np.arange(first, min(len(channel), first + int(self.seconds * rate) + 2))
        channel[samples] += self.wave(samples / rate - cue)


BURST = Burst()


def build_replica(recipe, data, *changes, out="out", **options):
    """Run the real build in this process, and return the folder."""
    return mibuilder.build(recipe, out, data=data, set=changes, workers=1, **options).path


def assert_bursts(folder, channels, counts, burst=BURST, trial_start=0.0):
    """Check every row: `channels` names each class's channel, and `counts` its rows."""
    rows = columns(folder)
    labels, found = np.unique(rows["label_name"], return_counts=True)
    assert dict(zip(labels.tolist(), found.tolist(), strict=True)) == counts
    for eeg, label, names, rate in zip(
        *(rows[key] for key in ("eeg", "label_name", "channels", "rate")), strict=True
    ):
        assert_burst(eeg, list(names).index(channels[label]), rate, burst, trial_start)
    return rows


def assert_burst(eeg, channel, rate, burst=BURST, trial_start=0.0):
    wave = burst.wave(trial_start + np.arange(eeg.shape[1]) / rate)
    gains = (eeg - eeg.mean(axis=1, keepdims=True)) @ wave / (wave @ wave)
    assert gains.argmax() == channel, "the burst is not at its channel"
    # A shift by a sixth of a cycle, 10 ms at 16 Hz, already halves the gain.
    assert 0.8 < gains[channel] < 1.2, f"the burst has {gains[channel]:.3g} of its size at its time"
