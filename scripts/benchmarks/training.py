"""The decoders' accuracy, and what training costs.

real     Accuracy on the 720 left and right hand trials of 16 PhysioNet subjects, with clean-mi@1
         and no curation, in four folds of four subjects. Each model learns from the other twelve.
central  The same on the 21 central electrodes, from 0.6 s after the cue.
person   A new person's accuracy on one of their three runs, given none, one or two of the others:
         by fine-tuning the model of their fold, and by training on those runs alone.
speed    The processor time of `mibuilder.train` for EEGNet on the 720 trials, by both protocols.
         The paper's is timed for a few epochs, and the rest of its 300 are added at that cost.
demo     Accuracy of `mibuilder.train` on the test split of the simulated demo.
feeding  The share of an EEGNet epoch by the paper's protocol that goes to reading batches.
memory   The peak of a process that reads the demo's Arrow files once or ten times over, and trains
         a network for an epoch on all that it read.
"""

import argparse
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from measurement import arguments, median, run

import mibuilder
from mibuilder.core.arrays import Indices, Samples
from mibuilder.decoding.fitting import fit_and_score
from mibuilder.decoding.staging import Staged, stage
from mibuilder.dsp.statistics import wilson_bounds
from mibuilder.models.decoder import (
    DECODERS,
    Decoder,
    Start,
    Task,
    Tensors,
    Training,
    probabilities_of,
)
from mibuilder.models.examples import Examples
from mibuilder.models.networks.plan import Plan
from mibuilder.models.networks.planned import Planned
from mibuilder.models.networks.protocols import INFLUENCE_PAPER
from mibuilder.report.description import band_of
from mibuilder.store.verify import verified_record

PARTS = ("real", "central", "person", "speed", "demo", "feeding", "memory")
MODELS = ("tangent", "ensemble", "eegnet", "shallow", "deep", "csp-lda", "csp-cnn")
CENTRAL = {"channels.template": "motor21", "trials.start": 0.6, "trials.duration": 3.4}
PAPER_EPOCHS_TIMED = 4
FOLDS = 4
TRIALS_FOR_MEMORY = 256  # whole batches, since a batch's size decides the peak


@dataclass(frozen=True)
class Timed(Examples):
    seconds: list[float] = field(default_factory=list)

    def read(self, indices: Indices) -> Samples:
        started = time.perf_counter()
        signals = super().read(indices)
        self.seconds.append(time.perf_counter() - started)
        return signals


class Data(NamedTuple):
    task: Task
    staged: Staged
    band: tuple[float, float]

    @property
    def trials(self) -> Examples:
        return self.staged.splits["train"]

    def decoder(self, name: str) -> Decoder:
        """Return the model as `train` sets it up by default."""
        decoder = DECODERS.all()[name]()
        if isinstance(decoder, Planned) and decoder.takes_plan:
            plan = Plan.of(self.task, self.band, self.staged.measured)
            return decoder.model_copy(update={"plan": plan})
        return decoder

    def folds(self, count: int) -> Iterator[tuple[Examples, list[Examples]]]:
        """Yield the trials to learn from, and those of each held-out subject."""
        trials = self.trials
        for tested in np.array_split(np.unique(trials.subjects), FOLDS)[:count]:
            held_out = [trials[trials.subjects == person] for person in tested]
            yield trials[~np.isin(trials.subjects, tested)], held_out

    def accuracy(self, decoder: Decoder, tensors: Tensors, test: Examples) -> float:
        chances = probabilities_of(decoder.classifier(self.task, tensors), test)
        return float(np.mean(decoder.decide(chances) == test.labels))


def staged(folder: Path, scratch: Path, copies: int = 1) -> Data:
    record = verified_record(folder)
    files = {"default": {"train": record.configs["default"]["train"] * copies}}
    scratch.mkdir(exist_ok=True)
    rows = stage(folder, record.model_copy(update={"configs": files}), scratch, lambda: None)
    task = Task(tuple(record.channels), record.samples, record.rate, tuple(record.labels))
    return Data(task, rows, band_of(record))


