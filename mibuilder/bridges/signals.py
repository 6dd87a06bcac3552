"""Reading signals directly from Arrow's buffers, and undoing Euclidean alignment on request."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from mibuilder.bridges.files import DatasetFiles
from mibuilder.core.arrays import Indices, Matrix
from mibuilder.core.errors import InputError, some
from mibuilder.core.records import Origin
from mibuilder.report.description import steps_in
from mibuilder.store.parquet import read_groups
from mibuilder.store.record import ALIGNMENT_FILE

_SHARED_FIELDS = {"subject": 2, "session": 3, "recording": len(Origin._fields)}
# These steps filter every channel alike, so alignment can be undone even if they came after it.
_COMMUTING = ("bandpass", "butterworth", "notch", "resample")


def blocks_of(column: pa.ChunkedArray, shape: Sequence[int]) -> list[np.ndarray]:
    """Return read-only (rows, channels, samples) views of a column, without a copy."""
    blocks = []
    for chunk in filter(len, column.chunks):
        values = getattr(chunk, "storage", chunk)
        for _ in shape:
            values = values.flatten()
        blocks.append(values.to_numpy(zero_copy_only=False).reshape(len(chunk), *shape))
    return blocks


class Inverses:
    """The inverses of a dataset's whitening matrices, which give microvolts again."""

    def __init__(self, files: DatasetFiles) -> None:
        self._name, self._fields = files.name, Origin._fields[: _SHARED_FIELDS[_scope(files)]]
        self._matrices: dict[tuple[str, ...], Matrix] = {}
        shape = (len(files.record.channels),) * 2
        for group in read_groups(files.path(ALIGNMENT_FILE), [*self._fields, "inverse"]):
            matrices = np.concatenate(blocks_of(group["inverse"], shape))
            for key, matrix in zip(self._keys(group), matrices, strict=True):
                if self._matrices.setdefault(key, matrix) is not matrix:
                    raise InputError(_refusal(files, f"has two matrices for {'/'.join(key[1:])}"))

    def of_rows(self, table: pa.Table) -> list[Matrix]:
        if lacking := [name for name in self._fields if name not in table.column_names]:
            raise InputError(
                f"The rows have no column {some(lacking)}, which `microvolts` needs. Keep it."
            )
        keys = self._keys(table)
        if unknown := [key for key in keys if key not in self._matrices]:
            raise InputError(
                f"{self._name} has no alignment matrix for {'/'.join(unknown[0][1:])}. Give the "
                "dataset that the rows were loaded from as `origin`."
            )
        return [self._matrices[key] for key in keys]

    def _keys(self, table: pa.Table) -> list[tuple[str, ...]]:
        columns = ([value or "" for value in table[name].to_pylist()] for name in self._fields)
        return list(zip(*columns, strict=True))


def _scope(files: DatasetFiles) -> str:
    """Return the `by` of the `align` step. Fail if undoing it would not give microvolts."""
    record, steps = files.record, steps_in(files.record.recipe)
    names = [name for name, _ in steps]
    if record.unit != "aligned":
        raise InputError(
            _refusal(files, f"is {record.unit}, and does not store the original scale")
        )
    if "align" not in names or ALIGNMENT_FILE not in record.outputs:
        raise InputError(_refusal(files, "does not store the matrices of its alignment"))
    at = names.index("align")
    if later := [name for name in names[at + 1 :] if name not in _COMMUTING]:
        raise InputError(_refusal(files, f"was changed by {some(later)} after alignment"))
    return str(steps[at][1]["by"])


def _refusal(files: DatasetFiles, cause: str) -> str:
    return (
        f"{files.name} {cause}, so it cannot be converted back to microvolts. Build it again "
        "without the steps that rescale it, such as `align` and `standardise`."
    )


class Blocks:
    """An Arrow column of signals. `inverses` has one matrix per row, to undo alignment."""

    def __init__(
        self, column: pa.ChunkedArray, shape: Sequence[int], inverses: Sequence[Matrix] | None
    ) -> None:
        self._blocks, self._shape, self._inverses = blocks_of(column, shape), shape, inverses
        self._starts = np.cumsum([0, *map(len, self._blocks)])

    def take(self, indices: Sequence[int] | Indices, dtype: type = np.float32) -> np.ndarray:
        """Return a new (rows, channels, samples) array."""
        out: np.ndarray = np.empty((len(indices), *self._shape), dtype)
        numbers = self._starts.searchsorted(indices, "right") - 1
        for target, index, number in zip(out, indices, numbers, strict=True):
            signal = self._blocks[number][index - self._starts[number]]
            target[:] = signal if self._inverses is None else self._inverses[index] @ signal
        return out


class Signals:
    """The `eeg` column of a `datasets.Dataset`, which is read from disk on request."""

    def __init__(self, rows: Any, inverses: Sequence[Matrix] | None = None) -> None:
        self._rows, self._inverses = rows.select_columns(["eeg"]).with_format("arrow"), inverses
        self.shape: tuple[int, ...] = tuple(rows.features["eeg"].shape)

    def __getstate__(self) -> Mapping[str, Any]:
        """Leave out the signals, which pickling would copy. A worker opens the files itself."""
        return {key: value for key, value in vars(self).items() if key != "_blocks"}

    @cached_property
    def _blocks(self) -> Blocks:
        return Blocks(self._rows[:]["eeg"], self.shape, self._inverses)

    def take(self, indices: Sequence[int] | Indices, dtype: type = np.float32) -> np.ndarray:
        return self._blocks.take(indices, dtype)
