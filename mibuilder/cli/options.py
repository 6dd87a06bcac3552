"""The arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Folder = Annotated[Path, Argument(metavar="DIR", help="A dataset folder that `build` wrote.")]
CacheFolder = Annotated[
    Path | None,
    Option(
        metavar="DIR", help="The cache folder.  [default: $MIBUILDER_CACHE, or ~/.cache/mibuilder]"
    ),
]
AsJson = Annotated[bool, Option("--json", help="Print JSON instead of text.")]
