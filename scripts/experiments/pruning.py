"""Refinement by influence: score the training trials, cut the highest, and train again.

Run it again to resume: every finished training is kept. docs/experiments.md has the method.
"""

import argparse
import json
import os
import sys
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import asdict, replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from spoiling import PAUSES, SPOILS, append_rest, curated, spoilt

import mibuilder
from mibuilder.cli.progress import showing_progress
from mibuilder.core.arrays import Indices, Mask
from mibuilder.core.errors import InputError, MibuilderError, require_extra
from mibuilder.core.files import sha256_of_json
from mibuilder.core.progress import counter
from mibuilder.core.scratch import scratch_folder
from mibuilder.decoding.staging import Staged, stage
from mibuilder.evaluation.pruning import Run
from mibuilder.evaluation.result import Interval
from mibuilder.models.decoder import DECODERS, Task
from mibuilder.models.networks.plan import Plan
from mibuilder.pipeline.cache.store import Cache
from mibuilder.pipeline.executors.dask.cluster import Cluster
from mibuilder.pipeline.executors.dask.scheduler import check_scheduler
from mibuilder.pipeline.executors.local import Processes, Runner
from mibuilder.report.description import band_of
from mibuilder.store.record import read_record

UNTOUCHED = "untouched"


class Design(NamedTuple):
    datasets: dict[str, dict[str, Any]]
    """The options of `mibuilder.build`, by recipe."""
    models: tuple[str, ...] = ("eegnet", "shallow", "deep")
    scores: tuple[str, ...] = ("influence", "mc_dropout", "random")
    percents: tuple[int, ...] = (10, 20, 30, 40, 50)
    seeds: int = 10
    epochs: int | None = None
    folds: int | None = None
    """Without it, each subject is held out alone."""
    own_protocol: bool = False
    spoilt_seeds: int = 0


_AS_PUBLISHED = {"set": {"cleaning.notch": "none"}}
PAPER = Design({"bci-iv-2a": _AS_PUBLISHED, "bci-iv-2b": _AS_PUBLISHED})
# This cleaning keeps 8-30 Hz. In lower bands, eye movements give PhysioNet's labels away.
_HANDS = {"subjects": "1-16", "labels": "left_hand,right_hand", "set": {"cleaning": "clean-mi@1"}}
REDUCED = Design(
    {"physionetmi": _HANDS},
    models=("eegnet", "shallow"),
    scores=("influence", "self_influence", "mc_dropout", "random"),
    percents=(20, 40),
    seeds=3,
    epochs=25,
    folds=4,
    own_protocol=True,
    spoilt_seeds=1,
)

Arms = dict[Any, list[tuple[Run, Mask]]]
"""For each pruning method, the run of every fold and seed, with the trials removed from it."""


def experiment(
    design: Design, out: Path, data: Path | None, runner: Runner
) -> Iterator[dict[str, Any]]:
    for name, options in design.datasets.items():
        folder = build(name, out / name, data, options)
        record = read_record(folder)
        task = Task(tuple(record.channels), record.samples, record.rate, tuple(record.labels))
        # The build's key covers the files, the recipe and the code that cleans.
        key = sha256_of_json([record.key, design.epochs, design.folds, design.own_protocol])
        results = out / "results" / key[:16]
        with scratch_folder(out, ".signals-") as scratch:
            staged = stage(folder, record, scratch, lambda: None)
            if len(staged.subjects) < 3:
                raise InputError(f"{name} has under three subjects here. Give three or more.")
            plan = Plan.of(task, band_of(record), staged.measured) if design.own_protocol else None
            runs = list(runs_of(design, results / UNTOUCHED, task, staged, plan))
            for row in compare(runs, design, staged.subjects, runner):
                yield {"dataset": name} | row
            if design.spoilt_seeds:
                append_rest(staged, folder, build(name, out / "pauses", data, options, PAUSES))
                runs = [run for run in runs if run.seed < design.spoilt_seeds]
                for kind in SPOILS:
                    for row in repair(kind, runs, design, staged, runner):
                        yield {"dataset": name, "spoilt": kind} | row


def build(
    name: str, out: Path, data: Path | None, options: dict[str, Any], more: dict | None = None
) -> Path:
    changes = {"splits": "none", "curation": "none"} | options["set"] | (more or {})
    return mibuilder.build(name, out, data=data, report=False, **options | {"set": changes}).path


def runs_of(
    design: Design, folder: Path, task: Task, staged: Staged, plan: Plan | None
) -> Iterator[Run]:
    """The first seeds come first, so an interrupted grid is complete for a smaller `--seeds`."""
    trials = staged.splits["train"]
    people = np.unique(trials.subjects)
    folds: list[Indices] = np.array_split(people, design.folds or len(people))
    for seed, model, fold in product(range(design.seeds), design.models, folds):
        held_out, decoder = np.isin(trials.subjects, fold), DECODERS.all()[model](plan=plan)
        yield Run(folder, task, trials[~held_out], trials[held_out], decoder, seed, design.epochs)


