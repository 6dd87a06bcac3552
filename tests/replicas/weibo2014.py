"""Simulated Weibo2014 files: `data` is (channels, samples, trials), with the cue 3 s in."""

import numpy as np
from scipy.io import savemat

from tests.support.bursts import BURST

RATE = 200
# Each class's code, channel and row in the file.
_CLASSES = {
    "left_hand": (1, "C4", 29),
    "right_hand": (2, "C3", 25),
    "hands": (3, "FCz", 18),
    "feet": (4, "Cz", 27),
    "left_hand_right_foot": (5, "CP4", 38),
    "right_hand_left_foot": (6, "CP3", 34),
    "rest": (7, "CPz", 36),
}
CHANNELS = {label: channel for label, (_, channel, _) in _CLASSES.items()}
ORDER = [*reversed(_CLASSES), *_CLASSES]
COUNTS = dict.fromkeys(_CLASSES, 2)


def write(root, subject=1, seconds=8, step=0.0):
    """Write one subject. Every other trial ends `step` microvolts higher than it begins."""
    data = np.random.default_rng(subject).normal(0, 6, (64, round(seconds * RATE), len(ORDER)))
    for trial, label in enumerate(ORDER):
        BURST.plant(data[_CLASSES[label][2], :, trial], RATE, 3)
    data[:, -RATE // 10 :, ::2] += step
    path = root / "MNE-weibo-2014" / f"subject_{subject}.mat"
    path.parent.mkdir(parents=True, exist_ok=True)
    savemat(path, {"data": data, "label": [[_CLASSES[label][0]] for label in ORDER]})
    return path
