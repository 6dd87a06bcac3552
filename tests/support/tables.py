"""Simulated tables of a corpus cleaned by SPEED with ICA, of any size, with nothing cleaned.

Only the windows that score worst are stored: reading any other signal fails.
"""

import heapq
from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mibuilder.core.records import Origin, Row, Trials
from mibuilder.store.columns import MANIFEST, arrow_schema, trial_features
from mibuilder.store.parquet import write_shard
from mibuilder.store.record import BuildRecord, Counts, Outcome, Provenance, Tally
from tests.support.recordings import CAP, noise

_CLASSES = ("brain",) * 6 + ("other", "other", "muscle", "eye", "heart", "line_noise")
_FAULTS = ("uncorrelated", "deviation", "unpredictable")
_RATE, _SECONDS = 256, 60


class _Table:
    def __init__(self, path, features, group_rows):
        self._schema, self._group_rows, self._rows = arrow_schema(features), group_rows, []
        self._writer = pq.ParquetWriter(path, self._schema, compression="zstd")

    def add(self, rows):
        self._rows += rows
        if len(self._rows) >= self._group_rows:
            self._flush()

    def close(self):
        self._flush()
        self._writer.close()

    def _flush(self):
        if self._rows:
            columns = [list(column) for column in zip(*self._rows, strict=True)]
            self._writer.write_table(pa.table(columns, schema=self._schema))
        self._rows = []


def write_simulated_tables(folder, subjects, recordings, windows, group_rows=20_000):
    """Return the record. Subjects are `s1`, `s2`, ...; every 29th recording is truncated."""
    rng = np.random.default_rng(0)
    trials = _Table(folder / "trials.parquet", trial_features(["thv", "age_score"]), group_rows)
    manifest = _Table(folder / "manifest.parquet", MANIFEST, group_rows)
    kinds, statuses, worst, people = Counter(), Counter(), [], set()
    for number in range(recordings):
        person = 1 + number * subjects // recordings
        origin = Origin("clinic", f"s{person}", str(number), "1", f"s{person}/r{number}.edf")
        broken = number % 29 == 28
        fate = ("dropped", "read", "truncated") if broken else ("kept", "read", "read")
        decisions = [("recording", *origin, None, None, *fate, f"{number % 977} s", None, None)]
        statuses[f"recordings {fate[0]}"] += 1
        for window in range(0 if broken else windows):
            id, score = f"s{person}/{number}/1/w{60_000 * window}", rng.random()
            cause = ("dropped", "quality_gate", "high_time_variance") if score > 0.9 else None
            statuses["dropped" if cause else "kept"] += 1
            row = id, *origin, 60.0 * window, None, "train", *(cause or ("kept", None, None))
            trials.add([(*row, score, None if person % 5 == 0 else 7.0 * (person % 19) - 20)])
            if cause:
                decisions.append(("window", *origin, id, None, *cause, "", score, 0.9))
            else:
                decisions += _cleaned(origin, id, rng)
                people.add(person)
                worst = heapq.nlargest(12, [*worst, (score, Row(id, origin, 60.0 * window))])
        kinds.update((row[0], *row[8:11]) for row in decisions)
        manifest.add(decisions)
    trials.close()
    manifest.close()
    counts = Counts(
        **_tally(statuses["kept"], statuses["dropped"]).model_dump(),
        subjects=_tally(len(people), subjects - len(people)),
        recordings=_tally(statuses["recordings kept"], statuses["recordings dropped"]),
        decisions=[
            Outcome(level=level, action=a, step=s, reason=r, count=count, where="", detail="")
            for (level, a, s, r), count in kinds.items()
        ],
    )
    return _record(counts, [_store(folder, row, seed) for seed, (_, row) in enumerate(worst)])


def _tally(kept, dropped):
    return Tally(found=kept + dropped, kept=kept, dropped=dropped)


def _cleaned(origin, id, rng):
    """Return a window's decisions: up to three bad channels, and a component for each good one."""
    bad = rng.choice(len(CAP), rng.integers(4), replace=False).tolist()
    rows = []
    for channel, fault in zip(bad, _FAULTS, strict=False):
        place = "channel", *origin, id, CAP[channel]
        rows.append((*place, "dropped", "bad_channels", fault, "", rng.random(), 0.05))
        rows.append((*place, "interpolated", "channels", "bad", "by spline", None, None))
    classes = rng.integers(len(_CLASSES), size=len(CAP) - len(bad) - 1).tolist()
    for i, (kind, score) in enumerate(zip(classes, rng.random(len(classes)).tolist(), strict=True)):
        action = "dropped" if kind > 7 and score > 0.8 else "kept"
        place = "component", *origin, id, f"IC{i:03}"
        rows.append((*place, action, "ica", _CLASSES[kind], "", score, 0.8))
    return rows


def _store(folder, row, seed):
    name = f"data/{row.origin.subject}-{seed}.parquet"
    (folder / "data").mkdir(exist_ok=True)
    signal = noise(seconds=_SECONDS, rate=_RATE, seed=seed).astype(np.float32)[None]
    measured, positions = np.ones((1, len(CAP)), bool), np.zeros((len(CAP), 3))
    windows = Trials((row,), signal, measured, tuple(CAP), positions, _RATE, _SECONDS)
    write_shard(folder / name, [windows], [])
    return name


def _record(counts, shards):
    source = {"name": "clinic", "title": "A simulated clinic", "summary": "", "homepage": ""}
    return BuildRecord(
        generator="mibuilder",
        key="",
        recipe={"name": "clinic", "version": "1.0.0", "description": ""}
        | {"source": {"name": "clinic"}, "cleaning": [], "curation": []},
        sources=[
            source | {"license": "cc0-1.0", "citations": [], "caveats": [], "simulated": True}
        ],
        steps={},
        packages={"mibuilder": "0"},
        kind="windows",
        channels=CAP,
        rate=_RATE,
        samples=_RATE * _SECONDS,
        unit="uV",
        labels=[],
        counts=counts,
        subjects={f"s{person + 1}": "train" for person in range(counts.subjects.found)},
        configs={
            "unpruned": {"train": shards},
            **{name: {"train": [f"{name}.parquet"]} for name in ("trials", "manifest")},
        },
        inputs={},
        provenance=Provenance(
            entries={},
            planning_rows=0,
            curation_rows=0,
            trial_scores=[],
            subject_scores=["age_score"],
        ),
        outputs={},
    )
