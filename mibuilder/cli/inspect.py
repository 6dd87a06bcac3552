"""The commands that only read: `list`, `inspect`, `verify` and `diff`."""

import json
from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import mibuilder
from mibuilder.cli.options import AsJson, Folder


class ListKind(StrEnum):
    sources = "sources"
    recipes = "recipes"
    steps = "steps"


def list_(
    what: Annotated[ListKind, Argument(metavar="sources|recipes|steps", help="What to list.")],
    as_json: AsJson = False,
) -> None:
    """List the sources, built-in recipes or steps.

    The lists include sources and steps added by other installed packages.

    \b
    Examples:
      mibuilder list recipes
      mibuilder list steps --json
    """
    items = getattr(mibuilder, f"list_{what}")()
    if as_json:
        print(json.dumps(items, indent=2))
        return
    width = max(len(item["name"]) for item in items)
    for item in items:
        stage = f"{item['stage']}  " if "stage" in item else ""
        print(f"{item['name']:{width}}  {stage}{item['description']}")


def inspect(
    folder: Folder,
    id: Annotated[
        str | None,
        Option(metavar="ID", help="Show the history of the trial or window with this id."),
    ] = None,
) -> None:
    """Show a dataset's summary, or one trial's history.

    The history lists every decision that affected the trial. The ids are in the dataset's `trials`
    table, which load_dataset(DIR, "trials") loads.

    \b
    Example:
      mibuilder inspect clean-mi/demo
    """
    print(mibuilder.inspect(folder, id))


def verify(folder: Folder) -> None:
    """Check that a dataset is complete and undamaged.

    It checks every file's hash, the schema, that the counts add up, and that no subject is in two
    splits.

    \b
    Example:
      mibuilder verify clean-mi/demo
    """
    summary = mibuilder.verify(folder)
    print(
        f"{folder} is intact: its hashes, schema, counts and splits are valid ({summary.found:,} "
        f"rows found, {summary.kept:,} kept)."
    )


def diff(
    first: Annotated[Path, Argument(metavar="OLD", help="A dataset folder.")],
    second: Annotated[Path, Argument(metavar="NEW", help="The dataset folder to compare it with.")],
) -> None:
    """Show what changed between two builds.

    It compares their settings, their input files and the status of their rows.

    \b
    Example:
      mibuilder diff clean-mi/demo clean-mi/demo-changed
    """
    print(mibuilder.diff(first, second))
