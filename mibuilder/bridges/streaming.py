"""Streaming batches from Parquet files, with the rows divided among ranks and workers.

Shuffling has two levels. The files are cut into spans, which are read in a random order. The rows
of several spans are then mixed in a buffer.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import torch
from torch.utils.data import DataLoader, IterableDataset, get_worker_info

from mibuilder.bridges.files import DatasetFiles
from mibuilder.bridges.loader import batch_of, columns_of, described
from mibuilder.bridges.selection import calibration_ids, inverses_of
from mibuilder.bridges.signals import Blocks
from mibuilder.core.errors import InputError

BUFFER_BYTES = 2**28
_SPANS_PER_BUFFER = 16
# A file's footer is parsed again for each span, so a span must be much larger than the footer.
_SPAN_TO_FOOTER = 100
_FOOTER_THREADS = 8


class _Span(NamedTuple):
    """Some consecutive rows of a file."""

    file: str
    start: int
    stop: int


def _cut(spans: Iterable[_Span], start: int, stop: int) -> list[_Span]:
    """Return the spans that hold rows `start` to `stop`, counting through all spans in order."""
    found, passed = [], 0
    for span in spans:
        first = span.start + max(0, start - passed)
        last = min(span.stop, span.start + stop - passed)
        if first < last:
            found.append(_Span(span.file, first, last))
        passed += span.stop - span.start
    return found


def batch_sizes(rows: int, rank: int, ranks: int, size: int, drop_last: bool) -> list[int]:
    """Return the size of each batch of one rank.

    Every rank gets the same number of batches. Otherwise distributed training would hang, with
    some ranks waiting for gradients from a rank that has finished.
    """
    if drop_last:
        return [size] * (rows // ranks // size)
    if rows % ranks and (size == 1 or rows < ranks):
        raise InputError(
            f"{rows:,} rows cannot give each of {ranks} ranks the same number of batches, so "
            "distributed training would hang. Pass drop_last=True or a larger batch_size."
            if rows > ranks
            else f"There are more ranks ({ranks}) than rows ({rows}). Use fewer ranks."
        )
    own = rows * (rank + 1) // ranks - rows * rank // ranks
    sizes = [size] * (own // size) + [own % size] * bool(own % size)
    if len(sizes) * size * ranks < rows:  # another rank has one row more, and so one batch more
        sizes[-1:] = [size - size // 2, size // 2]
    return sizes


class _Stream(IterableDataset):  # type: ignore[misc]
    def __init__(
        self,
        files: DatasetFiles,
        shards: Sequence[str],
        batch_size: int,
        microvolts: bool,
        metadata: bool,
        options: Mapping[str, Any],
    ) -> None:
        self._files, self._batch_size, self._metadata = files, batch_size, metadata
        self._shuffles, self._generator = bool(options.get("shuffle")), options.get("generator")
        self._drop_last = bool(options.get("drop_last"))
        self._inverses = inverses_of(files, microvolts)
        self._calibration = calibration_ids(files) if metadata else None
        self._shape = (len(files.record.channels), files.record.samples)
        self._row_bytes = 4 * int(np.prod(self._shape))
        self._buffer_batches = max(1, BUFFER_BYTES // (batch_size * self._row_bytes))
        with ThreadPoolExecutor(_FOOTER_THREADS) as threads:
            self._spans = [span for spans in threads.map(self._spans_of, shards) for span in spans]
        if self._shuffles:
            # This order decides each rank's share. It is fixed, since ranks may differ in seed.
            order = np.random.default_rng(0).permutation(len(self._spans))
            self._spans = [self._spans[i] for i in order]
        self._rows = sum(span.stop - span.start for span in self._spans)
        self._epochs, self._known_rank = 0, (0, 1)

    def _spans_of(self, file: str) -> list[_Span]:
        """For shuffling, cut a file between row groups, or one file could fill the whole buffer."""
        with self._files.stream(file) as opened:
            footer = pq.read_metadata(opened)
        least = max(BUFFER_BYTES // _SPANS_PER_BUFFER, _SPAN_TO_FOOTER * footer.serialized_size)
        edges, passed = [0], 0
        for index in range(footer.num_row_groups - 1 if self._shuffles else 0):
            passed += footer.row_group(index).num_rows
            if (passed - edges[-1]) * self._row_bytes >= least:
                edges.append(passed)
        return [_Span(file, *pair) for pair in pairwise([*edges, footer.num_rows])]

    def _rank(self) -> tuple[int, int]:
        if torch.distributed.is_available() and torch.distributed.is_initialized():
            self._known_rank = torch.distributed.get_rank(), torch.distributed.get_world_size()
        return self._known_rank

    def __getstate__(self) -> dict[str, Any]:
        self._rank()  # look it up now: a spawned worker is not in the process group
        return vars(self) | {"_generator": None}

    def _sizes(self) -> list[int]:
        return batch_sizes(self._rows, *self._rank(), self._batch_size, self._drop_last)

    def __len__(self) -> int:
        return len(self._sizes())

    def __iter__(self) -> Iterator[dict[str, Any]]:
        (rank, ranks), worker = self._rank(), get_worker_info()
        number, workers = (worker.id, worker.num_workers) if worker else (0, 1)
        spans = _cut(self._spans, self._rows * rank // ranks, self._rows * (rank + 1) // ranks)
        random = self._random(worker) if self._shuffles else None
        if random:
            spans = [spans[i] for i in random.permutation(len(spans))]
        sizes = self._sizes()
        first, last = (len(sizes) * n // workers for n in (number, number + 1))
        tables = self._read(_cut(spans, sum(sizes[:first]), sum(sizes[:last])))
        held: list[pa.Table] = []
        step = self._buffer_batches if random else 1
        for at in range(first, last, step):
            own = sizes[at : min(at + step, last)]
            wanted = sum(own) - sum(map(len, held))
            while wanted > 0:
                held.append(next(tables))
                wanted -= len(held[-1])
            buffer = pa.concat_tables(held)
            held = [buffer.slice(sum(own))]
            order = random.permutation(sum(own)) if random else np.arange(sum(own))
            yield from self._batches(buffer, np.split(order, np.cumsum(own)[:-1]))
            del buffer  # or it would stay in memory while the next one is read

    def _random(self, worker: Any) -> np.random.Generator:
        """Return a generator that is seeded from PyTorch, alike in all workers of one rank."""
        if not worker:
            return np.random.default_rng(int(torch.randint(2**62, (), generator=self._generator)))
        self._epochs += 1  # a persistent worker has the same seed in every epoch
        return np.random.default_rng([worker.seed - worker.id, self._epochs])

    def _read(self, spans: Iterable[_Span]) -> Iterator[pa.Table]:
        for span in spans:
            with self._files.stream(span.file) as opened, pq.ParquetFile(opened) as file:
                names = columns_of(file.schema_arrow.names, self._metadata or bool(self._inverses))
                passed = 0
                for index in range(file.num_row_groups):
                    count = file.metadata.row_group(index).num_rows
                    start, stop = max(0, span.start - passed), min(count, span.stop - passed)
                    if start < stop:
                        group = file.read_row_group(index, ["eeg", *names], use_threads=False)
                        yield group.slice(start, stop - start)
                    passed += count

    def _batches(self, table: pa.Table, batches: Iterable[np.ndarray]) -> Iterator[dict[str, Any]]:
        inverses = self._inverses.of_rows(table) if self._inverses else None
        signals = Blocks(table["eeg"], self._shape, inverses)
        columns = described(table, self._metadata, self._calibration)
        for indices in batches:
            yield batch_of(signals.take(indices), columns, indices)


def streaming_loader_of(
    files: DatasetFiles,
    shards: Sequence[str],
    batch_size: int,
    microvolts: bool,
    metadata: bool,
    options: Mapping[str, Any],
) -> Any:
    if not isinstance(batch_size, int) or batch_size < 1:
        raise InputError(f"batch_size is {batch_size}. To stream, give a whole number above 0.")
    others = {key: value for key, value in options.items() if key not in ("shuffle", "drop_last")}
    stream = _Stream(files, shards, batch_size, microvolts, metadata, options)
    return DataLoader(stream, batch_size=None, **others)
