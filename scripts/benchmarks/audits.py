"""Plant faults in copies of real recordings, and see if the audits find them, by what margin."""

import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import combinations
from pathlib import Path

import edfio
import numpy as np
import pyarrow.parquet as pq
from measurement import LEFT_RIGHT_RUNS, SUBJECTS, arguments
from scipy.signal import resample_poly

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))

import mibuilder
from mibuilder.core.records import Origin
from mibuilder.core.unit.cleaned import CleanedUnit
from mibuilder.core.unit.summaries import StoredTrace, Summary
from mibuilder.curation.audit_duplicates import AuditDuplicates
from mibuilder.curation.audit_outliers import AuditOutliers
from mibuilder.curation.corpus import Corpus, CurationLog
from mibuilder.curation.methods import duplicates
from mibuilder.curation.methods.outliers import distances
from mibuilder.dsp.fingerprints import overlap
from tests.support.recordings import write_edf, write_recipe

AUDITS = ["audit_outliers", "audit_labels", "audit_duplicates"]
GOOD = (2, 4, 7, 15)
RATE = 160
RNG = np.random.default_rng(0)
Cues = list[tuple[float, str]]
Run = tuple[np.ndarray, Cues, int]
Change = Callable[[np.ndarray, Cues], Run]


def swapped(signal: np.ndarray, cues: Cues) -> Run:
    return signal, [(onset, {"T1": "T2", "T2": "T1"}.get(code, code)) for onset, code in cues], RATE


