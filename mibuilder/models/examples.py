"""Training trials, read from a file one batch at a time, so they need not fit in memory."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from mibuilder.core.arrays import Indices, Mask, Samples

_BATCH_BYTES = 2**24


@dataclass(frozen=True)
class Examples:
    file: Path
    """A file of consecutive float32 arrays of shape (channels, samples)."""
    shape: tuple[int, int]
    rows: Indices
    """The index of each example in the file."""
    labels: Indices
    """Class numbers from 0; all -1 for unlabelled windows."""
    subjects: Indices
    """A number for each subject."""

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, chosen: Mask | Indices) -> Self:
        return replace(
            self, rows=self.rows[chosen], labels=self.labels[chosen], subjects=self.subjects[chosen]
        )

    def __add__(self, other: Self) -> Self:
        """Join examples of the same file."""
        return replace(
            self,
            rows=np.concatenate([self.rows, other.rows]),
            labels=np.concatenate([self.labels, other.labels]),
            subjects=np.concatenate([self.subjects, other.subjects]),
        )

    def read(self, indices: Indices) -> Samples:
        """Return these examples as a new (indices, channels, samples) array."""
        batch = np.empty((len(indices), *self.shape), dtype=np.float32)
        # Unlike a memory map, reading keeps the file's pages out of this process's memory.
        with self.file.open("rb", buffering=0) as file:
            for row, target in zip(self.rows[indices].tolist(), batch, strict=True):
                file.seek(row * target.nbytes)
                if file.readinto(target.data) != target.nbytes:
                    raise OSError(f"{self.file} is shorter than when it was written")
        return batch

    @contextmanager
    def mapped(self, function: Callable[[Samples], Samples]) -> Iterator[Self]:
        """Yield the examples transformed by `function`, stored in a temporary file."""
        with tempfile.TemporaryDirectory(dir=self.file.parent) as folder:
            path = Path(folder, "mapped")
            with path.open("wb") as file:
                for signals, _ in self.batches():
                    made = np.ascontiguousarray(function(signals), dtype=np.float32)
                    file.write(made.data)
            yield replace(self, file=path, shape=made.shape[1:], rows=np.arange(len(self)))

    def batches(self, size: int | None = None) -> Iterator[tuple[Samples, Indices]]:
        """Yield (signals, labels) in order."""
        size = size or max(1, _BATCH_BYTES // (4 * self.shape[0] * self.shape[1]))
        for start in range(0, len(self), size):
            indices = np.arange(start, min(start + size, len(self)))
            yield self.read(indices), self.labels[indices]
