"""The SPEED paper's comparison: BENDR pretrained on three cleanings, and probed on three.

Run it again to resume: builds come from the cache, and pretraining resumes from its last epoch.
docs/experiments.md describes the method and the output.
"""

import argparse
import json
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import yaml

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))

import mibuilder
from mibuilder.core.errors import InputError, MibuilderError, require_extra, some
from mibuilder.core.files import sha256_of_json
from mibuilder.core.scratch import scratch_folder
from mibuilder.decoding.staging import stage
from mibuilder.models.examples import Examples
from mibuilder.store.record import SPLITS, BuildRecord, read_record
from scripts.experiments.bendr.probe import fisher_ratio, probe

if TYPE_CHECKING:
    from scripts.experiments.bendr.network import Bendr
    from scripts.experiments.bendr.pretraining import Pretraining

PRETRAINING = {"SPEED": "speed@1", "SPEED with ICA": "speed-ica@1", "Baseline": "baseline@1"}
UNTRAINED = "Untrained"

Options = dict[str, Any]
Result = dict[str, Any]


class Design(NamedTuple):
    corpus: Options
    """What `mibuilder.build` needs for the unlabelled recordings."""
    benchmarks: dict[str, Options]
    protocol: "Pretraining"
    folds: int = 10
    repeats: int = 5
    band: tuple[float, float] | None = None
    """A band-pass for the labelled trials, in Hz. Without it, each cleaning keeps its own band."""


def labelled_cleanings(band: tuple[float, float] | None = None) -> dict[str, object]:
    recipe = Path(__file__).parents[2] / "recipes/cleaning/speed-downstream@1.yaml"
    steps = yaml.safe_load(recipe.read_text("utf-8"))
    search = next(step for step in steps if "bad_channels" in step)
    at = steps.index("average_reference") + 1
    with_ica = [*steps[:at], {"ica": {"max_removed": "none"}}, search, *steps[at:]]
    cleanings: list[object] = ["speed-downstream@1", with_ica, "baseline@1"]
    if band:
        narrow = {"bandpass": {"low": band[0], "high": band[1]}}
        # After SPEED's own steps, which judge channels and components by the whole band.
        end = next(i for i, step in enumerate(steps) if "resample" in step) - len(steps)
        cleanings = [[*own[:end], narrow, *own[end:]] for own in (steps, with_ica)]
        cleanings.append([narrow, "baseline@1"])
    return dict(zip(PRETRAINING, cleanings, strict=True))


def paper_design(tueg: Path, physionet: Path | None, ner: Path | None) -> Design:
    from scripts.experiments.bendr.pretraining import Pretraining

    benchmarks = {"physionetmi-executed": {"recipe": "physionetmi-executed", "data": physionet}}
    if ner:
        benchmarks["ner2015"] = {"recipe": "ner2015", "data": ner}
    else:
        say("NER 2015 is left out. To include it, name a copy with --ner.")
    return Design({"recipe": "tueg", "data": tueg}, benchmarks, Pretraining())


def small_design(data: Path, out: Path) -> Design:
    from scripts.experiments.bendr.contrastive import ContrastiveTask
    from scripts.experiments.bendr.network import Size
    from scripts.experiments.bendr.pretraining import Pretraining

    def files(folder: str, pattern: str, mains: int) -> Options:
        path = str(data.resolve() / folder)
        return {"name": "files", "path": path, "pattern": pattern, "mains": mains}

    corpus = {
        "name": "small",
        "sources": [
            files("eegmat", "{subject}_{run}.edf", 50),
            files("eegmmidb", "{subject}/{subject}R{run}.edf", 60),
        ],
        "cleaning": "speed@1",
        "splits": {"validation": ["S006", "Subject02"], "test": ["S007", "S008", "Subject03"]},
    }
    recipe = out / "small.yaml"
    recipe.write_text(yaml.safe_dump(corpus), "utf-8")
    people = [*(f"Subject{n:02}" for n in range(4)), *(f"S{n:03}" for n in range(1, 9))]
    imagery = {
        "recipe": "physionetmi",
        "data": data / "eegmmidb",
        "subjects": "9-16",
        "labels": "left_hand,right_hand",
    }
    size = Size(width=32, feedforward=128, layers=1, heads=2, dropout=0, layer_drop=0)
    # Under an hour of EEG does not teach this network to fill spans of ten.
    contrast = ContrastiveTask(mask_rate=0.15, span=1)
    protocol = Pretraining(size, contrast, epochs=30, batch=4, learning_rate=3e-3)
    unlabelled = {"recipe": recipe, "subjects": people}
    # Below 8 Hz, eye movements towards the target give PhysioNet's labels away.
    return Design(unlabelled, {"physionetmi": imagery}, protocol, folds=4, band=(8, 30))


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def build(out: Path, name: str, version: str, options: Options, changes: Options) -> Path:
    folder = out / "datasets" / f"{name}-{version.lower().replace(' ', '-')}"
    say(f"Building {folder}")
    mibuilder.build(out=folder, set=changes, report=False, **options)
    return folder


