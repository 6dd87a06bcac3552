"""Rows as braindecode's datasets, one for each run."""

from bisect import bisect_right
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import mne
import numpy as np
import torch
from braindecode.datasets import BaseConcatDataset, WindowsDataset
from braindecode.datasets.base import RecordDataset
from torch.utils.data._utils.collate import default_collate, default_collate_fn_map

from mibuilder.bridges.epochs import events_of, info_of
from mibuilder.bridges.selection import Selection

_DESCRIPTION = ("source", "subject", "session", "run", "recording")
_NO_TARGET = -1  # as in braindecode's own unlabelled windows
_CROP = ["i_window_in_trial", "i_start_in_trial", "i_stop_in_trial"]


class _UnreadEpochs(mne.EpochsArray):  # type: ignore[misc]
    """Epochs that are read on first use, since even printing a dataset opens all its runs."""

    def __init__(self, selection: Selection, metadata: Any, info: Any) -> None:
        self._signals, self._numbers = selection.signals, metadata.index.to_numpy()
        nothing = np.broadcast_to(0.0, (len(metadata), *self._signals.shape))
        super().__init__(nothing, info, **events_of(selection, metadata), verbose="error")
        del self._data

    @cached_property
    def _data(self) -> np.ndarray:
        return self._signals.take(self._numbers, np.float64)


class StoredRun(WindowsDataset):  # type: ignore[misc]
    """One run, whose rows are read from disk.

    Once the signals of `windows` have been used, as in preprocessing, they may have changed. From
    then on, rows come from there.
    """

    def __init__(self, selection: Selection, info: Any, metadata: Any) -> None:
        record, first = selection.record, metadata.iloc[0]
        description = {name: first[name] for name in _DESCRIPTION if name in first}
        description["split"] = record.subjects.get(first["subject"])
        RecordDataset.__init__(self, description)
        starts = np.rint((metadata["onset"] + selection.start) * record.rate).astype(int)
        crop = dict(zip(_CROP, (0, starts, starts + record.samples), strict=True))
        metadata = metadata.assign(target=metadata.get("label", _NO_TARGET), **crop)
        self.selection, self._info, self.numbers = selection, info, metadata.index.to_numpy()
        self.metadata = metadata.reset_index(drop=True)
        self.crop_inds, self.y = metadata[_CROP].to_numpy(), metadata["target"].tolist()
        self.targets_from, self.last_target_only = "metadata", True
        self.raw_preproc_kwargs: list[Any] = []
        self.window_preproc_kwargs: list[Any] = []
        self._windows: Any = None

    @property
    def windows(self) -> Any:
        if self._windows is None:
            metadata = self.metadata.set_axis(self.numbers)
            self._windows = _UnreadEpochs(self.selection, metadata, self._info)
        return self._windows

    @windows.setter
    def windows(self, epochs: Any) -> None:
        self._windows, self._ch_pos = epochs, None

    @property
    def is_in_memory(self) -> bool:
        return self._windows is not None and "_data" in vars(self._windows)

    def is_plain(self, selection: Selection | None) -> bool:
        """Check that its items are rows of this selection, with no change or transform."""
        is_changed = self.is_in_memory or self.transform is not None or self.return_ch_pos
        return self.selection is selection and not is_changed

    def _make_mne_info(self) -> Any:
        return self._info

    def __getitem__(self, index: int) -> tuple[Any, ...]:
        if not self.is_in_memory:
            signal = self.selection.signals.take([self.numbers[index]])[0]
        else:
            signal = self._windows.get_data(copy=False)[index].astype(np.float32)
        if self.transform is not None:
            signal = self.transform(signal)
        item = (signal, self.y[index], self.crop_inds[index].tolist())
        return (*item, self.ch_pos) if self.return_ch_pos else item


class _Item(tuple[Any, ...]):
    """A row whose signal is `batch[place]`, so that collating need not copy the signals."""

    batch: np.ndarray
    place: int


def _collate(items: Sequence[Any], **_: Any) -> Any:
    batch = items[0].batch
    places = [item.place if getattr(item, "batch", None) is batch else -1 for item in items]
    if places != list(range(len(batch))):
        return default_collate([tuple(item) for item in items])
    return [torch.from_numpy(batch), *default_collate([item[1:] for item in items])]


default_collate_fn_map[_Item] = _collate  # PyTorch's documented way to collate a new type


class StoredRuns(BaseConcatDataset):  # type: ignore[misc]
    """Runs that are read a whole batch at once, or row by row if a transform applies."""

    def split(self, *arguments: Any, **options: Any) -> dict[str, Any]:
        parts = super().split(*arguments, **options).items()
        return {name: StoredRuns(part.datasets, part.target_transform) for name, part in parts}

    def __getitems__(self, indices: Sequence[int]) -> list[Any]:
        if self.target_transform or min(indices) < 0:
            return [self[index] for index in indices]
        starts = [0, *self.cumulative_sizes]
        numbers = (bisect_right(starts, index) - 1 for index in indices)
        rows = [(self.datasets[n], i - starts[n]) for n, i in zip(numbers, indices, strict=True)]
        selection = getattr(rows[0][0], "selection", None)
        if not all(isinstance(run, StoredRun) and run.is_plain(selection) for run, _ in rows):
            return [self[index] for index in indices]
        batch, items = rows[0][0].selection.signals.take([run.numbers[i] for run, i in rows]), []
        for place, (run, index) in enumerate(rows):
            items.append(item := _Item((batch[place], run.y[index], run.crop_inds[index].tolist())))
            item.batch, item.place = batch, place
        return items


def concat_dataset_of(selection: Selection) -> Any:
    # braindecode passes MNE's values to a network unscaled, and expects microvolts, not volts.
    info = info_of(selection, in_volts=False)
    return StoredRuns([StoredRun(selection, info, run) for run in selection.runs()])
