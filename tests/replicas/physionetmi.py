"""Simulated files in PhysioNet's format: EDF+ with dotted names and T0, T1 and T2."""

from tests.support.amplifier import as_recorded
from tests.support.bursts import BURST
from tests.support.recordings import noise, write_edf

FOLDER = "MNE-eegbci-data/files/eegmmidb/1.0.0"
CHANNELS = {"left_hand": "C4", "right_hand": "C3", "hands": "FCz", "feet": "Cz"}
COUNTS = dict.fromkeys(CHANNELS, 6)
_NAMES = (
    "Fc5 Fc3 Fc1 Fcz Fc2 Fc4 Fc6 C5 C3 C1 Cz C2 C4 C6 Cp5 Cp3 Cp1 Cpz Cp2 Cp4 Cp6 Fp1 Fpz Fp2 Af7 "
    "Af3 Afz Af4 Af8 F7 F5 F3 F1 Fz F2 F4 F6 F8 Ft7 Ft8 T7 T8 T9 T10 Tp7 Tp8 P7 P5 P3 P1 Pz P2 P4 "
    "P6 P8 Po7 Po3 Poz Po4 Po8 O1 Oz O2 Iz"
).split()


def write(root, subject=1, rate=160, runs=(4, 6, 8, 10, 12, 14), seed=0):
    for run in runs:
        classes = ("left_hand", "right_hand") if run % 4 == 0 else ("hands", "feet")
        signal, cues = noise(len(_NAMES), 35, rate, seed=seed + run, microvolts=5), []
        signal = as_recorded(signal, rate, 60, seed=seed + run, offset=1000)  # the files hold ±8 mV
        for i, task in enumerate((0, 1, 1, 0)):
            cues += [(8.3 * i, "T0"), (onset := round(8.3 * i + 4.2, 1), f"T{task + 1}")]
            BURST.plant(signal[_NAMES.index(CHANNELS[classes[task]].capitalize())], rate, onset)
        path = root / FOLDER / f"S{subject:03d}/S{subject:03d}R{run:02d}.edf"
        write_edf(path, signal, rate, [name.ljust(4, ".") for name in _NAMES], cues)