def require_strangers(corpus: BuildRecord, labelled: BuildRecord) -> None:
    """Refuse a labelled dataset that shares a subject's name or a file's hash with the corpus."""
    known = {digest for files in corpus.inputs.values() for digest in files.values()}
    shared = sorted(corpus.subjects.keys() & labelled.subjects.keys()) + [
        name for files in labelled.inputs.values() for name in files if files[name] in known
    ]
    if shared:
        raise InputError(
            f"The pretraining corpus and {labelled.recipe['name']} share {some(shared)}. "
            "Leave those subjects out of one of them."
        )


@contextmanager
def staged(folder: Path, out: Path) -> Iterator[dict[str, Examples]]:
    with scratch_folder(out, "staging-") as scratch:
        yield stage(folder, read_record(folder), scratch, lambda: None).splits


def remembered(out: Path, key: object, compute: Callable[[], Result]) -> Result:
    path = out / "finished" / f"{sha256_of_json(key)}.json"
    if not path.exists():
        path.parent.mkdir(exist_ok=True)
        (aside := path.with_suffix(".partial")).write_text(json.dumps(compute()), "utf-8")
        aside.replace(path)
    return json.loads(path.read_text("utf-8"))


def over_subjects(values: np.ndarray, subjects: np.ndarray) -> Result:
    """The mean of the subjects' means, with Student's 95 % interval if there are two or more."""
    from scipy import stats

    means = [float(values[subjects == person].mean()) for person in np.unique(subjects)]
    mean, interval = float(np.mean(means)), None
    if len(means) > 1:
        half = float(stats.t.ppf(0.975, len(means) - 1) * stats.sem(means))
        interval = [max(0.0, mean - half), min(1.0, mean + half)]
    return {"mean": mean, "interval": interval, "subjects": means}


def pretrained(folder: Path, design: Design, out: Path) -> tuple["Bendr", Result]:
    from scripts.experiments.bendr.network import Bendr
    from scripts.experiments.bendr.pretraining import pretrain

    record, protocol = read_record(folder), design.protocol
    if missing := [split for split in SPLITS if split not in record.configs["default"]]:
        raise InputError(f"{folder} has no {some(missing)} windows. Give it more subjects.")
    key = sha256_of_json([record.key, asdict(protocol)])[:16]
    with staged(folder, out) as splits:
        network, history, kept = pretrain(
            splits["train"],
            splits["validation"],
            protocol,
            out / "networks" / f"{folder.name}-{key}",
            lambda _, done, total: say(f"Pretraining on {folder.name}: epoch {done} of {total}"),
        )
        test, untrained = splits["test"], Bendr(network.channels, protocol.size, protocol.seed)
        after, before = (
            protocol.contrast.score(one, test, protocol.batch) for one in (network, untrained)
        )
    return network, {
        "key": key,
        "windows": {split: len(windows) for split, windows in splits.items()},
        "history": [epoch._asdict() for epoch in history],
        "kept_epoch": kept,
        "accuracy": over_subjects(after.accuracies, test.subjects),
        "untrained_accuracy": over_subjects(before.accuracies, test.subjects),
        "chance": after.chance,
    }


def probed(folder: Path, networks: dict[str, "Bendr"], design: Design, out: Path) -> Result:
    say(f"Probing {folder.name}")
    with staged(folder, out) as splits:
        trials = splits["train"]
        features = {name: network.features(trials) for name, network in networks.items()}
    labels, subjects, classes = trials.labels, trials.subjects, len(np.unique(trials.labels))
    encoders = {}
    for name, found in features.items():
        correct = probe(found, labels, subjects, design.folds, design.repeats)
        encoders[name] = {
            "accuracy": over_subjects(correct.mean(axis=0), subjects),
            "fisher_ratio": fisher_ratio(found, labels),
        }
    return {
        "trials": len(trials),
        "chance": over_subjects(labels == np.bincount(labels).argmax(), subjects)["mean"],
        "fisher_chance": (classes - 1) / (len(trials) - classes),
        "encoders": encoders,
    }


