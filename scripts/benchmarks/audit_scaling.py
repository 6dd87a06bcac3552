"""Measure how the audits' processor time grows with ten times the recordings (simulated)."""

import argparse
import resource
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

import numpy as np

from mibuilder.core.records import Origin, Shape
from mibuilder.core.unit.cleaned import CleanedUnit
from mibuilder.core.unit.summaries import Summary, Trace, append_summary
from mibuilder.curation.audit_duplicates import AuditDuplicates
from mibuilder.curation.audit_outliers import AuditOutliers
from mibuilder.curation.base import CurationStep
from mibuilder.curation.corpus import Corpus, CurationLog
from mibuilder.dsp.fingerprints import HERTZ, PATTERN_SIZE

RUNS = 5
TIMES = np.arange(960) / 8


def simulated(folder: Path, recordings: int) -> Corpus:
    """Simulate the summaries of two-minute recordings, five for each subject.

    Subjects differ equally in every direction, which is the hardest case for the search. Of every
    50 subjects, one has a cropped copy of another subject's run, with the usual run-to-run noise
    added. Another is an existing subject under a new name, with new runs.
    """
    rng, units = np.random.default_rng(0), []
    heads = rng.normal(0.1, 0.05, (recordings // RUNS, PATTERN_SIZE))
    heads[1::50] = heads[::50][: len(heads[1::50])]
    for number, head in enumerate(heads):
        (place := folder / str(number)).mkdir(parents=True)
        name = f"lab-{number}"
        for run in range(RUNS):
            is_copy = (number % 50, run) == (30, 0)
            owner = number - 10 * is_copy
            words = np.random.default_rng([owner, run]).integers(2**16, size=len(TIMES))
            words = words[300 * is_copy :]
            pattern = (heads[owner] if is_copy else head) + rng.normal(0, 0.02, PATTERN_SIZE)
            origin, spectrum = (
                Origin("lab", name, "1", *[str(run)] * 2),
                rng.uniform(1, 2, len(HERTZ)),
            )
            summary = Summary(origin, {}, 2, 19, 10, spectrum, {}, pattern)
            append_summary(place, summary, Trace(TIMES[: len(words)], words, 480))
        units.append(CleanedUnit(place, "lab", name, ("1",), Shape((), 1, 1, ""), (), (), {}))
    return Corpus(units, {unit.subject: "train" for unit in units})


def timed(step: CurationStep, corpus: Corpus) -> tuple[float, CurationLog]:
    started, log = time.process_time(), CurationLog()
    step.apply(corpus, log)
    return time.process_time() - started, log


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--recordings", type=int, default=70_000, help="in the larger corpus")
    parser.add_argument("--all-pairs", action="store_true", help="check against an exact search")
    given, seconds = parser.parse_args(), []
    for recordings in (given.recordings // 10, given.recordings):
        with tempfile.TemporaryDirectory() as folder:
            corpus = simulated(Path(folder), recordings)
            outliers, _ = timed(AuditOutliers(), corpus)
            duplicates, log = timed(AuditDuplicates(), corpus)
            planted = sum(number % 50 in (1, 30) for number in range(recordings // RUNS))
            seconds.append(duplicates)
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
            print(
                f"{recordings:,} recordings: outliers {outliers:.1f} s, duplicates "
                f"{duplicates:.1f} s, {len(log.decisions)} rows for {2 * planted} planted, "
                f"{peak:.0f} MB so far",
                flush=True,
            )
            if given.all_pairs:
                with patch("mibuilder.dsp.neighbours.MOST_COMPARED", recordings):
                    exact, all_found = timed(AuditDuplicates(), corpus)
                ours, theirs = set(log.decisions), set(all_found.decisions)
                print(
                    f"  all pairs: {exact:.1f} s, {len(theirs)} rows, of which "
                    f"{len(theirs - ours)} are missed above, and {len(ours - theirs)} more there",
                    flush=True,
                )
    print(f"Duplicates at ten times the recordings: {seconds[1] / seconds[0]:.1f} times the time")


if __name__ == "__main__":
    main()
