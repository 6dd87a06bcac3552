"""`publish` and `serve`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import mibuilder
from mibuilder.cli.progress import showing_progress


def publish(
    folder: Annotated[Path, Argument(metavar="DIR", help="A dataset or checkpoint folder.")],
    repo: Annotated[
        str | None,
        Option(metavar="ORG/NAME", help="The Hub repository. Required, except with --dry-run."),
    ] = None,
    private: Annotated[bool, Option("--private", help="Create the repository as private.")] = False,
    recipe_only: Annotated[
        bool,
        Option("--recipe-only", help="Upload the recipe, hashes and decisions, but no signals."),
    ] = False,
    dry_run: Annotated[
        bool,
        Option("--dry-run", help="Only show what would be uploaded. Needs no token or network."),
    ] = False,
) -> None:
    """Upload a dataset or a checkpoint to the Hugging Face Hub.

    The upload is tagged with the dataset's version. Signals are not uploaded if their licence
    forbids sharing. In that case use --recipe-only, which lets others rebuild the dataset from
    their own copy of the recordings.

    \b
    Example:
      mibuilder publish clean-mi/my-lab --repo my-org/my-lab --dry-run
    """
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


def serve(
    root: Annotated[
        Path,
        Argument(
            metavar="ROOT",
            help="The folder to serve, with datasets and checkpoints in ROOT/ORG/NAME.",
        ),
    ],
    host: Annotated[
        str,
        Option(
            metavar="ADDRESS",
            help="The address to listen on. One that other machines can reach needs a token in "
            "MIBUILDER_SERVE_TOKEN.",
        ),
    ] = "127.0.0.1",
    port: Annotated[int, Option(metavar="N", help="The port; 0 picks a free one.")] = 8000,
) -> None:
    """Serve datasets and checkpoints over HTTP, read-only.

    Open the printed address in a browser to see the catalogue. Set the environment variable
    HF_ENDPOINT to that address, and `load_dataset` reads from this server instead of the Hub.
    Ctrl-C stops it.

    \b
    Example:
      mibuilder serve . --port 8000
    """
    mibuilder.serve(root, host=host, port=port)