def disguised(signal: np.ndarray, cues: Cues) -> Run:
    """Rescaled, without its first 41.3 s, and resampled to 200 Hz."""
    cut = 41.3
    later = [(onset - cut, code) for onset, code in cues if onset > cut]
    values = 0.4 * resample_poly(signal[:, round(cut * RATE) :], 5, 4, axis=1)
    return values[:, : values.shape[1] // 200 * 200], later, 200


def noise(signal: np.ndarray, cues: Cues, shared: float = 0, microvolts: float = 0) -> Run:
    own, common = RNG.normal(size=signal.shape), RNG.normal(size=signal.shape[1])
    values = np.sqrt(1 - shared) * own + np.sqrt(shared) * common
    return values * (microvolts or signal.std(axis=1, keepdims=True)), cues, RATE


def scalp_noise(signal: np.ndarray, cues: Cues) -> Run:
    """White in time, with the run's own covariance."""
    values, vectors = np.linalg.eigh(np.cov(signal))
    white = RNG.normal(size=signal.shape)
    return vectors * np.sqrt(values.clip(0)) @ white, cues, RATE


class Copy:
    """A copy of the real runs, in which some are then replaced."""

    def __init__(self, data: Path, folder: Path) -> None:
        self.data, self.folder = data, folder
        shutil.rmtree(folder / "recordings", ignore_errors=True)
        for subject in SUBJECTS:
            for run in LEFT_RIGHT_RUNS:
                self.path(subject, run).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(self.original(subject, run), self.path(subject, run))

    def original(self, subject: int, run: int) -> Path:
        return self.data / "eegmmidb" / f"S{subject:03}" / f"S{subject:03}R{run:02}.edf"

    def path(self, subject: int, run: int) -> Path:
        return self.folder / "recordings" / f"S{subject:03}" / f"R{run:02}.edf"

    def plant(
        self, subject: int, change: Change, runs: Sequence[int] = LEFT_RIGHT_RUNS, name: int = 0
    ) -> "Copy":
        for run in runs:
            edf = edfio.read_edf(self.original(subject, run))
            cues = [(note.onset, note.text) for note in edf.annotations]
            signal, cues, rate = change(np.array([one.data for one in edf.signals]), cues)
            write_edf(self.path(name or subject, run), signal, rate, edf.labels, cues)
        return self

    def move(self, subject: int, run: int, name: int) -> "Copy":
        self.path(name, run).parent.mkdir(exist_ok=True)
        self.path(subject, run).rename(self.path(name, run))
        return self

    def findings(self, windows: bool = False) -> list[str]:
        """Build it, and return what the audits flag and the recordings that cleaning drops."""
        if windows:
            cleaning = [{"bandpass": {"low": 1, "high": 40}}, {"resample": {"rate": 160}}]
            cleaning.append({"windows": {"duration": 10}})
            recipe = write_recipe(self.folder, cleaning, {"labels": None}, curation=AUDITS[::2])
        else:
            recipe = write_recipe(self.folder, "clean-mi@1", curation=AUDITS)
        built = mibuilder.build(recipe, self.folder / "out", cache=self.folder / "cache", workers=1)
        return [
            f"{row['reason']} {row['recording'] or row['subject']} ({row['score'] or 0:.2f})"
            for file in built.path.glob("manifest*.parquet")
            for row in pq.read_table(file).to_pylist()
            if (row["step"] in AUDITS and row["action"] == "flagged")
            or (row["level"], row["action"]) == ("recording", "dropped")
        ]


def faults(fresh: Callable[[], Copy]) -> Iterator[tuple[str, list[str]]]:
    for subject in GOOD:
        yield f"S{subject:03}, hands swapped", fresh().plant(subject, swapped).findings()
    same = fresh().plant(5, lambda signal, cues: (signal, cues, RATE), name=99)
    yield "S005 again as S099", same.findings()
    hidden = fresh().plant(5, disguised, name=99)
    yield "the same, rescaled, cropped and resampled", hidden.findings()
    yield "the same, as windows of 10 s", hidden.findings(windows=True)
    yield "S007's run 12 as S099", fresh().move(7, 12, 99).findings()
    for kind, change in {
        "white noise": partial(noise, microvolts=30),
        "white noise of its own size, 70 % shared by all channels": partial(noise, shared=0.7),
        "white noise of its own covariance": scalp_noise,
        "itself, five times as large": lambda signal, cues: (5 * signal, cues, RATE),
    }.items():
        copy = fresh()
        for subject in (3, 5, 11):
            copy.plant(subject, change, runs=[8])
        yield f"run 8 of S003, S005 and S011 replaced by {kind}", copy.findings()


class Moved:
    """A corpus in which one recording is filed under a new name."""

    def __init__(self, corpus: Corpus, origin: Origin) -> None:
        self.corpus, self.origin = corpus, origin
        self.new = origin.of_subject()._replace(subject="new")
        self.subjects = [*corpus.subjects, self.new]

    def summaries(self, who: Origin) -> list[tuple[Summary, StoredTrace]]:
        if who != self.new:
            return [one for one in self.corpus.summaries(who) if one[0].origin != self.origin]
        found = self.corpus.summaries(self.origin.of_subject())
        renamed = self.origin._replace(subject="new")
        return [(s._replace(origin=renamed), t) for s, t in found if s.origin == self.origin]


def margins(cache: Path) -> None:
    """Print how close the unmodified recordings come to each audit's threshold."""
    units = [CleanedUnit.open(folder) for folder in sorted(cache.glob("units/*/*"))]
    corpus = Corpus(units, {unit.subject: "train" for unit in units})
    for step in (AuditOutliers(), AuditDuplicates()):
        started = time.process_time()
        step.apply(corpus, CurationLog())
        print(f"  {step.name} takes {time.process_time() - started:.3f} s")
    summaries, stored = zip(
        *(s for who in corpus.subjects for s in corpus.summaries(who)), strict=True
    )
    for _, wording, values, limit in distances(summaries, np.ones(len(summaries), dtype=bool)):
        print(f"  at worst {wording.format(np.nanmax(values))}; the limit is {limit:.2f}")
    pairs = [overlap(*pair) for pair in combinations([one.read() for one in stored], 2)]
    certainty = max(pair.certainty for pair in pairs)
    print(f"  {len(pairs)} run pairs: certainty {certainty:.1f} at most, of {duplicates.CERTAINTY}")
    alike = list(duplicates.Fingerprints(corpus).likenesses())
    print(
        f"  different people: isolation {min(one.isolation for one in alike):.2f} at least "
        f"(limit {duplicates.ISOLATION}), {min(one.run_to_run for one in alike):.2f} times the "
        f"distance between runs at least (limit {duplicates.RUN_TO_RUN})"
    )
    right = wrong = 0
    for origin in (summary.origin for summary in summaries):
        for match in duplicates.Fingerprints(Moved(corpus, origin)).same_people([]):
            true = {match.one.subject, match.other.subject} == {"new", origin.subject}
            right, wrong = right + true, wrong + (not true)
    print(f"  one run under a new name: {right} of {len(summaries)} found, {wrong} false pairs")


def main() -> None:
    given = arguments(__doc__)
    with tempfile.TemporaryDirectory() as name:
        fresh = partial(Copy, given.data, Path(name))
        print("untouched:", ", ".join(fresh().findings()) or "nothing")
        margins(Path(name) / "cache")
        print("untouched, as windows:", ", ".join(fresh().findings(windows=True)) or "nothing")
        for fault, findings in faults(fresh):
            print(f"{fault}:", ", ".join(findings) or "nothing")


if __name__ == "__main__":
    main()
