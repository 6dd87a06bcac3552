"""Selecting a dataset's rows by split and config, with their unit, timing and metadata."""

import glob
import os
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from mibuilder.bridges.files import DatasetFiles, splits_named
from mibuilder.bridges.signals import Inverses, Signals
from mibuilder.core.arrays import Indices
from mibuilder.core.errors import InputError, some
from mibuilder.core.formatting import counted
from mibuilder.core.settings import PathLike
from mibuilder.core.vocabulary.subjects import natural_key
from mibuilder.report.description import steps_in
from mibuilder.steps.align import CALIBRATION, Align
from mibuilder.store.leaks import is_leak_warning, leak_warning
from mibuilder.store.parquet import read_groups
from mibuilder.store.record import BuildRecord

_NEEDED = ("eeg", "subject", "channels", "rate")
_RUN = ["subject", "session", "run"]


@dataclass(frozen=True)
class Selection:
    rows: Any
    """A `datasets.Dataset` without a format."""
    files: DatasetFiles | None
    """None for rows from `load_dataset` that were given without `origin`."""
    config: str | None
    inverses: Inverses | None
    is_loaded: bool

    @property
    def record(self) -> BuildRecord:
        assert self.files
        return self.files.record

    @property
    def unit(self) -> str:
        return "uV" if self.inverses else self.record.unit

    @property
    def start(self) -> float:
        """Seconds from the cue to a row's first sample."""
        steps = steps_in(self.record.recipe)
        return float(next((step["start"] for name, step in steps if name == "trials"), 0))

    @cached_property
    def table(self) -> pa.Table:
        """The columns other than `eeg`, `channels` and `rate`."""
        return self.rows.remove_columns(["eeg", "channels", "rate"]).with_format("arrow")[:]

    @cached_property
    def signals(self) -> Signals:
        return Signals(self.rows, self.inverses.of_rows(self.table) if self.inverses else None)

    def column(self, name: str) -> np.ndarray:
        return np.array(self.table[name])

    def metadata(self) -> Any:
        """Return each row's subject, label and other metadata as a pandas `DataFrame`."""
        table = self.rows.remove_columns(["eeg", "channels", "rate"]).with_format("pandas")[:]
        if "measured" in table:
            names = np.array(self.rows.select_columns(["channels"])[0]["channels"])
            table["not_measured"] = [" ".join(names[~mask]) for mask in table.pop("measured")]
        if self.files and "id" in table and (ids := calibration_ids(self.files)) is not None:
            table[CALIBRATION] = table["id"].isin(ids)
        return table

    def runs(self) -> list[Any]:
        """Return one `metadata` table for each run, sorted by onset and indexed by row number."""
        table = self.metadata()
        if lacking := [name for name in (*_RUN, "onset") if name not in table]:
            raise InputError(f"The rows have no column {some(lacking)}. Do not remove it.")
        runs = dict(iter(table.sort_values("onset", kind="stable").groupby(_RUN)))
        return [runs[key] for key in sorted(runs, key=lambda key: list(map(natural_key, key)))]

    def everything(self) -> Indices:
        return np.arange(len(self.rows))

    def warn_of_leaks(self) -> None:
        """Warn if cross-validation on these rows would score too high."""
        if warning := self._leak_warning():
            warnings.warn(warning, stacklevel=3)

    def _leak_warning(self) -> str | None:
        """Curation excludes training rows only, so other splits get no warning."""
        if not self.files:
            # `datasets` forgets the split of rows that were concatenated from several.
            may_be_train = self.rows.split is None or "train" in str(self.rows.split)
            description: str = self.rows.info.description
            return description if may_be_train and is_leak_warning(description) else None
        subjects = self.table["subject"].unique().to_pylist()
        if "train" not in map(self.record.subjects.get, subjects):
            return None
        return leak_warning(self.record, self.config, self.files.name, self.is_loaded)

    def warn_of_calibration(self) -> None:
        """Warn that the trials on which alignment was fitted will be scored too, as by MOABB."""
        assert self.files
        if count := int(np.sum(self.metadata().get(CALIBRATION, 0))):
            warnings.warn(
                f"Alignment was fitted on {counted(count, 'trial')} of these rows of "
                f"{self.files.name}, which will be scored like the others. To leave them out, load "
                f"the rows, remove the ids whose `{CALIBRATION}` is 1 in the config `trials`, "
                "and pass the remaining rows, with the dataset's name as `origin`.",
                stacklevel=3,
            )


