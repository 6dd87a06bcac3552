"""What the SPEED cleanings remove of simulated faults added to real EEG, and what they keep.

Each figure compares a build of the faulty recordings with a build of the untouched ones.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from measurement import arguments
from scipy.signal import welch

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))

import mibuilder
from tests.support.faults import CLINICAL, blinks, mains_noise, real_eeg
from tests.support.loading import columns, rows
from tests.support.recordings import write_edf, write_recipe

DEAD, NOISY = "C3", "P4"
PLAIN = [
    "windows",
    {"bandpass": {"low": 0.5, "high": 100}},
    "average_reference",
    {"channels": {"template": "clinical19"}},
    {"resample": {"rate": 256}},
]


def with_fault(fault: str, eeg: np.ndarray, names: list[str], rate: float) -> np.ndarray:
    signal = eeg.copy()
    if fault == "mains":
        signal += mains_noise(eeg.shape, rate)
    elif fault == "blinks":
        signal += blinks(names, eeg.shape[1], rate)
    elif fault == "dead":
        signal[names.index(DEAD)] = 0
    elif fault == "noisy":
        signal[names.index(NOISY)] += np.random.default_rng(0).normal(0, 100, eeg.shape[1])
    return signal


def build(folder: Path, cleaning: object, mains: int = 50) -> tuple[Path, dict[str, np.ndarray]]:
    recipe = write_recipe(folder, cleaning, {"labels": None, "mains": mains})
    built = mibuilder.build(recipe, folder / "out", cache=folder / "cache").path
    found = columns(built)
    return built, dict(zip(found["id"], found["eeg"], strict=True))


def power(signal: np.ndarray, low: float, high: float) -> float:
    hertz, density = welch(signal, 256, nperseg=512)
    return density[..., (hertz >= low) & (hertz <= high)].sum()


def report(fault: str, folders: dict[str, Path], cleaning: str) -> str:
    _, truth = build(folders["none"], PLAIN)
    _, uncleaned = build(folders[fault], PLAIN)
    _, untouched = build(folders["none"], cleaning)
    built, cleaned = build(folders[fault], cleaning)
    ids = sorted(cleaned.keys() & untouched.keys())
    band = {"mains": (49, 51), "blinks": (0.5, 5)}.get(fault, (0.5, 100))
    # The median, because a borderline channel judged otherwise would swamp a sum.
    left = np.median(
        [
            power(cleaned[i] - untouched[i], *band) / power(uncleaned[i] - truth[i], *band)
            for i in ids
        ]
    )
    o1 = CLINICAL.index("O1")
    alpha = np.median([power(cleaned[id][o1], 8, 13) / power(truth[id][o1], 8, 13) for id in ids])
    line = f"{fault:7} {len(cleaned)} of {len(truth)} windows kept; "
    line += f"{1 - left:.1%} of the fault's power removed; {alpha:.0%} of alpha at O1 kept"
    if name := {"dead": DEAD, "noisy": NOISY}.get(fault):
        line += f"; found in {len(rows(built, 'manifest', item=name, action='interpolated'))}"
        at = CLINICAL.index(name)
        likeness = np.median([np.corrcoef(cleaned[id][at], truth[id][at])[0, 1] for id in ids])
        line += f", and correlates {likeness:.2f} with the true channel"
    return line


def main() -> None:
    data = arguments(__doc__).data
    with tempfile.TemporaryDirectory() as temporary:
        folders = {f: Path(temporary) / f for f in ("none", "mains", "dead", "noisy", "blinks")}
        for path in sorted((data / "eegmat").glob("*.edf")):
            eeg, names, rate = real_eeg(path, 180)
            for fault, folder in folders.items():
                signal = with_fault(fault, eeg, names, rate)
                write_edf(folder / f"recordings/{path.stem}/1.edf", signal, rate, names, ())
        for cleaning in ("speed@1", "speed-ica@1"):
            measured = columns(build(folders["none"], cleaning)[0])["measured"]
            print(f"{cleaning}: {1 - np.mean(measured):.0%} of untouched channels are interpolated")
            for fault in list(folders)[1:]:
                print(" ", report(fault, folders, cleaning), flush=True)
        for name, mains in (("mains", 60), ("mains", 50), ("none", 50)):
            built, _ = build(folders[name], "speed@1", mains)
            flagged = len(rows(built, "manifest", reason="line_noise"))
            print(f"added fault {name}, `mains: {mains}`: {flagged} windows flagged line_noise")


if __name__ == "__main__":
    main()