def experiment(design: Design, out: Path, shared: Options) -> Result:
    from scripts.experiments.bendr.network import Bendr

    # A wrong corpus should be found now, and not after the benchmarks are built.
    mibuilder.build(out=out / "datasets/corpus-speed", dry_run=True, **design.corpus | shared)
    whole = {"curation": "none", "splits": "none"}
    labelled = {
        (name, version): build(out, name, version, options | shared, {"cleaning": steps} | whole)
        for name, options in design.benchmarks.items()
        for version, steps in labelled_cleanings(design.band).items()
    }
    networks, pretraining = {}, {}
    for version, cleaning in PRETRAINING.items():
        corpus = build(out, "corpus", version, design.corpus | shared, {"cleaning": cleaning})
        for folder in labelled.values():
            require_strangers(read_record(corpus), read_record(folder))
        networks[version], pretraining[version] = pretrained(corpus, design, out)
    protocol = design.protocol
    networks[UNTRAINED] = Bendr(networks["SPEED"].channels, protocol.size, protocol.seed)
    settings = {"protocol": asdict(protocol), "folds": design.folds, "repeats": design.repeats}
    probes: Result = {}
    for (name, version), folder in labelled.items():
        key = [read_record(folder).key, settings, pretraining]
        probes.setdefault(name, {})[version] = remembered(
            out, key, lambda folder=folder: probed(folder, networks, design, out)
        )
    return settings | {"pretraining": pretraining, "probes": probes}


def percent(share: Result) -> str:
    bounds = " ({:.1f}–{:.1f})".format(*(100 * b for b in i)) if (i := share["interval"]) else ""
    return f"{100 * share['mean']:.1f}{bounds}"


def table(title: str, header: list[str], rows: list[list[object]]) -> str:
    lines = [f"| {' | '.join(map(str, row))} |" for row in [header, *rows]]
    return "\n".join([title, "", lines[0], "|---" * len(header) + "|", *lines[1:]])


def tables(result: Result) -> Iterator[str]:
    yield table(
        "Contrastive accuracy on test subjects, % (95 % interval)",
        ["Pretraining data", "Training windows", "Epoch kept", "Pretrained", UNTRAINED, "Chance"],
        [
            [
                version,
                one["windows"]["train"],
                one["kept_epoch"],
                percent(one["accuracy"]),
                percent(one["untrained_accuracy"]),
                f"{100 * one['chance']:.1f}",
            ]
            for version, one in result["pretraining"].items()
        ],
    )
    header = ["Labelled data", "Trials", *PRETRAINING, UNTRAINED, "Chance"]
    for name, versions in result["probes"].items():
        accuracies, ratios = [], []
        for version, one in versions.items():
            start, cells = [version, one["trials"]], one["encoders"].values()
            shares = [percent(cell["accuracy"]) for cell in cells]
            accuracies.append([*start, *shares, f"{100 * one['chance']:.1f}"])
            values = [*(cell["fisher_ratio"] for cell in cells), one["fisher_chance"]]
            ratios.append([*start, *(f"{value:.4f}" for value in values)])
        yield table(f"{name}: probe accuracy by encoder, % (95 % interval)", header, accuracies)
        yield table(f"{name}: Fisher's ratio by encoder", header, ratios)


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    mode = parser.add_mutually_exclusive_group(required=True)
    mode.add_argument("--data", type=Path, help="a copy of TUEG, for the paper's experiment")
    mode.add_argument("--small", type=Path, metavar="DATA", help="holds eegmat/ and eegmmidb/")
    parser.add_argument("--physionet", type=Path, help="a copy of eegmmidb (default: download)")
    parser.add_argument("--ner", type=Path, help="a copy of NER 2015 (default: leave it out)")
    parser.add_argument("--out", type=Path, default=Path("speed-experiment"))
    parser.add_argument("--workers", type=int, help="as for mibuilder build")
    parser.add_argument("--cache", type=Path, help="as for mibuilder build")
    given = parser.parse_args()
    if given.small and (given.physionet or given.ner):
        parser.error("--physionet and --ner go with --data, not with --small")
    for folder in (given.data, given.small, given.physionet, given.ner):
        if folder and not folder.is_dir():
            parser.error(f"{folder} is not a folder")
    return given


def main() -> int:
    given = arguments()
    try:
        require_extra("models", "torch", "braindecode", needed_by="This experiment")
        given.out.mkdir(parents=True, exist_ok=True)
        if given.small:
            design = small_design(given.small, given.out)
        else:
            design = paper_design(given.data, given.physionet, given.ner)
        result = experiment(design, given.out, {"workers": given.workers, "cache": given.cache})
    except MibuilderError as error:
        say(str(error))
        return 2 if isinstance(error, InputError) else 1
    note = ["A small run: it shows the machinery, not the paper's result."] if given.small else []
    text = "\n\n".join([*note, *tables(result)]) + "\n"
    result["small"] = bool(given.small)
    (given.out / "results.json").write_text(json.dumps(result, indent=1) + "\n", "utf-8")
    (given.out / "results.md").write_text(text, "utf-8")
    print(text, end="")
    return 0


if __name__ == "__main__":
    sys.exit(main())