def build_real(data: Path, work: Path, central: bool = False) -> Path:
    changes = [f"cleaning.{key}={value}" for key, value in CENTRAL.items()] * central
    return mibuilder.build(
        "physionetmi",
        work / ("central" if central else "real"),
        data=data / "eegmmidb",
        subjects="1-16",
        labels="left_hand,right_hand",
        set=["cleaning=clean-mi@1", *changes, "curation=none", "splits=none"],
        cache=work / "cache",
        workers=1,
        report=False,
    ).path


def interval(each: np.ndarray, sign: str = "") -> str:
    """Student's 95 % interval over subjects, in per cent or in points."""
    from scipy.stats import sem, t

    mean, margin = 100 * each.mean(), 100 * t.ppf(0.975, len(each) - 1) * sem(each)
    return f"{mean:{sign}.1f} ({mean - margin:{sign}.1f} to {mean + margin:{sign}.1f})"


def across_subjects(data: Data, name: str, given: argparse.Namespace) -> np.ndarray:
    """Return (seeds, subjects) accuracies.

    Our protocol chooses only a temperature, which changes no decision, so this is the model that
    `train` ends with. The other models keep their default settings.
    """
    decoder, accuracies = data.decoder(name), []
    seeds = given.seeds if decoder.has_epochs else 1
    for seed, (train, held_out) in product(range(seeds), data.folds(given.folds)):
        tensors = decoder.fit(data.task, train, None, Training(seed, given.epochs)).tensors
        accuracies += [data.accuracy(decoder, tensors, own) for own in held_out]
    return np.reshape(accuracies, (seeds, -1))


def real(data: Data, part: str, given: argparse.Namespace) -> None:
    baseline = across_subjects(data, "tangent", given)
    for name in given.models:
        found = baseline if name == "tangent" else across_subjects(data, name, given)
        each, by_seed = found.mean(axis=0), ", ".join(f"{100 * a:.1f}" for a in found.mean(axis=1))
        print(
            f"{part} {name}: {interval(each)} % over {len(each)} subjects; by seed {by_seed}; "
            f"against tangent {interval(each - baseline[0], '+')}",
            flush=True,
        )


def person(data: Data, name: str, given: argparse.Namespace) -> Iterator[str]:
    decoder, found = data.decoder(name), defaultdict[tuple[int, bool], list[float]](list)
    for train, held_out in data.folds(given.folds):
        shared = decoder.fit(data.task, train, None, Training(epochs=given.epochs)).tensors
        for own, turn in product(held_out, range(3)):
            runs = data.staged.runs[own.rows]
            tested, *others = np.roll(np.unique(runs), turn)
            found[0, True].append(data.accuracy(decoder, shared, own[runs == tested]))
            for count, goes_on in product((1, 2), (True, False)):
                rows = data.staged._replace(splits={"train": own[np.isin(runs, others[:count])]})
                start = Start(data.task, shared) if goes_on else None
                training = Training(epochs=given.epochs, start=start)
                is_own = goes_on or decoder.has_epochs
                tensors = fit_and_score(decoder, data.task, rows, training, is_own).fitted.tensors
                found[count, goes_on].append(data.accuracy(decoder, tensors, own[runs == tested]))
    each = {arm: np.reshape(values, (-1, 3)).mean(axis=1) for arm, values in found.items()}
    for (count, goes_on), values in each.items():
        yield (
            f"{15 * count} trials {'from the checkpoint' if goes_on else 'alone'}: "
            f"{interval(values)} %"
            + f"; against none {interval(values - each[0, True], '+')}"
            * bool(count)
        )


def speed(folder: Path, work: Path) -> str:
    def seconds(**options: Any) -> float:
        started = time.process_time()
        mibuilder.train(folder, "eegnet", work / "model", cache=work / "cache", **options)
        return time.process_time() - started

    marks: dict[tuple[str, int], float] = {}
    seconds(epochs=1)  # for the imports
    own = seconds()
    few = seconds(
        protocol="paper",
        epochs=PAPER_EPOCHS_TIMED,
        progress=lambda stage, done, _: marks.update({(stage, done): time.process_time()}),
    )
    epoch = (marks["Training", PAPER_EPOCHS_TIMED] - marks["Training", 1]) / (
        PAPER_EPOCHS_TIMED - 1
    )
    paper = few + epoch * (INFLUENCE_PAPER.epochs - PAPER_EPOCHS_TIMED)
    return f"{own:.0f} s against {paper:.0f} s ({epoch:.1f} s an epoch): {paper / own:.0f} times"


