"""What each motion cleaning removes of a simulated gait artifact, and what it does to real EEG.

The EEG is PhysioNet's run 8 on Mobile BCI's 32 channels at 100 Hz, and run 4 is used as the
standing session. Each figure is the median over `--repeats` subjects of the power of (cleaned -
untouched):
as a fraction of the artifact's power, or of the EEG's power if no artifact was added. The untouched
EEG has real blinks, whose removal counts as error, so the 13 parietal and occipital channels are
given too.
"""

import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
from measurement import arguments

from mibuilder.core.decisions import DecisionLog
from mibuilder.core.records import Recording
from mibuilder.steps.asr import Asr
from mibuilder.steps.ica import Ica
from mibuilder.steps.regress_motion import RegressMotion

sys.path.insert(0, str(Path(__file__).parents[2]))
from tests.support.gait import power_ratio, real_eeg, signal_of, walk, with_signal

MICROVOLTS = (0, 30, 150)


def variants(standing: Recording) -> dict[str, Callable[[Recording], Recording]]:
    log, ica = DecisionLog(), Ica(max_removed=None)

    def asr(recording: Recording, cutoff: float = 20) -> Recording:
        return Asr(cutoff=cutoff, calibration="1").apply_calibrated(
            recording, lambda: standing, log
        )

    return {
        "bandpass alone": lambda one: one,
        "regress_motion": lambda one: RegressMotion().apply_to_recording(one, log),
        "asr": asr,
        "asr, cutoff 5": lambda one: asr(one, 5),
        "asr, self-calibrated": lambda one: Asr().apply_to_recording(one, log),
        "asr and ica": lambda one: ica.apply_to_recording(asr(one), log),
    }


def errors(data: Path, subject: int) -> dict[str, list[float]]:
    """Return each variant's error for each size of artifact, in all channels and at the back."""
    recording = real_eeg(data, subject, 8)
    eeg = signal_of(recording)
    gait = walk(*eeg.shape, recording.rate, seed=subject)
    back = np.array([name[0] in "PO" for name in recording.channels])
    found: dict[str, list[float]] = {}
    for name, clean in variants(real_eeg(data, subject, 4)).items():
        for size in MICROVOLTS:
            added = size * gait.artifact
            error = signal_of(clean(with_signal(recording, eeg + added, motion=gait.motion))) - eeg
            whole = added if size else eeg
            ratios = power_ratio(error, whole), power_ratio(error[back], whole[back])
            found.setdefault(name, []).extend(ratios)
    return found


def main() -> None:
    given = arguments(__doc__)
    subjects = [errors(given.data, subject) for subject in range(1, given.repeats + 1)]
    titles = [f"Error left of {size} µV" if size else "EEG altered" for size in MICROVOLTS]
    print(f"Median of {len(subjects)} subjects: all channels (parietal and occipital)\n")
    print(f"| Cleaning | {' | '.join(titles)} |\n{'|---' * (len(titles) + 1)}|")
    for name in subjects[0]:
        pairs = 100 * np.median([found[name] for found in subjects], axis=0).reshape(-1, 2)
        print(f"| {name} | {' | '.join(f'{a:.1f} % ({b:.1f} %)' for a, b in pairs)} |")


if __name__ == "__main__":
    main()
