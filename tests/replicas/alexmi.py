"""Simulated files of AlexMI."""

from pathlib import Path

import mne
import numpy as np

from tests.support.bursts import BURST

CHANNELS = {"right_hand": "C3", "feet": "Cz", "rest": "C4"}
COUNTS = dict.fromkeys(CHANNELS, 3)
NAMES = "Fpz F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8"
RATE = 512


def write(root, subject=1, each=3, first_sample=0):
    """Write a subject's file, with a cue every 7 s from second 3, and return its path in a list."""
    rng, names = np.random.default_rng(subject), NAMES.split()
    samples = (3 + 21 * each) * RATE
    signal = rng.normal(0, 2, (len(names), samples)) + rng.normal(0, 8, samples)
    trigger = np.zeros(samples)
    for i, kind in enumerate(rng.permutation(np.arange(3 * each) % 3)):
        cue = 3 + 7 * i
        trigger[(cue - 1) * RATE], trigger[cue * RATE] = 1, kind + 2
        BURST.plant(signal[names.index(list(CHANNELS.values())[kind])], RATE, cue)
    info = mne.create_info([*names, "Stim"], RATE, ["eeg"] * len(names) + ["stim"])
    raw = mne.io.RawArray(np.vstack([signal * 1e-6, trigger]), info, first_sample, verbose="error")
    path = Path(root, f"MNE-alexeeg-data/zenodo/806023/subject{subject}.raw.fif")
    path.parent.mkdir(parents=True, exist_ok=True)
    raw.save(path, overwrite=True, verbose="error")
    return [path]
