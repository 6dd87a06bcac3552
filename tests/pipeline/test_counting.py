"""Over generated labs with faults: every cue that was planted is kept, excluded or dropped."""

import json
from collections import Counter

import numpy as np
import pyarrow.parquet as pq
from hypothesis import event, given, settings
from hypothesis import strategies as st

import mibuilder
from tests.support.lab import build
from tests.support.recordings import LABELS, add_burst, noise, write_edf, write_recipe

CHANNELS = ["F3", "F4", "C3", "Cz", "C4", "P3", "P4", "Pz"]
FAULTS = ["", "wild", "dead channel", "dropout", "flat", "volts", "empty file"]
# Cues may coincide, conflict, mean nothing, and lie too near either end.
CUES = st.lists(
    st.tuples(st.integers(0, 19), st.sampled_from(["T1", "T2", "T0"])), min_size=3, max_size=8
)
RUNS = st.dictionaries(
    st.tuples(st.sampled_from("ABC"), st.sampled_from("12")),
    st.tuples(CUES, st.sampled_from(FAULTS)),
    min_size=2,
    max_size=4,
)
SOUND = {("Z", "1"): ([(2 + 2 * i, ("T1", "T2")[i % 2]) for i in range(8)], "")}


def some_of(*steps):
    chosen = st.tuples(*(st.sampled_from([step, None]) for step in steps))
    return chosen.map(lambda steps: list(filter(None, steps)))


BEFORE = some_of({"bandpass": {"low": 8, "high": 30}}, {"resample": {"rate": 100}})
AFTER = some_of("mend_channels", "reject_amplitude", {"align": {"by": "subject"}})
CURATION = some_of(
    {"prune": {"score": "random", "fraction": 0.3}}, {"audit_duplicates": {"action": "exclude"}}
)


def write_run(path, seed, cues, fault):
    signal = noise(len(CHANNELS), 20, seed=seed)
    if fault == "wild":
        add_burst(signal, 160, 0, 8, seconds=3, microvolts=3000)
    signal[2] *= fault != "dead channel"
    signal[:, 160 * 9 : 160 * 11] *= fault != "dropout"
    signal *= fault != "flat"
    write_edf(path, signal, 160, CHANNELS, cues, "V" if fault == "volts" else "uV")
    if fault == "empty file":
        path.write_bytes(b"")


def table(folder, names, *columns):
    return [
        row
        for name in names
        for row in pq.read_table(folder / name, columns=[*columns]).to_pylist()
    ]


@settings(max_examples=20)
@given(runs=RUNS, before=BEFORE, after=AFTER, curation=CURATION, data=st.data())
def test_the_counts_add_up(tmp_path_factory, runs, before, after, curation, data):
    folder, runs = tmp_path_factory.mktemp("lab"), runs | SOUND
    for seed, ((subject, session), run) in enumerate(runs.items()):
        write_run(folder / f"recordings/{subject}/{session}.edf", seed, *run)
    others = sorted(runs.keys() - SOUND.keys())
    listed = data.draw(st.lists(st.sampled_from(others), max_size=2))
    held_out = [subject for subject, _ in others[:1] if data.draw(st.booleans())]
    recipe = write_recipe(
        folder,
        [*before, {"trials": {"start": -0.5, "duration": 2}}, *after],
        {"pattern": "{subject}/{session}.edf"},
        curation=[{"drop": {"sessions": {who: [when] for who, when in listed}}}, *curation],
        splits={"test": held_out},
    )
    out = build(recipe, folder / "out", cache=folder / "cache", report=False).path

    record = json.loads((out / "build.json").read_bytes())
    counts, configs = record["counts"], record["configs"]
    trials = table(
        out, configs["trials"]["train"], *"id recording onset label_name status reason".split()
    )
    planted = Counter(
        (f"{subject}/{session}.edf", onset, LABELS[code])
        for (subject, session), (cues, fault) in runs.items()
        for onset, code in cues
        if code in LABELS and fault != "empty file"
    )
    assert Counter((row["recording"], row["onset"], row["label_name"]) for row in trials) == planted
    fates = Counter(row["status"] for row in trials)
    event(f"fates: {sorted(fates)}")
    assert counts["found"] == planted.total() == len({row["id"] for row in trials})
    assert fates == Counter({fate: counts[fate] for fate in ("kept", "excluded", "dropped")})
    assert sum(loss["count"] for loss in counts["losses"]) == counts["found"] - counts["kept"]
    assert all(row["reason"] for row in trials if row["status"] != "kept")
    for config, statuses in (("default", ["kept"]), ("unpruned", ["kept", "excluded"])):
        stored = table(out, np.concatenate(list(configs[config].values())), "id")
        expected = [row["id"] for row in trials if row["status"] in statuses]
        assert sorted(row["id"] for row in stored) == sorted(expected)
    manifest = table(out, configs["manifest"]["train"], "level", "recording")
    accounted = {row["recording"] for row in manifest if row["level"] == "recording"}
    assert accounted == {f"{subject}/{session}.edf" for subject, session in runs}
    assert mibuilder.verify(out).found == planted.total()
