"""Writing and reading Parquet files a row group at a time."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mibuilder.core.arrays import Mask, Samples
from mibuilder.core.records import Trials
from mibuilder.store.columns import Features, arrow_schema, signal_features, table_of

LIST, OLD_LIST = '"_type": "Sequence"', '"_type": "List"'
"""How a file's metadata declares a list column, in the current format and in format 1."""
_ROWS_PER_GROUP = 20_000
_SIGNAL = "eeg.list.element.list.element"


def _writer(path: Path, schema: pa.Schema) -> pq.ParquetWriter:
    plain = [field.name for field in schema if not pa.types.is_list(field.type)]
    return pq.ParquetWriter(
        path,
        schema,
        compression="zstd",
        compression_level=1,
        use_dictionary=plain,
        write_statistics=plain,
        # Floats compress better with their bytes grouped by significance.
        use_byte_stream_split=[_SIGNAL],
        write_page_index=True,
    )


def write_shard(
    path: Path, batches: Iterable[Trials], classes: Sequence[str], columns: Sequence[str] = ()
) -> None:
    """Write signal rows of one shape. With no rows, write no file: `datasets` cannot load it."""
    remaining = iter(batches)
    trials = next(remaining, None)
    if trials is None:
        return
    schema = arrow_schema(signal_features(trials.shape, classes, columns))
    with _writer(path, schema) as writer:
        while trials is not None:
            rows = [
                {
                    "id": row.id,
                    "label": classes.index(row.label) if row.label else None,
                    "label_name": row.label,
                    **row.origin._asdict(),
                    "onset": row.onset,
                    "task_seconds": row.task_seconds,
                    "channels": trials.channels,
                    "rate": trials.rate,
                    "measured": measured,
                    **(row.columns or {}),
                }
                for row, measured in zip(trials.rows, trials.measured.tolist(), strict=True)
            ]
            signal = trials.signal.astype(np.float32, copy=False)
            writer.write_table(table_of(schema, rows, {"eeg": signal}))
            trials = next(remaining, None)


def divide_rows(source: Path, chosen: Mask, targets: Sequence[Path]) -> None:
    """Write the chosen rows of a shard to the first target, and the others to the second."""
    schema, done = arrow_schema(read_features(source)), 0
    with _writer(targets[0], schema) as first, _writer(targets[1], schema) as second:
        for group in read_groups(source):
            own, done = chosen[done : done + len(group)], done + len(group)
            for writer, mask in ((first, own), (second, ~own)):
                if rows := np.flatnonzero(mask).tolist():
                    writer.write_table(pa.concat_tables([group.slice(row, 1) for row in rows]))


class TableWriter:
    """Writes rows in groups as they arrive, so that a table can be larger than memory."""

    def __init__(self, path: Path, features: Features) -> None:
        self._schema = arrow_schema(features)
        self._writer = _writer(path, self._schema)
        self._rows: list[Mapping[str, Any]] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *details: object) -> None:
        with self._writer:
            if failure is None:
                self._flush()

    def add(self, row: Mapping[str, Any]) -> None:
        self._rows.append(row)
        if len(self._rows) >= _ROWS_PER_GROUP:
            self._flush()

    def add_group(
        self, rows: Sequence[Mapping[str, Any]], arrays: Mapping[str, np.ndarray]
    ) -> None:
        self._writer.write_table(table_of(self._schema, rows, arrays))

    def _flush(self) -> None:
        if self._rows:
            self.add_group(self._rows, {})
            self._rows = []


def read_features(path: Path) -> Features:
    """Return the column types that a file declares to `datasets`, with the current type names."""
    text = (pq.read_metadata(path).metadata or {}).get(b"huggingface", b"{}")
    declared = json.loads(text.replace(OLD_LIST.encode(), LIST.encode()))
    return dict(declared.get("info", {}).get("features", {}))


def read_types(path: Path) -> dict[str, pa.DataType]:
    """Return the Arrow types in which a file's columns are stored."""
    return {f.name: getattr(f.type, "storage_type", f.type) for f in pq.read_schema(path)}


def row_count(path: Path) -> int:
    return int(pq.read_metadata(path).num_rows)


def read_groups(path: Path, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
    with pq.ParquetFile(path) as file:
        for index in range(file.num_row_groups):
            yield _without_extensions(file.read_row_group(index, columns, use_threads=False))


def _without_extensions(table: pa.Table) -> pa.Table:
    """Convert extension types to plain lists. They appear only if `datasets` has been imported."""
    for index, field in enumerate(table.schema):
        if isinstance(field.type, pa.BaseExtensionType):
            storage = pa.chunked_array([chunk.storage for chunk in table.column(index).chunks])
            table = table.set_column(index, field.name, storage)
    return table


def read_rows(
    path: Path, columns: Sequence[str] | None = None, start: int = 0
) -> Iterator[dict[str, Any]]:
    for group in read_groups(path, columns):
        yield from group.slice(min(start, len(group))).to_pylist()
        start = max(0, start - len(group))


def read_signals(
    files: Iterable[Path], columns: Sequence[str]
) -> Iterator[tuple[Samples, dict[str, list[Any]]]]:
    """Yield read-only (rows, channels, samples) signals, with the other columns asked for."""
    for file in files:
        for group in read_groups(file, ["eeg", *columns]):
            channels = group["eeg"].combine_chunks().flatten()
            values = channels.flatten().to_numpy()
            signals = values.reshape(len(group), len(channels) // len(group), -1)
            yield signals, {name: group[name].to_pylist() for name in columns}
