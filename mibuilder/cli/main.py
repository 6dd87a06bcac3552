"""The `mibuilder` command. Each subcommand is one call into the public interface."""

import atexit
import gc
import json
import os
import sys
from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import mibuilder
from mibuilder.cli.progress import showing_progress
from mibuilder.core.errors import InputError, MibuilderError

app = typer.Typer(
    help="Build clean, harmonised EEG datasets that load with `datasets.load_dataset`. "
    "Try `mibuilder build demo`.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)

Folder = Annotated[Path, Argument(metavar="DIR", help="A dataset folder.")]


class Listed(StrEnum):
    sources = "sources"
    recipes = "recipes"
    steps = "steps"


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"mibuilder {mibuilder.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


Recipe = Annotated[
    str, Argument(metavar="RECIPE", help="A YAML file, or a built-in recipe's name.")
]
Out = Annotated[
    Path | None, Option(metavar="DIR", help="The dataset folder.  [default: clean-mi/NAME]")
]
Data = Annotated[
    Path | None, Option(metavar="DIR", help="A local copy of the source; nothing is downloaded.")
]
Subjects = Annotated[str | None, Option(metavar="LIST", help="Such as 1-16,42.")]
Labels = Annotated[str | None, Option(metavar="LIST", help="Such as left_hand,right_hand.")]
Overrides = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change a key, such as cleaning.bandpass.low=4."),
]
Workers = Annotated[
    int | None, Option(metavar="N", help="Processes that clean.  [default: one a core]")
]
Scheduler = Annotated[
    str | None,
    Option(metavar="ADDRESS", help="Clean on this Dask cluster, which must share the files."),
]
CacheFolder = Annotated[
    Path | None,
    Option(metavar="DIR", help="For cleaned units and downloads.  [default: ~/.cache/mibuilder]"),
]
NoReport = Annotated[bool, Option("--no-report", help="Leave the report out.")]
Strict = Annotated[
    bool, Option("--strict", help="Fail on a broken recording, or a replay that differs.")
]


def _with_build_options(call: Callable[..., object], context: typer.Context) -> object:
    """Pass a command's options to the function of its name, which names all but two alike."""
    options = dict(context.params)
    renamed = {"set": options.pop("overrides") or (), "report": not options.pop("no_report")}
    # A build holds linear algebra to one thread; saying so before NumPy loads starts no others.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    with showing_progress() as progress:
        return call(**options, **renamed, progress=progress)


@app.command()
def build(
    context: typer.Context,
    recipe: Recipe,
    out: Out = None,
    data: Data = None,
    subjects: Subjects = None,
    labels: Labels = None,
    overrides: Overrides = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    cache: CacheFolder = None,
    no_report: NoReport = False,
    strict: Strict = False,
    replay: Annotated[
        str | None,
        Option(metavar="RELEASE", help="Apply a release's decisions: a folder, or ORG/NAME."),
    ] = None,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Show the files, the download and the disk needed.")
    ] = False,
) -> None:
    """Build a dataset from a recipe."""
    result = _with_build_options(mibuilder.build, context)
    if getattr(result, "cleaned", None) == 0:
        print("Nothing needed cleaning.", file=sys.stderr)
    print(result)


@app.command()
def init(
    folder: Annotated[Path, Argument(metavar="FOLDER", help="A folder of recordings.")],
    out: Annotated[Path, Option(metavar="FILE", help="The recipe to write.")] = Path("recipe.yaml"),
) -> None:
    """Draft a recipe for a folder of your own recordings."""
    with showing_progress() as progress:
        draft = mibuilder.init(folder, out, progress=progress)
    print(draft)


@app.command("list")
def list_(
    what: Annotated[Listed, Argument(metavar="sources|recipes|steps")],
    as_json: Annotated[bool, Option("--json", help="Print a list of objects.")] = False,
) -> None:
    """List the sources, the built-in recipes or the steps."""
    items = getattr(mibuilder, f"list_{what}")()
    if as_json:
        print(json.dumps(items, indent=2))
        return
    width = max(len(item["name"]) for item in items)
    for item in items:
        stage = f"{item['stage']}  " if "stage" in item else ""
        print(f"{item['name']:{width}}  {stage}{item['description']}")


@app.command()
def inspect(
    folder: Folder,
    id: Annotated[str | None, Option(metavar="ID", help="A trial's or window's id.")] = None,
) -> None:
    """Show a dataset's summary, or the story of one trial."""
    print(mibuilder.inspect(folder, id))