def compare(
    runs: list[Run], design: Design, names: list[str], runner: Runner
) -> Iterator[dict[str, Any]]:
    """On unmodified trials, compare each score and cut size with no cut and a random cut."""
    score_all(runs, design, runner)
    cuts = [("none", 0), *product(design.scores, design.percents)]
    arms = {cut: [(run, run.highest(*cut)) for run in runs] for cut in cuts}
    retrain(arms, runner)
    for model in design.models:
        found = {cut: by_subject(arm, model, names) for cut, arm in arms.items()}
        for (score, percent), own in found.items():
            yield {
                "model": model,
                "score": score,
                "cut": percent,
                "accuracy": Interval.of(own),
                "against_no_cut": gap(own, found["none", 0]),
                "against_random": gap(own, found.get(("random", percent), own)),
            }


def repair(
    kind: str, untouched: list[Run], design: Design, staged: Staged, runner: Runner
) -> Iterator[dict[str, Any]]:
    """Corrupt the training trials, and measure how much accuracy each pruning method recovers."""
    runs, known, arms = [], {}, defaultdict[str, list[tuple[Run, Mask]]](list)
    for run in untouched:
        train, bad = spoilt(kind, run.train, staged.runs, run.seed)
        runs.append((replace(run, folder=run.folder.with_name(kind), train=train), bad))
    score_all([run for run, _ in runs], design, runner)
    for whole, (run, bad) in zip(untouched, runs, strict=True):
        if (key := (run.seed, run.test.subjects[0])) not in known:  # the models share these cuts
            known[key] = curated(run.task, run.train, staged.runs, float(bad.mean()), run.seed)
        scored = {score: run.highest(score, round(100 * bad.mean())) for score in design.scores}
        arms[UNTOUCHED].append((whole, np.zeros_like(bad)))
        for name, taken in {
            "none": np.zeros_like(bad),
            "exact": bad,
            **scored,
            **known[key],
        }.items():
            arms[name].append((run, taken))
    retrain(arms, runner)
    for model in design.models:
        found = {name: by_subject(arm, model, staged.subjects) for name, arm in arms.items()}
        loss = gap(found[UNTOUCHED], found["none"])
        for name, own in found.items():
            gain = gap(own, found["none"])
            yield {
                "model": model,
                "score": name,
                "cut": round(100 * np.mean([taken.mean() for _, taken in arms[name]])),
                "accuracy": Interval.of(own),
                "against_no_cut": gain,
                # A share of the loss is meaningless if the loss may be zero.
                "won_back": round(100 * gain.mean / loss.mean) if loss.low > 0 else None,
            }


def score_all(runs: list[Run], design: Design, runner: Runner) -> None:
    tasks = [partial(run.scores, score) for score, run in product(design.scores, runs)]
    with showing_progress() as progress:
        runner.run(tasks, counter(progress, f"Scoring, {runs[0].folder.name}", len(tasks)))


def retrain(arms: Arms, runner: Runner) -> None:
    in_order = (one for of_run in zip(*arms.values(), strict=True) for one in of_run)
    tasks = [partial(run.accuracies, taken) for run, taken in in_order]
    with showing_progress() as progress:
        runner.run(tasks, counter(progress, "Retraining", len(tasks)))


def by_subject(arm: list[tuple[Run, Mask]], model: str, names: list[str]) -> dict[str, float]:
    """Average each subject over the seeds first: subjects, not seeds, are the sample."""
    found = defaultdict(list)
    for run, taken in arm:
        if run.decoder.name == model:
            for who, accuracy in run.accuracies(taken).items():
                found[names[who]].append(accuracy)
    return {who: float(np.mean(own)) for who, own in found.items()}


def gap(own: dict[str, float], other: dict[str, float]) -> Interval:
    return Interval.of({who: own[who] - other[who] for who in own})


def print_tables(rows: list[dict[str, Any]]) -> None:
    def cell(column: str, value: Any) -> str:
        if isinstance(value, Interval):
            return f"{100 * value.mean:.1f} %" if column == "accuracy" else value.in_points()
        return "no clear loss" if value is None else f"{value}{' %' * isinstance(value, int)}"

    columns: list[str] = []
    for row in rows:
        if list(row) != columns:
            columns = list(row)
            print(f"\n| {' | '.join(columns).replace('_', ' ')} |\n" + "|---" * len(row) + "|")
        print(f"| {' | '.join(cell(*one) for one in row.items())} |")


def main() -> None:
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # the workers already fill the cores
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True, help="For datasets and results.")
    parser.add_argument("--data", type=Path, help="MNE_DATA; with --reduced, PhysioNet's folder.")
    parser.add_argument("--reduced", action="store_true", help="The design for PhysioNet.")
    parser.add_argument("--seeds", type=int, choices=range(1, 11), help="At most this many.")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, default=1, help="Processes that train.")
    where.add_argument("--scheduler", help="A Dask scheduler whose workers share --out.")
    given = parser.parse_args()
    require_extra("models", "braindecode", needed_by="The experiment")
    out, runner = given.out.absolute(), Processes(given.workers)
    if given.scheduler:
        check_scheduler(given.scheduler)
        runner = Cluster(given.scheduler, Cache.at(out / "cluster"))
    design = REDUCED if given.reduced else PAPER
    design = design._replace(seeds=min(design.seeds, given.seeds or design.seeds))
    rows = list(experiment(design, out, given.data, runner))
    (out / "summary.json").write_text(json.dumps(rows, indent=1, default=asdict), "utf-8")
    print_tables(rows)


if __name__ == "__main__":
    try:
        main()
    except MibuilderError as error:
        print(error, file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
