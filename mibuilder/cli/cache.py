"""`cache list` and `cache clear`."""

import json
from dataclasses import asdict
from typing import Annotated

from typer import Option

import mibuilder
from mibuilder.cli.options import AsJson, CacheFolder


def list_(cache: CacheFolder = None, as_json: AsJson = False) -> None:
    """Show what is in the cache, and how much clearing it would free.

    Datasets share their signal files with the cache through hard links, so the column `frees` can
    be less than `size`.
    """
    contents = mibuilder.list_cache(cache)
    print(json.dumps(list(map(asdict, contents.parts)), indent=2) if as_json else contents)


def clear(
    cache: CacheFolder = None,
    downloads: Annotated[
        bool, Option("--downloads", help="Delete the downloaded recordings too.")
    ] = False,
    stale: Annotated[
        bool,
        Option(
            "--stale",
            help="Delete only what another version of mibuilder or its libraries cleaned.",
        ),
    ] = False,
) -> None:
    """Delete cached cleaning results and temporary files.

    This includes the saved state of interrupted training runs. Your datasets are not affected, and
    only files that mibuilder wrote are deleted. Nothing is deleted while a build or a training run
    is using the cache.
    """
    print(mibuilder.clear_cache(cache, downloads=downloads, stale=stale))
