"""The commands that write or run a recipe: `init`, `build` and `evaluate`."""

import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import mibuilder
from mibuilder.cli.options import CacheFolder
from mibuilder.cli.progress import showing_progress
from mibuilder.core.allocator import keep_freed_memory

RecipeArgument = Annotated[
    str, Argument(metavar="RECIPE", help="A YAML file, or a name from `mibuilder list recipes`.")
]
OutOption = Annotated[
    Path | None,
    Option(metavar="DIR", help="The dataset folder to write.  [default: clean-mi/NAME]"),
]
DataOption = Annotated[
    Path | None,
    Option(metavar="DIR", help="Read the source's files from this folder; download nothing."),
]
SubjectsOption = Annotated[
    str | None,
    Option(
        metavar="LIST",
        help="The subjects to use: numbers, ranges or names, such as 1-16,42.  [default: all]",
    ),
]
LabelsOption = Annotated[
    str | None,
    Option(
        metavar="LIST", help="The classes to use, such as left_hand,right_hand.  [default: all]"
    ),
]
OverridesOption = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        help="Override a key of the recipe. Can be given several times.",
    ),
]
WorkersOption = Annotated[
    int | None,
    Option(metavar="N", help="The number of processes that clean.  [default: one per core]"),
]
SchedulerOption = Annotated[
    str | None,
    Option(
        metavar="ADDRESS",
        help="Clean on this Dask cluster. It must see the same files as this machine.",
    ),
]
NoReportOption = Annotated[
    bool, Option("--no-report", help="Skip the HTML report and the dataset card's figures.")
]
StrictOption = Annotated[
    bool,
    Option(
        "--strict",
        help="Fail on a broken recording, or if a --replay does not match.",
    ),
]


def _with_build_options(call: Callable[..., object], context: typer.Context) -> object:
    """Call `build` or `evaluate` with the command's options, translating --set and --no-report."""
    options = dict(context.params)
    renamed = {"set": options.pop("overrides") or (), "report": not options.pop("no_report")}
    # A build uses one thread for linear algebra. Setting this before NumPy is imported keeps
    # OpenBLAS from starting threads that would stay idle.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    keep_freed_memory()
    with showing_progress() as progress:
        return call(**options, **renamed, progress=progress)


def init(
    folder: Annotated[Path, Argument(metavar="FOLDER", help="A folder of recordings.")],
    out: Annotated[Path, Option(metavar="FILE", help="The recipe to write.")] = Path("recipe.yaml"),
) -> None:
    """Draft a recipe for your own recordings.

    Finds the pattern of the file names, the events, the channels and the mains frequency, and lists
    what you must still fill in. It never guesses which class an event stands for.

    \b
    Example:
      mibuilder init recordings --out recipe.yaml
    """
    with showing_progress() as progress:
        draft = mibuilder.init(folder, out, progress=progress)
    print(draft)


def build(
    context: typer.Context,
    recipe: RecipeArgument,
    out: OutOption = None,
    data: DataOption = None,
    subjects: SubjectsOption = None,
    labels: LabelsOption = None,
    overrides: OverridesOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    cache: CacheFolder = None,
    no_report: NoReportOption = False,
    strict: StrictOption = False,
    replay: Annotated[
        str | None,
        Option(
            metavar="RELEASE",
            help="Reproduce a published dataset from your own files, using its curation decisions "
            "and splits. RELEASE is a folder, or ORG/NAME on the Hub.",
        ),
    ] = None,
    dry_run: Annotated[
        bool,
        Option(
            "--dry-run",
            help="Only list the files, and estimate download, disk and memory.",
        ),
    ] = False,
) -> None:
    """Build a dataset from a recipe.

    Each trial is kept, excluded (by curation; its signal is still stored) or dropped (not stored),
    and the summary says why. Run an interrupted build again to resume it. An existing dataset is
    replaced only once the new one is complete.

    \b
    Examples:
      mibuilder build physionetmi --subjects 1-16 --labels left_hand,right_hand
      mibuilder build recipe.yaml --set cleaning.bandpass.low=4 --set curation=none
    """
    result = _with_build_options(mibuilder.build, context)
    if getattr(result, "cleaned", None) == 0:
        print("Nothing needed cleaning: all results were already cached.", file=sys.stderr)
    print(result)


def evaluate(
    context: typer.Context,
    recipe: RecipeArgument,
    out: OutOption = None,
    data: DataOption = None,
    subjects: SubjectsOption = None,
    labels: LabelsOption = None,
    overrides: OverridesOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    cache: CacheFolder = None,
    no_report: NoReportOption = False,
    strict: StrictOption = False,
    json: Annotated[
        Path | None, Option("--json", metavar="FILE", help="Write the result as JSON.")
    ] = None,
    figure: Annotated[
        Path | None, Option(metavar="FILE", help="Plot the result to a .png, .svg or .pdf file.")
    ] = None,
    store: Annotated[
        bool, Option("--store", help="Build the dataset too, with the result on its card.")
    ] = False,
) -> None:
    """Measure how each step of a recipe affects accuracy.

    Cross-validates a classifier across the training subjects, with and without each step. Where a
    step removes trials, it is also compared with removing as many at random. No dataset is written
    without --store.

    \b
    Example:
      mibuilder evaluate demo --json result.json
    """
    result = _with_build_options(mibuilder.evaluate, context)
    if out and not store:
        print(f"Nothing was written to {out}: add --store for that.", file=sys.stderr)
    print(result)
