"""Joining Parquet files that have the same schema into one file that is never written to disk.

It consists of the data pages of each file, unchanged, and then a new page index and footer.
No signal is decoded or copied, and the bytes do not depend on the installed pyarrow.
"""

import hashlib
import io
import os
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

from mibuilder.hub.merging.thrift import Struct, decoded, encoded

_MAGIC = b"PAR1"
_BLOCK = 2**20
# The numbers of fields in the format's `parquet.thrift`.
_ROWS, _GROUPS = 3, 4  # FileMetaData
_CHUNKS, _GROUP_START, _ORDINAL = 1, 5, 7  # RowGroup
_CHUNK_START, _ABOUT, _OFFSET_INDEX, _COLUMN_INDEX = 2, 3, 4, 6  # ColumnChunk
_PAGE_STARTS = (9, 10, 11, 14)  # ColumnMetaData: data, index, dictionary, Bloom filter
_PAGES, _PAGE_START = 1, 1  # OffsetIndex, PageLocation


class ChangedFile(Exception):
    """A file does not have the hash that it was given with."""


class Piece(NamedTuple):
    path: Path
    start: int
    size: int


class Joined(NamedTuple):
    pieces: Sequence[Piece]
    sha256: str

    @property
    def size(self) -> int:
        return sum(piece.size for piece in self.pieces)

    def open(self) -> io.BufferedIOBase:
        return _Reader(self.pieces)

    def is_intact(self) -> bool:
        try:
            return hashlib.file_digest(self.open(), "sha256").hexdigest() == self.sha256
        except (FileNotFoundError, ChangedFile):
            return False


def join(files: Mapping[Path, str], ending: Path) -> Joined:
    """Join files, each given with its SHA-256. Write the new page index and footer to `ending`."""
    pieces: list[Piece] = []
    footer = _Footer()
    for path in files:
        start = len(_MAGIC) * bool(pieces)
        try:
            with path.open("rb") as file:
                pieces.append(Piece(path, start, footer.add(file, start)))
        except (LookupError, ValueError) as error:
            raise ChangedFile(path) from error
    ending.write_bytes(last := footer.finished())
    digest = hashlib.sha256()
    for path, start, size in pieces:
        with path.open("rb") as file:
            own = hashlib.sha256(file.read(start))
            for done in range(0, size, _BLOCK):
                digest.update(block := file.read(min(_BLOCK, size - done)))
                own.update(block)
            own.update(file.read())
        if own.hexdigest() != files[path]:
            raise ChangedFile(path)
    digest.update(last)
    return Joined([*pieces, Piece(ending, 0, len(last))], digest.hexdigest())


class _Footer:
    """The footer for the row groups of all files, with byte offsets moved to the joined file."""

    def __init__(self) -> None:
        self._first: Struct = {}
        self._rows = self._size = 0
        self._groups: list[bytes] = []
        self._indexes = {_COLUMN_INDEX: bytearray(), _OFFSET_INDEX: bytearray()}

    def add(self, file: io.BufferedReader, start: int) -> int:
        """Add a file's data pages from byte `start` on, and return their size in bytes."""
        # A file holds pages, their index, the footer, the footer's length and "PAR1".
        end = file.seek(max(0, file.seek(0, os.SEEK_END) - 8))
        stop = file.seek(max(0, end - int.from_bytes(file.read(4), "little")))
        footer, shift = decoded(file.read()), self._size - start
        for group in footer[_GROUPS][1].values:
            _move(group, [_GROUP_START], shift)
            group.pop(_ORDINAL, None)  # could overflow 16 bits; only encryption needs it
            for chunk in group[_CHUNKS][1].values:
                _move(chunk, [_CHUNK_START], shift)
                _move(chunk[_ABOUT][1], _PAGE_STARTS, shift)
                for key in self._indexes.keys() & chunk.keys():
                    stop = min(stop, file.seek(chunk[key][1]))
                    index = file.read(chunk[key + 1][1])  # the next field is its length
                    index = _moved_pages(index, shift) if key == _OFFSET_INDEX else index
                    chunk[key][1], chunk[key + 1][1] = len(self._indexes[key]), len(index)
                    self._indexes[key] += index
            self._groups.append(encoded(group))  # takes far less memory than decoded
        self._first = self._first or footer
        self._rows += footer[_ROWS][1]
        self._size += stop - start
        return stop - start

    def finished(self) -> bytes:
        """Return the page index and the footer, which follow the data pages."""
        starts = {_COLUMN_INDEX: 0, _OFFSET_INDEX: len(self._indexes[_COLUMN_INDEX])}
        groups = self._first[_GROUPS][1].values
        groups.clear()
        for group in map(decoded, self._groups):
            for chunk in group[_CHUNKS][1].values:
                for key in starts.keys() & chunk.keys():
                    chunk[key][1] += self._size + starts[key]
            groups.append(encoded(group))
        self._first[_ROWS][1] = self._rows
        footer = encoded(self._first)
        length = len(footer).to_bytes(4, "little")
        return b"".join([*self._indexes.values(), footer, length, _MAGIC])


def _move(struct: Struct, keys: Sequence[int], shift: int) -> None:
    for key in keys:
        if key in struct and struct[key][1]:  # an offset of 0 means that there is none
            struct[key][1] += shift


def _moved_pages(offset_index: bytes, shift: int) -> bytes:
    index = decoded(offset_index)
    for page in index[_PAGES][1].values:
        _move(page, [_PAGE_START], shift)
    return encoded(index)


class _Reader(io.BufferedIOBase):
    """Reads the pieces as one file. It keeps none open, since there may be thousands."""

    def __init__(self, pieces: Sequence[Piece]) -> None:
        self._pieces, self._at = pieces, 0
        self._starts = [0, *accumulate(piece.size for piece in pieces)]

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._at = offset + (0, self._at, self._starts[-1])[whence]
        return self._at

    def read(self, size: int | None = -1) -> bytes:
        end = self._starts[-1]
        stop, parts = end if size is None or size < 0 else min(end, self._at + size), []
        while self._at < stop:
            number = bisect_right(self._starts, self._at) - 1
            piece, wanted = self._pieces[number], min(stop, self._starts[number + 1]) - self._at
            with piece.path.open("rb") as file:
                file.seek(piece.start + self._at - self._starts[number])
                parts.append(file.read(wanted))
            if len(parts[-1]) != wanted:
                raise ChangedFile(piece.path)
            self._at += wanted
        return b"".join(parts)
