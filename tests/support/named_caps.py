"""One simulated recording, under any channel labels and in any format, with a burst on one."""

import json
import re
from pathlib import Path

import mne
import numpy as np
import pyarrow.parquet as pq
import yaml
from scipy.io import savemat

import mibuilder
from tests.support.recordings import add_burst, noise, write_edf, write_recipe
from tests.support.xdf import Stream, described, markers, write_xdf

RATE = 160
CUES = [(2.0, "T1"), (7.0, "T2")]


def planted(labels, at, microvolts=4.0):
    """Return microvolts with a 10 Hz burst of 40 µV on one label, from 1 to 2 s after each cue."""
    signal = noise(len(labels), seconds=12, microvolts=microvolts)
    for onset, _ in CUES:
        add_burst(signal, RATE, list(labels).index(at), onset + 1)
    return signal


def write(labels, signal, subject="S1", unit="uV"):
    return write_edf(Path("recordings", subject, "a.edf"), signal, RATE, labels, CUES, unit)


def as_raw(labels, signal, points=None):
    """`points` are in MNE's head frame, and are taken as they are."""
    raw = mne.io.RawArray(signal * 1e-6, mne.create_info(labels, RATE, "eeg"), verbose="error")
    if points is not None:
        places = dict(zip(labels, points, strict=True))
        raw.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"), verbose="error")
    return raw.set_annotations(mne.Annotations([t for t, _ in CUES], 4, [c for _, c in CUES]))


def save_fif(raw, subject="S1"):
    Path("recordings", subject).mkdir(parents=True, exist_ok=True)
    raw.save(f"recordings/{subject}/a_raw.fif", verbose="error")
    return {"pattern": "{subject}/{run}.fif"}


def save_eeglab(raw):
    """EEGLAB's X points to the nose and its Y to the left ear."""
    places = [channel["loc"][:3] * 1000 for channel in raw.info["chs"]]
    located = [(label, y, -x, z) for label, (x, y, z) in zip(raw.ch_names, places, strict=True)]
    events = [(code, onset * RATE + 1, 4.0 * RATE) for onset, code in CUES]
    fields = {
        "data": raw.get_data() * 1e6,
        "nbchan": len(places),
        "pnts": raw.n_times,
        "trials": 1,
        "srate": float(RATE),
        "xmin": 0.0,
        "chanlocs": np.array(located, [(key, "O") for key in ("labels", "X", "Y", "Z")]),
        "event": np.array(events, [(key, "O") for key in ("type", "latency", "duration")]),
    }
    Path("recordings/S1").mkdir(parents=True)
    savemat("recordings/S1/a.set", {"EEG": fields})
    return {"pattern": "{subject}/{run}.set"}


def save_brainvision(raw):
    """BrainVision's theta is negative on the left, and its phi turns from the right to the nose."""
    import pybv

    events = np.array([(round(onset * RATE), int(code[1])) for onset, code in CUES])
    place = {"fname_base": "a", "folder_out": "recordings/S1", "events": events}
    pybv.write_brainvision(data=raw.get_data(), sfreq=RATE, ch_names=raw.ch_names, **place)
    lines = ["", "[Coordinates]"]
    for number, (x, y, z) in enumerate((channel["loc"][:3] for channel in raw.info["chs"]), 1):
        side = -1 if x < 0 else 1
        theta, phi = np.degrees(
            [side * np.arctan2(np.hypot(x, y), z), np.arctan2(side * y, abs(x))]
        )
        lines.append(f"Ch{number}={np.linalg.norm([x, y, z]) * 1000:.0f},{theta:.0f},{phi:.0f}")
    header = Path("recordings/S1/a.vhdr")
    before, comment, after = header.read_text(encoding="utf-8").partition("[Comment]")
    header.write_text("\n".join([before, *lines, "", comment + after]), encoding="utf-8")
    return {
        "pattern": "{subject}/{run}.vhdr",
        "labels": {"S  1": "left_hand", "S  2": "right_hand"},
    }


def save_xdf(raw):
    """XDF's X points to the right and its Y to the nose, in millimetres."""
    places = [channel["loc"][:3] * 1000 for channel in raw.info["chs"]]
    channels = [
        f"{text}<location><X>{x}</X><Y>{y}</Y><Z>{z}</Z></location>"
        for text, (x, y, z) in zip(described(raw.ch_names), places, strict=True)
    ]
    eeg = Stream("Amplifier", 100 + raw.times, raw.get_data().T * 1e6, RATE, channels=channels)
    cues = markers([100 + onset for onset, _ in CUES], [code for _, code in CUES])
    write_xdf(Path("recordings/S1/a.xdf"), [eeg, cues])
    return {"pattern": "{subject}/{run}.xdf"}


def save_csv(raw):
    codes = np.zeros(raw.n_times)
    codes[[round(onset * RATE) for onset, _ in CUES]] = [int(code[1]) for _, code in CUES]
    table = np.column_stack([raw.times, raw.get_data().T * 1e6, codes])
    header = ",".join(["time", *raw.ch_names, "marker"])
    Path("recordings/S1").mkdir(parents=True)
    np.savetxt("recordings/S1/a.csv", table, "%.8g", ",", header=header, comments="")
    return {"pattern": "{subject}/{run}.csv", "labels": {"1": "left_hand", "2": "right_hand"}}


def build(cleaning=("trials",), changes=(), **source):
    recipe = write_recipe(Path(), cleaning, source)
    return mibuilder.build(recipe, "out", workers=1, report=False, set=changes)


def stored(config="default", **equal):
    """Read the rows with Arrow, which takes a fraction of the time that `datasets` does."""
    files = json.loads(Path("out/build.json").read_text(encoding="utf-8"))["configs"][config]
    rows = [row for name in files["train"] for row in pq.read_table(Path("out", name)).to_pylist()]
    return [row for row in rows if all(row[key] == value for key, value in equal.items())]


def burst_of(row):
    """Return the channel that holds most of the burst at its time, and the burst's size there."""
    rate = round(row["rate"])
    second = np.array(row["eeg"])[:, rate : 2 * rate]
    sizes = 2 * (second * np.sin(2 * np.pi * 10 * np.arange(rate) / rate)).mean(axis=1)
    return row["channels"][sizes.argmax()], sizes.max()


def assert_burst_at(channel, **equal):
    rows = stored(**equal)
    assert rows
    for name, size in map(burst_of, rows):
        assert (name, abs(size - 40) < 4) == (channel, True), f"{size:.3g} µV at {name}"


def advice(text, number=0):
    """Return a recipe line that a message gives in backticks, as the source's keys."""
    return yaml.safe_load(re.findall(r"`(\w+: [^`]+)`", str(text))[number])
