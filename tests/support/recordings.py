"""Small simulated recordings with a planted truth, written by libraries other than ours."""

import edfio
import numpy as np
import yaml

CAP = [
    "Fp1",
    "Fp2",
    "F7",
    "F3",
    "Fz",
    "F4",
    "F8",
    "T7",
    "C3",
    "Cz",
    "C4",
    "T8",
    "P7",
    "P3",
    "Pz",
    "P4",
    "P8",
    "O1",
    "O2",
]
CUES = [(3.0 + 6 * i, ("T1", "T2")[i % 2]) for i in range(6)]
LABELS = {"T1": "left_hand", "T2": "right_hand"}


def noise(channels=19, seconds=40, rate=160, seed=0, microvolts=10.0):
    """Return (channels, samples) microvolts, partly shared between channels as on a scalp."""
    rng = np.random.default_rng(seed)
    samples = round(seconds * rate)
    return microvolts * (
        0.8 * rng.normal(size=samples) + 0.6 * rng.normal(size=(channels, samples))
    )


def add_burst(signal, rate, channel, start, seconds=1.0, hertz=10.0, microvolts=40.0):
    """Add a sine of this amplitude in place."""
    times = np.arange(round(seconds * rate)) / rate
    first = round(start * rate)
    signal[channel, first : first + len(times)] += microvolts * np.sin(2 * np.pi * hertz * times)


def write_edf(path, signal=None, rate=160, channels=CAP, cues=CUES, unit="uV", seed=0):
    """Write `signal` as it is under the header's `unit`, with (onset, code) cues of 4 s."""
    signal = noise(len(channels), rate=rate, seed=seed) if signal is None else signal
    signals = [
        edfio.EdfSignal(values, rate, label=label, physical_dimension=unit)
        for label, values in zip(channels, signal, strict=True)
    ]
    annotations = [edfio.EdfAnnotation(onset, 4.0, code) for onset, code in cues]
    path.parent.mkdir(parents=True, exist_ok=True)
    edfio.Edf(signals, annotations=annotations).write(path)
    return path


def write_recipe(folder, cleaning=("trials",), source=None, **keys):
    """Write a recipe for `folder/recordings/{subject}/{run}.edf`, with everyone in train."""
    files = {"name": "files", "path": "recordings", "pattern": "{subject}/{run}.edf"}
    recipe = {
        "name": "lab",
        "source": files | {"labels": LABELS} | (source or {}),
        "cleaning": cleaning if isinstance(cleaning, str) else list(cleaning),
        "splits": "none",
    }
    path = folder / "lab.yaml"
    path.write_text(yaml.safe_dump(recipe | keys, sort_keys=False), encoding="utf-8")
    return path
