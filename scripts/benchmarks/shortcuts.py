"""What `audit_shortcuts` finds in PhysioNet, what it costs, and its errors on simulated data."""

import argparse
import json
import resource
import shutil
import statistics
import sys
import tempfile
from collections import Counter
from pathlib import Path

from measurement import MIBUILDER, arguments, physionet_options, run

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))

import mibuilder
from mibuilder.core.shortcuts import SHORTCUTS, Reading, Skipped
from mibuilder.recipe.builtin import built_in
from mibuilder.recipe.loading import load_recipe
from mibuilder.store.record import read_shortcuts
from tests.support.shortcuts import write_lab

CLEANINGS = {
    "clean-mi@1": "clean-mi@1",
    "0.3-70 Hz": [{"bandpass": {"low": 0.3, "high": 70}}, "trials"],
    "broadband@1": "broadband@1",
}
# Workers compute the probes' features with any curation, so a fair baseline must disable that too.
WITHOUT_PROBES = """
import runpy
from mibuilder.pipeline.worker.probes import Prober
Prober.note_recording = Prober.note_stored = lambda *given, **named: None
runpy.run_module("mibuilder", run_name="__main__")
"""


def scores(data: Path, work: Path, repeats: int) -> None:
    def shown(result: Reading | Skipped) -> str:
        if isinstance(result, Skipped):
            return result.skipped
        return f"{result.accuracy:.1%} ({result.low:.1%} to {result.high:.1%})"

    options = {"data": data / "eegmmidb", "subjects": "1-16", "labels": "left_hand,right_hand"}
    for name, cleaning in CLEANINGS.items():
        changes = {"cleaning": cleaning, "curation": ["audit_shortcuts"], "splits": "none"}
        built = mibuilder.build(
            "physionetmi", work / "out", set=changes, cache=work / "cache", workers=1, **options
        )
        (result,) = read_shortcuts(built.path)
        print(f"{name}: flagged {', '.join(result.flagged) or 'nothing'}")
        for probe, both in result.probes.items():
            print(f"  {probe:12} as read {shown(both.as_read):26} stored {shown(both.stored)}")


def cost(data: Path, work: Path, repeats: int) -> None:
    steps = load_recipe(built_in()["physionetmi"]).resolved()["curation"]
    others = [step for step in steps if "audit_shortcuts" not in step]
    assert len(others) < len(steps), "the default recipe does not run the audit"
    build = ["build", "physionetmi", *physionet_options(data)]
    build += ["--out", work / "cold/out", "--cache", work / "cold/cache"]
    without = ["--set", f"curation={json.dumps(others)}"]
    commands = {
        "with the audit": [*MIBUILDER, *build],
        "without the step": [*MIBUILDER, *build, *without],
        "nor the workers' part": [sys.executable, "-c", WITHOUT_PROBES, *build, *without],
    }
    times: dict[str, list[tuple[float, float]]] = {name: [] for name in commands}
    for _ in range(repeats):
        for name, command in commands.items():
            shutil.rmtree(work / "cold", ignore_errors=True)
            before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
            wall = run(command).seconds
            times[name].append(
                (wall, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before)
            )
    for name, own in times.items():
        for i, clock in enumerate(("wall", "CPU")):
            pairs = zip(times["with the audit"], own, strict=True)
            ratio = statistics.median(audited[i] / other[i] for audited, other in pairs)
            seconds = statistics.median(one[i] for one in own)
            print(f"{name:22} {clock:4} {seconds:5.2f} s; the audit makes it {ratio:.3f} times")


def simulated(work: Path, sets: int) -> None:
    """The sets without a shortcut vary in their subjects, trials and classes."""
    for plant in (None, *SHORTCUTS):
        count, flags = sets if plant is None else sets // 30, Counter[str]()
        for seed in range(1000, 1000 + count):
            sizes = {"subjects": (1, 2, 3, 5, 8)[seed % 5], "classes": (2, 2, 3, 4)[seed % 4]}
            sizes["trials"] = (24, 40, 60)[seed % 3]
            recipe = write_lab(work / "lab", plant, seed, **(sizes if plant is None else {}))
            options = {"cache": work / "lab/cache", "workers": 1, "report": False}
            (result,) = read_shortcuts(mibuilder.build(recipe, work / "lab/out", **options).path)
            flags[" and ".join(result.flagged) or "nothing"] += 1
            shutil.rmtree(work / "lab")
        print(f"{count} simulated sets with {plant or 'no shortcut'}: {dict(flags)}", flush=True)


def main() -> None:
    parts = {"scores": scores, "cost": cost}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--sets", type=int, help="only audit this many simulated sets")
    given = arguments(parser, repeats=7)
    with tempfile.TemporaryDirectory() as name:
        if given.sets:
            simulated(Path(name), given.sets)
        for part in () if given.sets else given.parts:
            parts[part](given.data, Path(name), given.repeats)


if __name__ == "__main__":
    main()
