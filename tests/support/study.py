"""A small simulated study whose classes a decoder can learn."""

import numpy as np

from tests.support.recordings import CAP, add_burst, noise, write_edf, write_recipe

CLEANING = [
    {"bandpass": {"low": 8, "high": 30}},
    {"resample": {"rate": 100}},
    {"trials": {"duration": 2}},
    "mend_channels",
    "reject_amplitude",
    {"channels": {"template": ["F3", "F4", "C3", "Cz", "C4", "P3", "P4", "Pz"]}},
    "align",
]
CUES = [(2.0 + 3 * i, ("T1", "T2")[i % 2]) for i in range(12)]


def run_signal(seed, cues=CUES):
    signal = noise(seed=seed)
    for onset, code in cues:
        add_burst(signal, 160, CAP.index("C4" if code == "T1" else "C3"), onset, 2, 11, 6)
    return signal


def write_study(folder, subjects="abcd", cleaning=CLEANING, **keys):
    """Write two runs for each subject. Trial 3 of each first run is wild."""
    for number, subject in enumerate(subjects):
        for run in (1, 2):
            signal = run_signal(10 * number + run)
            if run == 1:
                signal[:, 160 * 11 : 160 * 12] *= np.linspace(20, 30, len(CAP))[:, None]
            write_edf(folder / f"recordings/{subject}/{run}.edf", signal, cues=CUES)
    return write_recipe(folder, cleaning, **keys)
