"""Comparing a Parquet file with one written in dataset format 1, given only that one's SHA-256.

Format 1 used a different type name for list columns in the file's footer. All other bytes are the
same.
"""

import base64
import hashlib
import json
import os
from pathlib import Path

import pyarrow.parquet as pq

from mibuilder.store.columns import arrow_schema
from mibuilder.store.parquet import LIST, OLD_LIST, read_features

_BLOCK = 2**20


def sha256_as_format_1(path: Path) -> str:
    """Return the SHA-256 that this Parquet file would have if it had been written in format 1."""
    old = arrow_schema(json.loads(json.dumps(read_features(path)).replace(LIST, OLD_LIST)))
    wanted = {**old.metadata, b"ARROW:schema": base64.b64encode(old.serialize())}
    found = pq.read_metadata(path).metadata or {}
    with path.open("rb") as file:
        # A file ends with its footer, the footer's length in four bytes, and "PAR1".
        end = file.seek(-8, os.SEEK_END)
        start = file.seek(end - int.from_bytes(file.read(4), "little"))
        footer = file.read(end - start)
        digest = hashlib.sha256()
        file.seek(0)
        for done in range(0, start, _BLOCK):
            digest.update(file.read(min(_BLOCK, start - done)))
    if LIST.encode() in found.get(b"huggingface", b""):
        for key in wanted.keys() & found.keys():
            footer = footer.replace(_thrift_string(found[key]), _thrift_string(wanted[key]))
    digest.update(footer + len(footer).to_bytes(4, "little") + b"PAR1")
    return digest.hexdigest()


def _thrift_string(text: bytes) -> bytes:
    """Encode a string as Parquet's Thrift footer does: a varint length, then the bytes."""
    prefix, size = bytearray(), len(text)
    while size >= 128:
        prefix.append(size % 128 + 128)
        size //= 128
    return bytes([*prefix, size]) + text
