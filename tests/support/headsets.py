"""One simulated session with bursts, written as the programs of several headsets write tables."""

from datetime import UTC, datetime

import numpy as np

from tests.support.bursts import BURST, assert_bursts, build_replica
from tests.support.recordings import noise, write_recipe

CUES = {2: "1", 6: "2", 10: "1", 14: "2"}
SECONDS = 18
START = 1_700_000_000.0
SITES = ("C3", "C4", "Cz", "Pz")
LABELS = {"1": "left_hand", "2": "right_hand"}


def session(rate, sites=4):
    """Return (samples, sites) microvolts and each sample's marker. Code 1 bursts on site 0."""
    signal = noise(sites, SECONDS, rate, microvolts=3)
    marks = np.zeros(signal.shape[1], dtype=int)
    for onset, code in CUES.items():
        BURST.plant(signal[int(code) - 1], rate, onset)
        marks[onset * rate] = int(code)
    return signal.T, marks


def build(path, labels=LABELS, **source):
    """Build `recordings/S1/run.<suffix>` as it is, in trials of 3 s."""
    keys = {"pattern": "{subject}/{run}" + path.suffix, "labels": labels} | source
    recipe = write_recipe(path.parents[2], [{"trials": {"duration": 3}}], keys)
    return build_replica(recipe, None, out=path.parents[2] / "out")


def assert_session(folder, sites=SITES, left=2, right=2):
    channels = {"left_hand": sites[0], "right_hand": sites[1]}
    return assert_bursts(folder, channels, {"left_hand": left, "right_hand": right})


def _cells(values, delimiter=",", digits=3):
    return delimiter.join(f"{value:.{digits}f}" for value in values)


def spelt(stamp):
    return datetime.fromtimestamp(stamp, UTC).strftime("%Y-%m-%d %H:%M:%S.%f")[:-3]


def arrivals(samples, rate, burst):
    """Return stamps as a computer gives them: one for each burst, a little after its end."""
    ends = (np.arange(samples) // burst + 1) * burst - 1
    delays = np.random.default_rng(0).exponential(0.004, samples // burst + 1)
    return START + ends / (rate * 1.0004) + delays[np.arange(samples) // burst]


def plain(rate=250, header="time,C3,C4,Cz,Pz,marker"):
    signal, marks = session(rate)
    return [header, *(f"{i / rate:.6f},{_cells(x)},{marks[i]}" for i, x in enumerate(signal))]


def openbci():
    signal, marks = session(250)
    stamps = arrivals(len(signal), 250, 120)
    names = [f"EXG Channel {i}" for i in range(4)] + [f"Accel Channel {i}" for i in range(3)]
    names += ["Other", "Other", "Timestamp", "Marker Channel", "Timestamp (Formatted)"]
    return [
        "%OpenBCI Raw EXG Data",
        "%Number of channels = 4",
        "%Sample Rate = 250 Hz",
        "%Board = OpenBCI_GUI$BoardCytonSerial",
        ", ".join(["Sample Index", *names]),
        *(
            f"{i % 256}.0, {_cells(x - 90_000, ', ')}, 0.0, 0.0, 1.0, 192.0, 0.0, "
            f"{stamps[i] / 1e9:.15f}E9, {marks[i]}.0, {spelt(stamps[i])}"
            for i, x in enumerate(signal)
        ),
    ]


def brainflow():
    signal, marks = session(250)
    stamps = arrivals(len(signal), 250, 10)
    return [
        _cells([i % 256, *x, 0, 0, 1, 192, stamps[i], marks[i]], "\t", 6)
        for i, x in enumerate(signal)
    ]


def muse_lsl():
    signal, marks = session(256)
    return [
        "timestamps,TP9,AF7,AF8,TP10,Right AUX,Marker0",
        *(f"{START + i / 255.9:.3f},{_cells(x)},0.000,{marks[i]}" for i, x in enumerate(signal)),
    ]


def mind_monitor():
    signal, marks = session(256)
    stamps, sites = arrivals(len(signal), 256, 12), ("TP9", "AF7", "AF8", "TP10")
    names = [f"{kind}_{site}" for kind in ("Alpha", "RAW", "HSI") for site in sites]
    lines = [",".join(["TimeStamp", *names, "Battery", "Elements"])]
    lines.append(spelt(START - 0.2) + "," * 14 + "/muse/event/connected")
    for i, x in enumerate(signal):
        if marks[i]:
            lines.append(spelt(stamps[i]) + "," * 14 + f"/Marker/{marks[i]}")
        lines.append(f"{spelt(stamps[i])},0.4,0.5,0.6,0.7,{_cells(x + 800)},1,1,2,1,85.00")
    return lines


def emotiv():
    signal, marks = session(128)
    sites = ("AF3", "T7", "Pz", "T8")
    names = ["Timestamp", "EEG.Counter", "EEG.Interpolated", *(f"EEG.{s}" for s in sites)]
    names += ["EEG.RawCq", "MarkerIndex", "MarkerType", "MarkerValueInt", "EEG.MarkerHardware"]
    names += [f"CQ.{s}" for s in sites] + ["POW.AF3.Theta"]
    order = np.cumsum(marks > 0)
    return [
        f"title:trial, start timestamp:{START}, headset type:INSIGHT, channels:17, "
        "sampling rate:eeg_128;mot_64;pow_8, samples:2304, version:2.1",
        ",".join(names),
        *(
            f"{START + i / 128.05:.6f},{i % 128},0,{_cells(x + 4200)},{500 + i % 7},"
            + (f"{order[i]},1,{marks[i]}" if marks[i] else ",,")
            + f",0,4,4,3,4,{'' if i % 16 else 1.5}"
            for i, x in enumerate(signal)
        ),
    ]


def unicorn():
    signal, marks = session(250)
    return [
        "EEG 1,EEG 2,EEG 3,EEG 4,"
        "Accelerometer X,Battery Level,Counter,Validation Indicator,Trigger",
        *(
            f"{_cells(x + 250_000)},0.01,93.3,{i + 5000},1,{marks[max(0, i - 4) : i + 1].max()}"
            for i, x in enumerate(signal)
        ),
    ]


def neurosity():
    signal, marks = session(256)
    return [
        f"{i % 32},{_cells(x)},{marks[i] or ''},{(START + i / 256) * 1000:.2f}"
        for i, x in enumerate(signal)
    ]


def openvibe():
    """Each event is written on the first row of its block, with its own time."""
    signal, _ = session(200)
    events = {t * 200 // 32 * 32: f"786:{768 + int(c)},{t - 0.01}:{t},0:0" for t, c in CUES.items()}
    return [
        "Time:200Hz,Epoch,C3,C4,Cz,Pz,Event Id,Event Date,Event Duration",
        *(
            f"{i / 200:.10f},{i // 32},{_cells(x)},{events.get(i, ',,')}"
            for i, x in enumerate(signal)
        ),
    ]
