"""Simulated Lee2019 files: one for each session, with an offline and an online run."""

import numpy as np
from scipy.io import savemat

from tests.support.bursts import BURST

RATE = 1000
NAMES = """Fp1 Fp2 F7 F3 Fz F4 F8 FC5 FC1 FC2 FC6 T7 C3 Cz C4 T8 TP9 CP5 CP1 CP2 CP6 TP10 P7 P3 Pz
P4 P8 PO9 O1 Oz O2 PO10 FC3 FC4 C5 C1 C2 C6 CP3 CPz CP4 P1 P2 POz FT9 FTT9h TTP7h TP7 TPP9h FT10
FTT10h TPP8h TP8 TPP10h F9 F10 AF7 AF3 AF4 AF8 PO3 PO4""".split()
CHANNELS = {"left_hand": "C4", "right_hand": "C3"}
COUNTS = dict.fromkeys(CHANNELS, 4)
_CODES = {"right_hand": 1, "left_hand": 2}
CUES = {
    "train": {1500: "right_hand", 6750: "left_hand"},
    "test": {1250: "left_hand", 6500: "right_hand"},
}
FOLDER = "MNE-lee2019-mi-data/gigadb-datasets/live/pub/10.5524/100001_101000/100542"


def write(root, subject=1):
    """Write both sessions of one subject, and return their paths."""
    paths = []
    for session in (1, 2):
        random = np.random.default_rng([subject, session])
        name = f"sess{session:02d}_subj{subject:02d}_EEG_MI.mat"
        paths.append(path := root / FOLDER / f"session{session}" / f"s{subject}" / name)
        path.parent.mkdir(parents=True, exist_ok=True)
        savemat(path, {f"EEG_MI_{run}": _run(cues, random) for run, cues in CUES.items()})
    return paths


def _run(cues, random):
    signal = random.normal(0, 3, (12 * RATE, len(NAMES)))
    for sample, label in cues.items():
        BURST.plant(signal[:, NAMES.index(CHANNELS[label])], RATE, sample / RATE)
    return {
        "x": signal,
        "chan": np.array(NAMES, dtype=object),
        "fs": RATE,
        "t": list(cues),
        "y_dec": [_CODES[label] for label in cues.values()],
        "EMG": random.normal(0, 3, (len(signal), 4)),
        "EMG_index": np.array(["EMG1", "EMG2", "EMG3", "EMG4"], dtype=object),
        "class": np.array([["1", "right"], ["2", "left"]], dtype=object),
    }
