"""What the files of a repository are to mibuilder."""

import re

MOST_FILES = 100_000
LICENSE = "LICENSE"
HUBS_OWN = frozenset({".gitattributes"})


def is_named_by_content(name: str, sha256: str) -> bool:
    """Tell a shard or table, whose name no other content can have, from a page."""
    digits = re.search(r"-([0-9a-f]{16})\.parquet$", name)
    return digits is not None and sha256.startswith(digits[1])


def is_page(name: str) -> bool:
    """Tell what describes a release from its rows or weights."""
    return not name.endswith((".parquet", ".safetensors"))