def demo(decoder: Decoder, folder: Path, work: Path, epochs: int | None) -> str:
    epochs = epochs if decoder.has_epochs else None
    trained = mibuilder.train(folder, decoder.name, work / "model", epochs=epochs, cache=work)
    share = trained.accuracy["test"]
    count = sum(verified_record(folder).counts.splits["test"].labels.values())
    low, high = (100 * bound for bound in wilson_bounds(share, count, 0.025))
    return f"{100 * share:.1f} %, 95 % interval {low:.1f} to {high:.1f} over {count} trials"


def feeding(task: Task, trials: Examples, epochs: int) -> str:
    timed, marks = Timed(**vars(trials)), []

    def mark(_stage: str, _done: int, _total: int) -> None:
        marks.append((time.perf_counter(), sum(timed.seconds)))

    DECODERS.all()["eegnet"]().fit(task, timed, None, Training(epochs=epochs, progress=mark))
    whole, reading = np.subtract(marks[-1], marks[0]) / epochs
    return f"{reading:.3f} s of {whole:.1f} s an epoch, {100 * reading / whole:.2f} %"


def memory(model: str, folder: Path, repeats: int) -> str:
    command = [sys.executable, __file__, "--one-epoch", model, folder]
    small, large = (median([run([*command, n]) for _ in range(repeats)]) for n in (1, 10))
    return (
        f"{small.megabytes:.0f} MB for {TRIALS_FOR_MEMORY} trials, "
        f"{large.megabytes:.0f} MB for {10 * TRIALS_FOR_MEMORY}"
    )


def one_epoch(model: str, folder: Path, copies: int) -> None:
    with tempfile.TemporaryDirectory() as work:
        data = staged(folder, Path(work), copies)
        training = Training(epochs=1, folder=Path(work) / "state")
        train = data.trials[np.arange(copies * TRIALS_FOR_MEMORY)]
        data.decoder(model).fit(data.task, train, None, training)


def options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=MODELS)
    parser.add_argument("--seeds", type=int, default=3, help="for each network")
    parser.add_argument("--epochs", type=int, help="in place of each network's own number")
    parser.add_argument(
        "--folds", type=int, choices=range(1, FOLDS + 1), default=FOLDS, help="how many to run"
    )
    return arguments(parser, repeats=1)


def measure(given: argparse.Namespace, work: Path) -> None:
    decoders, parts = [DECODERS.all()[name]() for name in given.models], set(given.parts)
    if parts & {"real", "person", "speed", "feeding"}:
        folder = build_real(given.data, work)
        data = staged(folder, work / "rows")
    if parts & {"demo", "memory"}:
        simulated = mibuilder.build("demo", work / "demo", cache=work / "cache", workers=1).path
    if "real" in parts:
        real(data, "real", given)
    if "central" in parts:
        real(staged(build_real(given.data, work, True), work / "central-rows"), "central", given)
    if "speed" in parts:
        print("speed eegnet:", speed(folder, work), flush=True)
    if "feeding" in parts:
        print("feeding eegnet:", feeding(data.task, data.trials, given.repeats), flush=True)
    for decoder in decoders:
        name = decoder.name
        if "person" in parts and not name.startswith("csp"):
            for line in person(data, name, given):
                print(f"person {name},", line)
        if "demo" in parts:
            print(f"demo {name} (simulated):", demo(decoder, simulated, work, given.epochs))
        if "memory" in parts and decoder.has_epochs:
            print(f"memory {name}:", memory(name, simulated, given.repeats))
        sys.stdout.flush()


def main() -> None:
    if sys.argv[1:2] == ["--one-epoch"]:
        one_epoch(sys.argv[2], Path(sys.argv[3]), int(sys.argv[4]))
        return
    given = options()
    with tempfile.TemporaryDirectory() as work:
        measure(given, Path(work))


if __name__ == "__main__":
    main()