@app.command()
def verify(folder: Folder) -> None:
    """Check a dataset's hashes, schema, counts and splits."""
    summary = mibuilder.verify(folder)
    print(
        f"{folder} is whole: its hashes, schema, counts and splits hold "
        f"({summary.found:,} rows found, {summary.kept:,} kept)."
    )


@app.command()
def diff(
    first: Annotated[Path, Argument(metavar="OLD", help="A dataset folder.")],
    second: Annotated[Path, Argument(metavar="NEW", help="Another.")],
) -> None:
    """Show what changed between two builds."""
    print(mibuilder.diff(first, second))


@app.command()
def evaluate(
    context: typer.Context,
    recipe: Recipe,
    out: Out = None,
    data: Data = None,
    subjects: Subjects = None,
    labels: Labels = None,
    overrides: Overrides = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    cache: CacheFolder = None,
    no_report: NoReport = False,
    strict: Strict = False,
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
    """Measure what each step of a recipe is worth on held-out subjects."""
    result = _with_build_options(mibuilder.evaluate, context)
    if out and not store:
        print(f"Nothing was written to {out}: add --store for that.", file=sys.stderr)
    print(result)


@app.command()
def train(
    folder: Folder,
    model: Annotated[
        str, Option(metavar="NAME", help="tangent, csp-lda, eegnet, shallow, deep or csp-cnn.")
    ],
    out: Annotated[Path, Option(metavar="CHECKPOINT", help="The checkpoint folder.")],
    epochs: Annotated[
        int | None, Option(metavar="N", help="For a network.  [default: its protocol's]")
    ] = None,
    seed: Annotated[int, Option(metavar="N", help="For the weights and the batches.")] = 0,
    cache: Annotated[
        Path | None,
        Option(metavar="DIR", help="For the state to resume from.  [default: as for build]"),
    ] = None,
) -> None:
    """Train a decoder on a dataset, and score it on held-out subjects."""
    with showing_progress() as progress:
        trained = mibuilder.train(
            folder, model, out, epochs=epochs, seed=seed, cache=cache, progress=progress
        )
    print(trained)


@app.command()
def predict(
    checkpoint: Annotated[
        str, Argument(metavar="CHECKPOINT", help="A checkpoint folder, or ORG/NAME on the Hub.")
    ],
    files: Annotated[list[str], Argument(metavar="FILE...", help="Recordings of one subject.")],
    out: Annotated[
        Path | None, Option(metavar="CSV", help="The table.  [default: standard output]")
    ] = None,
) -> None:
    """Label the cues of raw recordings, cleaned as the model's training data was."""
    predictions = mibuilder.predict(checkpoint, files, out)
    if out is None:
        from mibuilder.decoding.predicting import as_csv

        sys.stdout.write(as_csv(predictions))
    labelled = sum(prediction.label is not None for prediction in predictions)
    print(f"Labelled {labelled:,} of {len(predictions):,} trials.", file=sys.stderr)


@app.command()
def publish(
    folder: Annotated[Path, Argument(metavar="DIR", help="A dataset or checkpoint folder.")],
    repo: Annotated[
        str | None, Option(metavar="ORG/NAME", help="The repository on the Hub.")
    ] = None,
    private: Annotated[bool, Option("--private", help="Create it as private.")] = False,
    recipe_only: Annotated[
        bool, Option("--recipe-only", help="Ship the recipe, hashes and decisions; no signal.")
    ] = False,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Show what would go; needs no token or network.")
    ] = False,
) -> None:
    """Publish a dataset or a checkpoint on the Hugging Face Hub, tagged with its version."""
    with showing_progress() as progress:
        published = mibuilder.publish(
            folder,
            repo,
            private=private,
            recipe_only=recipe_only,
            dry_run=dry_run,
            progress=progress,
        )
    print(published)


@app.command()
def serve(
    root: Annotated[Path, Argument(metavar="ROOT", help="The folder that holds ORG/NAME folders.")],
    host: Annotated[
        str, Option(metavar="ADDRESS", help="Any but loopback needs MIBUILDER_SERVE_TOKEN.")
    ] = "127.0.0.1",
    port: Annotated[int, Option(metavar="N", help="0 takes a free one.")] = 8000,
) -> None:
    """Serve datasets and checkpoints read-only, to `load_dataset` and to a browser."""
    mibuilder.serve(root, host=host, port=port)


def main() -> None:
    # Imports make many objects and no garbage; looking for some costs a tenth of a rebuild.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    try:
        app(prog_name="mibuilder")
    except MibuilderError as error:
        print(error, file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
