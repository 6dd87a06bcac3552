"""A PyTorch dataset that reads a whole batch at once, which is much faster than row by row."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import torch
from torch.utils.data import DataLoader, Dataset, default_collate

from mibuilder.bridges.selection import Selection, calibration_ids
from mibuilder.core.arrays import Indices
from mibuilder.steps.align import CALIBRATION

_COLUMNS = ("label", "subject", "id")
_METADATA = ("source", "session", "run", "recording", "onset")


def columns_of(names: Sequence[str], metadata: bool) -> list[str]:
    return [name for name in _COLUMNS + _METADATA * metadata if name in names]


def described(
    table: pa.Table, metadata: bool, calibration: set[str] | None
) -> dict[str, np.ndarray]:
    """Return the columns that a batch has besides `eeg`, for all rows of the table."""
    columns = {name: np.array(table[name]) for name in columns_of(table.column_names, metadata)}
    if calibration is not None and "id" in columns:
        columns[CALIBRATION] = np.array([id in calibration for id in columns["id"]])
    return columns


def batch_of(
    signals: np.ndarray, columns: Mapping[str, np.ndarray], indices: Indices
) -> dict[str, Any]:
    batch: dict[str, Any] = {"eeg": torch.from_numpy(signals)}
    for name, column in columns.items():
        values = column[indices]
        batch[name] = values.tolist() if values.dtype == object else torch.from_numpy(values)
    return batch


class _Batch(Sequence[Any]):
    """A finished batch. To a `collate_fn` other than ours, it looks like a list of rows."""

    def __init__(self, columns: dict[str, Any]) -> None:
        self.columns = columns

    def __len__(self) -> int:
        return len(self.columns["eeg"])

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return list(self)[index]
        return {name: values[index] for name, values in self.columns.items()}


def _collate(rows: Sequence[Any]) -> Any:
    return rows.columns if isinstance(rows, _Batch) else default_collate(rows)


class _Rows(Dataset):  # type: ignore[misc]
    def __init__(self, selection: Selection, metadata: bool, gives_lists: bool) -> None:
        calibration = calibration_ids(selection.files) if metadata and selection.files else None
        self._columns = described(selection.table, metadata, calibration)
        self._signals, self._gives_lists = selection.signals, gives_lists
        self._numbers = selection.everything()
        # Users call methods of `datasets.Dataset` on `loader.dataset`, so these are passed on.
        # Not with `microvolts`, though: they would return the whitened signals.
        self._stored = None if selection.inverses else _formatted(selection)

    def __len__(self) -> int:
        return len(self._numbers)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or self._stored is None:
            raise AttributeError(name)
        return getattr(self._stored, name)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            if key == "eeg":
                return self[:][key]
            return batch_of(np.empty(0), {key: self._columns[key]}, self._numbers)[key]
        indices = self._numbers[key]
        batch = self._batch(np.atleast_1d(indices))
        return batch.columns if np.ndim(indices) else batch[0]

    def __getitems__(self, indices: Sequence[int]) -> Sequence[Any]:
        batch = self._batch(self._numbers[np.asarray(indices)])
        return list(batch) if self._gives_lists else batch

    def _batch(self, indices: Indices) -> _Batch:
        return _Batch(batch_of(self._signals.take(indices), self._columns, indices))


def _formatted(selection: Selection, metadata: bool = False) -> Any:
    wanted = ["eeg", *columns_of(selection.rows.column_names, metadata)]
    return selection.rows.select_columns(wanted).with_format("torch")


def loader_of(
    selection: Selection, batch_size: int | None, metadata: bool, options: dict[str, Any]
) -> Any:
    if not _has_stored_types(selection):
        return DataLoader(_formatted(selection, metadata), batch_size, **options)
    collates = options.get("collate_fn") is not None
    if not collates and (batch_size is not None or options.get("batch_sampler") is not None):
        options = options | {"collate_fn": _collate}
    return DataLoader(_Rows(selection, metadata, collates), batch_size, **options)


def _has_stored_types(selection: Selection) -> bool:
    """Check that the columns have the types that `build` wrote. A user's `map` may change them."""
    eeg, schema = selection.rows.features["eeg"], selection.table.schema
    is_fixed = None not in getattr(eeg, "shape", (None,)) and len(eeg.shape) == 2
    is_class = "label" not in schema.names or schema.field("label").type == pa.int64()
    return bool(selection.inverses) or (is_fixed and eeg.dtype == "float32" and is_class)
