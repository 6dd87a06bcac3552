"""What the files of a repository are to mibuilder."""

import re

MOST_FILES = 100_000
HUBS_OWN = frozenset({".gitattributes"})


def is_named_by_content(name: str, sha256: str | None) -> bool:
    """Tell a shard or table, whose name no other content can have, from a page.

    Where a server gives no hash, the form of the name decides.
    """
    digits = re.search(r"-([0-9a-f]{16})\.parquet$", name)
    return digits is not None and (sha256 is None or sha256.startswith(digits[1]))


def is_page(name: str) -> bool:
    """Tell what describes a release from its rows or weights."""
    return not name.endswith((".parquet", ".safetensors"))
