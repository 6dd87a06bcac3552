"""Names and addresses on the Hub, and the kinds of file in a repository."""

import re
from urllib.parse import quote, urlsplit

from mibuilder.core.errors import InputError

MOST_FILES = 100_000
HUBS_OWN = frozenset({".gitattributes"})


def require_repository(name: str) -> None:
    part = r"\w([\w.-]{0,94}\w)?"
    if not re.fullmatch(f"{part}/{part}", name, re.ASCII) or re.search(r"--|\.\.|\.git$", name):
        # The value is not repeated: a pasted address may hold a token.
        raise InputError(
            "--repo is not a repository's name. Give ORG/NAME, such as my-lab/imagery. Use letters "
            "and digits, which a single - or . may separate."
        )


def tag_of(version: str) -> str:
    if ".." in version or version.endswith((".", ".lock")):
        raise InputError(f"The version {version} cannot be a tag. Use one such as 1.0.0.")
    return f"v{version}"


def endpoint() -> str:
    from huggingface_hub import constants

    address: str = constants.ENDPOINT
    if "@" in address:
        raise InputError("HF_ENDPOINT holds credentials. Remove them from it, and set HF_TOKEN.")
    if not re.match(r"https?://[^/\s]", address) or urlsplit(address).query:
        raise InputError("HF_ENDPOINT is not an address such as https://hub.example. Correct it.")
    return address


def page_of(repository: str, kind: str, revision: str) -> str:
    return f"{endpoint()}/{'datasets/' * (kind == 'dataset')}{repository}/tree/{quote(revision)}"


def is_named_by_content(name: str, sha256: str | None) -> bool:
    """Check whether a file's name ends in its own hash, as those of shards and tables do.

    If the hash is unknown (None), check only that the name has that form.
    """
    digits = re.search(r"-([0-9a-f]{16})\.parquet$", name)
    return digits is not None and (sha256 is None or sha256.startswith(digits[1]))


def is_page(name: str) -> bool:
    """Check whether a file only describes a release, such as its card, and holds no data."""
    return not name.endswith((".parquet", ".safetensors"))
