"""Downloading a source's original files from NEMAR."""

import json
from collections.abc import Sequence
from urllib.parse import quote

from mibuilder.core.errors import BuildError
from mibuilder.core.scratch import scratch_folder
from mibuilder.sources.deposits import DEPOSITS, PROVENANCE
from mibuilder.sources.download.hosted import HostedSource, Remote
from mibuilder.sources.local_copy import LocalCopy

HOST = "https://data.nemar.org"


def holds(source: HostedSource, files: Sequence[str]) -> bool:
    deposit = DEPOSITS.get(source.name)
    return deposit is not None and all(map(deposit.hash_of, files))


def fetch(source: HostedSource, files: Sequence[str], copy: LocalCopy) -> None:
    """Download the files into `copy.home`, checking each against NEMAR's current SHA-256."""
    deposit = DEPOSITS[source.name]
    folder = f"{HOST}/{deposit.ids[0]}/latest/sourcedata/"
    copy.home.mkdir(parents=True, exist_ok=True)
    with scratch_folder(copy.home, ".unpacking-") as scratch:  # a saved list would go stale
        source.download(Remote(folder + PROVENANCE), PROVENANCE, LocalCopy((), scratch, True))
        text = (scratch / PROVENANCE).read_bytes()
    try:
        listed = {entry["file"]: entry["sha256"] for entry in json.loads(text)["files"]}
        hashes = {file: listed[deposit.name_of(file)] for file in files}
    except (ValueError, TypeError, KeyError) as error:
        raise BuildError(
            f"The {PROVENANCE} of {deposit.ids[0]} does not list {', '.join(files)}. "
            "Try again later, or get the files yourself and pass --data."
        ) from error
    for file, sha in hashes.items():
        source.download(Remote(folder + quote(deposit.name_of(file)), f"sha256:{sha}"), file, copy)
