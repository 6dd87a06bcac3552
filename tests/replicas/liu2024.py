"""Simulated files in Liu 2024's format: pieces of 8 s end to end, and two shared tables."""

import edfio
import numpy as np

from tests.support.bursts import BURST
from tests.support.recordings import noise

CHANNELS = {"left_hand": "C4", "right_hand": "C3"}
COUNTS = {"left_hand": 3, "right_hand": 3}
FOLDER = "MNE-liu2024-data/files"
RATE = 500
CUES = (2.0, 10.004, 17.988, 26.006, 34.0, 42.002)
LABELS = ("left_hand", "right_hand") * 3
_CAP = (
    "FP1 FP2 Fz F3 F4 F7 F8 FCz FC3 FC4 FT7 FT8 Cz C3 C4 T3 T4 CPz CP3 CP4 TP7 TP8 Pz P3 P4 T5 T6 "
    "Oz O1 O2"
)
_NAMES = (*_CAP.split(), "HEOL", "HEOR")


def write(root, subject=1, step=0.0, stray=None):
    """Return the EDF's path. `step` lifts every other piece; `stray` is an extra marker's time."""
    signal = noise(len(_NAMES), 8 * len(CUES), RATE, seed=subject, microvolts=7)
    markers = np.zeros(signal.shape[1])
    events = ["trial_type\tvalue"]
    for i, (cue, label) in enumerate(zip(CUES, LABELS, strict=True)):
        BURST.plant(signal[_NAMES.index(CHANNELS[label])], RATE, cue)
        signal[:, 8 * i * RATE : 8 * (i + 1) * RATE] += step * (i % 2)
        markers[[round(time * RATE) for time in (8 * i, cue, cue + 4)]] = 1, 2, 3
        events += [f"{1 if label == 'left_hand' else 2}\t{stage}" for stage in (1, 2, 3)]
    if stray:
        markers[round(stray * RATE)] = 2
    signal[_NAMES.index("CPz")] = 0  # the reference

    name = f"sub-{subject:02d}"
    path = root / FOLDER / "edffile" / name / "eeg" / f"{name}_task-motor-imagery_eeg.edf"
    path.parent.mkdir(parents=True, exist_ok=True)
    signals = [
        edfio.EdfSignal(values, RATE, label=label, physical_dimension="uV")
        for label, values in zip(_NAMES, signal, strict=True)
    ]
    whole_numbers = edfio.EdfSignal(markers, RATE, label="", physical_range=(-32768, 32767))
    edfio.Edf([*signals, whole_numbers]).write(path)
    (root / FOLDER / "38516084").write_text("\n".join(events) + "\n")
    (root / FOLDER / "38516078").write_text(_electrodes())
    return path


def _electrodes():
    """Points on a unit sphere that are no electrode's true place."""
    points = np.random.default_rng(0).normal(size=(len(_CAP.split()), 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    lines = [f"{n}\t{x}\t{y}\t{z}\n" for n, (x, y, z) in zip(_CAP.split(), points, strict=True)]
    return "name\tX\tY\tZ\n" + "".join(lines)
