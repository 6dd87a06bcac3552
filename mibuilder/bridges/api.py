"""`mibuilder.to_arrays`, `to_epochs`, `to_loader`, `to_braindecode` and `to_moabb`.

Each imports its library only when it is called.
"""

import warnings
from typing import Any

import numpy as np

from mibuilder.bridges.files import ALL, DatasetFiles
from mibuilder.bridges.selection import files_of, is_name, select
from mibuilder.core.arrays import Indices, Matrix
from mibuilder.core.errors import InputError, require_extra
from mibuilder.core.settings import PathLike
from mibuilder.store.leaks import leak_warning


def to_arrays(
    dataset: Any,
    split: str = "train",
    *,
    config: str | None = None,
    origin: PathLike | None = None,
    microvolts: bool = False,
    metadata: bool = False,
) -> tuple[Matrix, Indices | None, Any]:
    """Return `X, y, groups` for scikit-learn and pyRiemann.

    `X` is (rows, channels, samples) in float64 and in the dataset's own unit. `y` holds the class
    numbers, or is None for unlabelled windows. `groups` holds the subjects.

    Args:
        dataset: A folder that `build` wrote, `org/name` on the Hub, or what `load_dataset` gave.
        split: The split to read, or `all`. A single loaded `Dataset` is taken whole.
        config: `default` if not given. `unpruned` is the one to cross-validate on.
        origin: For loaded rows, the folder or Hub name that they came from.
        microvolts: Undo alignment.
        metadata: In place of `groups`, return a table with `subject`, `session`, `run` and more.
    """
    chosen = select(dataset, split, config, files_of(dataset, origin), microvolts)
    chosen.warn_of_leaks()
    labels = chosen.column("label") if "label" in chosen.rows.column_names else None
    groups = chosen.metadata() if metadata else chosen.column("subject").astype(str)
    return chosen.signals.take(chosen.everything(), np.float64), labels, groups


def to_epochs(
    dataset: Any,
    split: str = "train",
    *,
    config: str | None = None,
    origin: PathLike | None = None,
    microvolts: bool = False,
) -> Any:
    """Return MNE `Epochs`, with time zero at the cue and the other columns as `metadata`.

    Microvolts become volts. Aligned or standardised rows keep their numbers, and their channels
    are marked as having no unit. `info` states the rows' band and the mains frequency.

    Args:
        dataset: A folder that `build` wrote, `org/name` on the Hub, or what `load_dataset` gave.
        split: The split to read, or `all`. A single loaded `Dataset` is taken whole.
        config: `default` if not given. `unpruned` is the one to cross-validate on.
        origin: For loaded rows, which state neither unit nor start, their folder or Hub name.
        microvolts: Undo alignment, so that the `Epochs` are in volts.
    """
    from mibuilder.bridges.epochs import epochs_of, info_of

    chosen = select(dataset, split, config, files_of(dataset, origin, "to_epochs"), microvolts)
    chosen.warn_of_leaks()
    return epochs_of(chosen, chosen.metadata(), info_of(chosen))


def to_loader(
    dataset: Any,
    split: str = "train",
    *,
    batch_size: int = 64,
    config: str | None = None,
    origin: PathLike | None = None,
    microvolts: bool = False,
    metadata: bool = False,
    streaming: bool = False,
    **options: Any,
) -> Any:
    """Return a PyTorch `DataLoader` that reads from disk, so a dataset may exceed memory.

    A batch is a dict of `eeg`, `label` unless the rows are unlabelled, `subject` and `id`.

    Args:
        dataset: A folder that `build` wrote, `org/name` on the Hub, or what `load_dataset` gave.
        split: The split to read, or `all`. A single loaded `Dataset` is taken whole.
        batch_size: The rows in a batch.
        config: `default` if not given. `unpruned` is the one to cross-validate on.
        origin: For loaded rows, the folder or Hub name that they came from.
        microvolts: Undo alignment.
        metadata: Add `source`, `session`, `run`, `recording` and `onset` to each batch.
        streaming: Read the Parquet files as it goes, and keep no copy. Workers and the ranks of
            `torch.distributed` share the rows out, so that each is seen once.
        options: Passed on to `DataLoader`, such as `shuffle` and `num_workers`.
    """
    require_extra("models", "torch", needed_by="to_loader")
    from mibuilder.bridges.loader import loader_of
    from mibuilder.bridges.streaming import streaming_loader_of

    if streaming:
        if not is_name(dataset):
            raise InputError("`streaming` reads files. Give a folder or a name on the Hub.")
        files, config = DatasetFiles.open(dataset), config or "default"
        shards = files.shards(config, split)
        if split == ALL and (warning := leak_warning(files.record, config, files.name, False)):
            warnings.warn(warning, stacklevel=2)
        return streaming_loader_of(files, shards, batch_size, microvolts, metadata, options)
    chosen = select(dataset, split, config, files_of(dataset, origin), microvolts)
    if split == ALL:  # a loader of `train` alone is for training, which is what curation is for
        chosen.warn_of_leaks()
    return loader_of(chosen, batch_size, metadata, options)


def to_braindecode(
    dataset: Any,
    split: str = "train",
    *,
    config: str | None = None,
    origin: PathLike | None = None,
    microvolts: bool = False,
) -> Any:
    """Return a braindecode `BaseConcatDataset` of runs, which `EEGClassifier` fits from disk.

    Its description has `source`, `subject`, `session`, `run`, `recording` and `split`. Signals are
    in the dataset's own unit.

    Args:
        dataset: A folder that `build` wrote, `org/name` on the Hub, or what `load_dataset` gave.
        split: The split to read, or `all`. A single loaded `Dataset` is taken whole.
        config: `default` if not given. `unpruned` is the one to cross-validate on.
        origin: For loaded rows, which state neither unit nor start, their folder or Hub name.
        microvolts: Undo alignment.
    """
    require_extra("models", "torch", "braindecode", needed_by="to_braindecode")
    from mibuilder.bridges.braindecode_dataset import concat_dataset_of

    chosen = select(dataset, split, config, files_of(dataset, origin, "to_braindecode"), microvolts)
    chosen.warn_of_leaks()
    return concat_dataset_of(chosen)


def to_moabb(
    dataset: Any,
    split: str = ALL,
    *,
    config: str | None = None,
    origin: PathLike | None = None,
    microvolts: bool = False,
) -> Any:
    """Return a MOABB dataset, for its evaluations with a paradigm such as `LeftRightImagery`.

    The paradigm gets the rows as they are stored, neither filtered nor scaled again.

    Args:
        dataset: A folder that `build` wrote, `org/name` on the Hub, or what `load_dataset` gave.
        split: The split to read, or `all`. A single loaded `Dataset` is taken whole.
        config: If not given, `unpruned` where labels decided an exclusion, since MOABB makes its
            own folds, and otherwise `default`.
        origin: For loaded rows, which state neither unit nor start, their folder or Hub name.
        microvolts: Undo alignment.
    """
    from mibuilder.bridges.moabb_dataset import Mibuilder

    files = files_of(dataset, origin, "to_moabb")
    if config is None and is_name(dataset) and files and files.record.counts.excluded_by_labels:
        config = "unpruned"
    chosen = select(dataset, split, config, files, microvolts)
    chosen.warn_of_leaks()
    chosen.warn_of_calibration()
    return Mibuilder(chosen)