def calibration_ids(files: DatasetFiles) -> set[str] | None:
    """Return the ids of the trials that alignment was fitted on, or None if it used all."""
    steps = (step for name, step in steps_in(files.record.recipe) if name == Align.name)
    if not any(step.get("calibration_run") or step.get("calibration_trials") for step in steps):
        return None
    groups = read_groups(files.path(files.record.table("trials")), ["id", CALIBRATION])
    return {row["id"] for group in groups for row in group.to_pylist() if row[CALIBRATION]}


def is_name(dataset: Any) -> bool:
    return isinstance(dataset, str | os.PathLike)


def files_of(dataset: Any, origin: PathLike | None, needed_by: str = "") -> DatasetFiles | None:
    if origin is None and not is_name(dataset):
        if needed_by:
            raise InputError(
                "Rows from load_dataset do not record their unit or their time from the cue. Name "
                f'their dataset, as in {needed_by}(rows, origin="clean-mi/demo").'
            )
        return None
    return DatasetFiles.open(dataset if origin is None else origin)


def select(
    dataset: Any, split: str, config: str | None, files: DatasetFiles | None, microvolts: bool
) -> Selection:
    """Select the rows of a split. `files` is the result of `files_of`.

    A `config` of None means `default`, or the config from which the rows were already loaded.
    """
    import datasets

    if is_name(dataset):
        own = files if files and files.name == os.fspath(dataset) else DatasetFiles.open(dataset)
        config = "default" if config is None else config
        # `datasets` treats each path as a glob pattern.
        paths = [glob.escape(str(own.path(file).absolute())) for file in own.shards(config, split)]
        rows = datasets.Dataset.from_parquet(paths)
    else:
        rows = _loaded(dataset, split)
        if config not in (None, rows.config_name):
            raise InputError(
                f"The rows are loaded already, and not from the config '{config}'. Give that "
                "config to load_dataset, or give the dataset's name in place of its rows."
            )
        config = rows.config_name
    if files:
        _require_shape(rows, files)
    return Selection(rows, files, config, inverses_of(files, microvolts), not is_name(dataset))


def inverses_of(files: DatasetFiles | None, microvolts: bool) -> Inverses | None:
    if not microvolts:
        return None
    if not files:
        raise InputError(
            "Rows from load_dataset lack the matrices that `microvolts` needs. Name their "
            'dataset, as in origin="clean-mi/demo".'
        )
    return None if files.record.unit == "uV" else Inverses(files)


def _loaded(dataset: Any, split: str) -> Any:
    import datasets

    if isinstance(dataset, datasets.DatasetDict):
        first, *others = (dataset[name] for name in splits_named(split, dataset, "The dataset"))
        dataset = datasets.concatenate_datasets([first, *others]) if others else first
    if not isinstance(dataset, datasets.Dataset):
        raise InputError(
            f"The dataset is a {type(dataset).__name__}. Give a folder, a name on the Hub, or what "
            "load_dataset returns without `streaming`. To stream, give the name to to_loader, with "
            "streaming=True."
        )
    if lacking := [name for name in _NEEDED if name not in dataset.column_names]:
        raise InputError(
            f"The rows have no column {some(lacking)}. Load the config `default` or `unpruned`, "
            "and keep its columns."
        )
    if not len(dataset):
        raise InputError("The dataset has no rows. Loosen the filter that made it.")
    return dataset.with_format(None)


def _require_shape(rows: Any, files: DatasetFiles) -> None:
    first, record = rows.select_columns(["channels", "rate"])[0], files.record
    shape = getattr(rows.features["eeg"], "shape", ())
    found = (first["channels"], np.float32(first["rate"]), tuple(shape[1:]))
    if found != (record.channels, np.float32(record.rate), (record.samples,)):
        raise InputError(
            f"The rows differ from those of {files.name} in their channels, rate or length. "
            "Give the dataset that they were loaded from as `origin`."
        )
