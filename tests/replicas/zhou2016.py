"""Simulated files in Zhou 2016's format: a BIDS tree of three sessions with two runs each."""

import json

from tests.support.bursts import BURST
from tests.support.recordings import noise, write_edf

CHANNELS = {"left_hand": "C4", "right_hand": "C3", "feet": "Cz"}
COUNTS = dict.fromkeys(CHANNELS, 6)
FOLDER = "MNE-BIDS-zhou2016"
RATE = 250
CUES = (2.0, 8.504, 15.0)
_CAP = "Fp1 Fp2 FC3 FCz FC4 C3 Cz C4 CP3 CPz CP4 O1 Oz O2 VEOU VEOL"


def write(root, subject=1, bad=()):
    """Return the six EDFs' paths. `bad` names the channels that the sidecars mark so."""
    paths = [_write_run(root / FOLDER, subject, *divmod(i, 2), bad) for i in range(6)]
    (root / FOLDER / "16534752.json").write_text('{"files": []}')
    return paths


def _write_run(folder, subject, session, run, bad):
    names, labels = _CAP.split(), list(CHANNELS)
    signal = noise(len(names), 22, RATE, seed=10 * subject + 2 * session + run, microvolts=7)
    events = "onset\tduration\ttrial_type\tvalue\n"
    for i, cue in enumerate(CUES):
        code = (i + session + run) % 3
        BURST.plant(signal[names.index(CHANNELS[labels[code]])], RATE, cue)
        events += f"{cue}\t5.0\t{labels[code]}\t{code + 1}\n"
    channels = "name\ttype\tunits\tstatus\n" + "".join(
        f"{name}\t{'EOG' if 'VEO' in name else 'EEG'}\tuV\t{'bad' if name in bad else 'good'}\n"
        for name in names
    )
    stem = f"sub-{subject}_ses-{session}_task-imagery_run-{run}"
    eeg = folder / f"sub-{subject}" / f"ses-{session}" / "eeg"
    path = write_edf(eeg / f"{stem}_eeg.edf", signal, RATE, names, cues=())
    (eeg / f"{stem}_events.tsv").write_text(events)
    (eeg / f"{stem}_channels.tsv").write_text(channels)
    (eeg / f"{stem}_eeg.json").write_text(json.dumps({"PowerLineFrequency": 50}))
    return path
