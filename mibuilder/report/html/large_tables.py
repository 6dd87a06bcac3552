"""Reading a table of millions of rows as arrays, one column of one row group at a time.

Arrow's buffers are read directly, because its converters and kernels import pandas or
`pyarrow.compute`, which are both slow to load.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mibuilder.core.arrays import Indices, Mask, Matrix


class Text(NamedTuple):
    """A text column, in which row `i` is `words[codes[i]]`. A null is the empty string."""

    codes: Indices
    words: list[str]

    def among(self, *wanted: str) -> Mask:
        return np.array([word in wanted for word in self.words])[self.codes]

    def at(self, rows: Indices) -> list[str]:
        return [self.words[code] for code in self.codes[rows].tolist()]


class Group:
    """A row group, whose columns are read when they are first asked for."""

    def __init__(self, file: pq.ParquetFile, index: int) -> None:
        self._file, self._index = file, index
        self._texts: dict[str, Text] = {}
        self._numbers: dict[str, Matrix] = {}
        self._present: dict[str, Mask] = {}
        self.size: int = file.metadata.row_group(index).num_rows

    def text(self, name: str) -> Text:
        if name not in self._texts:
            column = self.read(name)
            words = [*column.dictionary.to_pylist(), ""]
            codes = _filled(column.indices, np.int32, len(words) - 1)
            self._texts[name] = Text(codes.astype(np.intp), words)
        return self._texts[name]

    def present(self, name: str) -> Mask:
        """Return which rows of a text column are not null, without decoding any string."""
        if name not in self._present:
            self._present[name] = _filled(self.read(name).indices, np.int32, -1) >= 0
        return self._present[name]

    def numbers(self, name: str) -> Matrix:
        """Return a column, with NaN for null."""
        if name not in self._numbers:
            self._numbers[name] = _filled(self.read(name), np.float64, np.nan)
        return self._numbers[name]

    def split(
        self, names: Sequence[str], chosen: Mask | None = None
    ) -> Iterator[tuple[tuple[str, ...], Indices]]:
        """Group the chosen rows by these text columns. Yield each group's values and rows."""
        rows = np.arange(self.size) if chosen is None else np.flatnonzero(chosen)
        if not len(rows):
            return
        texts = [self.text(name) for name in names]
        codes = np.stack([text.codes[rows] for text in texts])
        order = np.lexsort(codes)
        starts = np.flatnonzero(np.diff(codes[:, order]).any(axis=0)) + 1
        for own in np.split(rows[order], starts):
            yield tuple(text.words[text.codes[own[0]]] for text in texts), own

    def read(self, name: str) -> pa.Array:
        column = self._file.read_row_group(self._index, [name], use_threads=False).column(0)
        return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()

    def head(self, name: str, rows: int) -> pa.Array:
        """Read a column's first rows, and decode no others."""
        batches = self._file.iter_batches(rows, [self._index], [name], use_threads=False)
        return next(batches).column(0)


def scan(path: Path) -> Iterator[Group]:
    metadata = pq.read_metadata(path)
    texts = [
        c.path for c in metadata.schema if c.physical_type == "BYTE_ARRAY" and c.path == c.name
    ]
    with pq.ParquetFile(path, metadata=metadata, read_dictionary=texts) as file:
        for index in range(file.num_row_groups):
            yield Group(file, index)


def number_columns(path: Path) -> list[str]:
    return [field.name for field in pq.read_schema(path) if pa.types.is_float64(field.type)]


def values_of(array: pa.Array, dtype: type[np.generic]) -> np.ndarray:
    """Return a view of a flat array's values. Those at null positions are arbitrary."""
    return np.frombuffer(array.buffers()[1], dtype, array.offset + len(array))[array.offset :]


def _filled(array: pa.Array, dtype: type[np.generic], null: Any) -> np.ndarray:
    values = values_of(array, dtype)
    if not array.null_count:
        return values
    valid = np.unpackbits(np.frombuffer(array.buffers()[0], np.uint8), bitorder="little")
    return np.where(valid[array.offset : array.offset + len(array)], values, null)
