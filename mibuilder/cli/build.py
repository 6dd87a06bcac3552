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
    Path | None, Option(metavar="DIR", help="The dataset folder.  [default: clean-mi/NAME]")
]
DataOption = Annotated[
    Path | None, Option(metavar="DIR", help="A local copy of the source; nothing is downloaded.")
]
SubjectsOption = Annotated[
    str | None,
    Option(metavar="LIST", help="Numbers, ranges or names, such as 1-16,42.  [default: all]"),
]
LabelsOption = Annotated[
    str | None,
    Option(metavar="LIST", help="Classes, such as left_hand,right_hand.  [default: all]"),
]
OverridesOption = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change a key of the recipe. May repeat."),
]
WorkersOption = Annotated[
    int | None, Option(metavar="N", help="Processes that clean.  [default: one a core]")
]
SchedulerOption = Annotated[
    str | None,
    Option(metavar="ADDRESS", help="Clean on this Dask cluster, which must share the files."),
]
NoReportOption = Annotated[
    bool, Option("--no-report", help="Leave out the report and the card's figures.")
]
StrictOption = Annotated[
    bool, Option("--strict", help="Fail on a broken recording, or a replay that differs.")
]


def _with_build_options(call: Callable[..., object], context: typer.Context) -> object:
    """Call the function of a command's name with its options, two of which it names otherwise."""
    options = dict(context.params)
    renamed = {"set": options.pop("overrides") or (), "report": not options.pop("no_report")}
    # A build holds linear algebra to one thread; saying so before NumPy loads starts no others.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    keep_freed_memory()
    with showing_progress() as progress:
        return call(**options, **renamed, progress=progress)


def init(
    folder: Annotated[Path, Argument(metavar="FOLDER", help="A folder of recordings.")],
    out: Annotated[Path, Option(metavar="FILE", help="The recipe to write.")] = Path("recipe.yaml"),
) -> None:
    """Draft a recipe for your own recordings.

    It finds the pattern of the file names, the events, the channels and the mains frequency, and
    says what you must still fill in. It never guesses what an event means.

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
        Option(metavar="RELEASE", help="Apply a release's decisions: a folder, or ORG/NAME."),
    ] = None,
    dry_run: Annotated[
        bool,
        Option(
            "--dry-run", help="Show the files, the download and the disk needed; write nothing."
        ),
    ] = False,
) -> None:
    """Build a dataset from a recipe.

    Every trial found is kept, excluded or dropped, and the summary says why. An interrupted build
    resumes, and an earlier dataset is replaced whole or not at all.

    \b
    Examples:
      mibuilder build physionetmi --subjects 1-16 --labels left_hand,right_hand
      mibuilder build recipe.yaml --set cleaning.bandpass.low=4 --set curation=none
    """
    result = _with_build_options(mibuilder.build, context)
    if getattr(result, "cleaned", None) == 0:
        print("Nothing needed cleaning.", file=sys.stderr)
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
        Path | None, Option(metavar="FILE", help="Draw the result, as .png, .svg or .pdf.")
    ] = None,
    store: Annotated[
        bool, Option("--store", help="Build the dataset too, with the result on its card.")
    ] = False,
) -> None:
    """Measure what each step of a recipe is worth.

    On held-out subjects, each cleaning step is compared with leaving it out, and each cut with a
    random cut of the same size. No dataset is written without --store.

    \b
    Example:
      mibuilder evaluate demo --json result.json
    """
    result = _with_build_options(mibuilder.evaluate, context)
    if out and not store:
        print(f"Nothing was written to {out}: add --store for that.", file=sys.stderr)
    print(result)
