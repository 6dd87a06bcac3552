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
    """Read a dataset into NumPy arrays, for scikit-learn and pyRiemann.

    Args:
        dataset: A folder that `build` wrote, a name on the Hugging Face Hub (`org/name` or
            `org/name@v1.0.0`), or what `datasets.load_dataset` returned.
        split: `train`, `validation`, `test` or `all`. It does not choose rows from a single
            loaded `Dataset`, which is used whole.
        config: `default` (used if none is given) has the trials that curation kept. `unpruned`
            also has those that it excluded, and is the one to cross-validate on.
        origin: The folder or Hub name that rows from `load_dataset` came from. `microvolts`
            needs it for such rows.
        microvolts: Undo the whitening of Euclidean alignment, to get microvolts again.
        metadata: Return a pandas `DataFrame` in place of `groups`, with each trial's `id`,
            `subject`, `session`, `run`, `onset` and other columns.

    Returns:
        A tuple `(X, y, groups)`. `X` has the shape (trials, channels, samples), in float64 and in
            the unit that the dataset's card states. `y` has each trial's class number, or is None
            for unlabelled windows. `groups` has each trial's subject.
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
    """Read a dataset into MNE `Epochs`.

    A dataset in microvolts is converted to volts, as MNE expects. Whitened or standardised signals
    keep their values, and their channels are marked as having no unit.

    Args:
        dataset: A folder that `build` wrote, a name on the Hugging Face Hub (`org/name` or
            `org/name@v1.0.0`), or what `datasets.load_dataset` returned.
        split: `train`, `validation`, `test` or `all`. It does not choose rows from a single
            loaded `Dataset`, which is used whole.
        config: `default` (used if none is given) has the trials that curation kept. `unpruned`
            also has those that it excluded, and is the one to cross-validate on.
        origin: The folder or Hub name that rows from `load_dataset` came from. It is required
            for such rows, which do not record their unit or their time from the cue.
        microvolts: Undo the whitening of Euclidean alignment, so that the `Epochs` are in volts.

    Returns:
        An `mne.EpochsArray` with time zero at the cue. Its `metadata` has each trial's subject,
            session, run and other columns, and its `info` has the pass band and mains frequency.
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
    """Make a PyTorch `DataLoader` for a dataset, which may be larger than memory.

    Without `streaming`, the dataset is first copied into the cache of `datasets` on disk, and any
    sampler can be used, such as a `DistributedSampler`.

    With `streaming`, no copy is kept and no sampler can be used. The rows are divided among the
    loader's workers and, once `torch.distributed` is initialised, among its ranks. So each row is
    seen once in an epoch, and one rank sees only its own share, also when it evaluates alone.
    Shuffling mixes 256 MB of rows at a time, taken from random places in the dataset.

    Args:
        dataset: A folder that `build` wrote, a name on the Hugging Face Hub (`org/name` or
            `org/name@v1.0.0`), or what `datasets.load_dataset` returned.
        split: `train`, `validation`, `test` or `all`. It does not choose rows from a single
            loaded `Dataset`, which is used whole.
        batch_size: The number of trials or windows in a batch.
        config: `default` (used if none is given) has the trials that curation kept. `unpruned`
            also has those that it excluded, and is the one to cross-validate on.
        origin: The folder or Hub name that rows from `load_dataset` came from. `microvolts`
            needs it for such rows.
        microvolts: Undo the whitening of Euclidean alignment, to get microvolts again.
        metadata: Add `source`, `session`, `run`, `recording` and `onset` to each batch.
        streaming: Read the dataset's files as they are needed. `dataset` must then be a folder or
            a name on the Hub.
        **options: Passed on to `DataLoader`, such as `shuffle`, `num_workers` and `drop_last`.

    Returns:
        A `DataLoader` whose batches are dicts. `eeg` is a float32 tensor of shape (trials,
            channels, samples). `label` is a tensor of class numbers, which unlabelled windows
            lack. `subject` and `id` are lists of strings.
    """
    require_extra("models", "torch", needed_by="to_loader")
    from mibuilder.bridges.loader import loader_of
    from mibuilder.bridges.streaming import streaming_loader_of

    if streaming:
        if not is_name(dataset):
            raise InputError("streaming=True needs a folder or a name on the Hub, not loaded rows.")
        files, config = DatasetFiles.open(dataset), config or "default"
        shards = files.shards(config, split)
        if split == ALL and (warning := leak_warning(files.record, config, files.name, False)):
            warnings.warn(warning, stacklevel=2)
        return streaming_loader_of(files, shards, batch_size, microvolts, metadata, options)
    chosen = select(dataset, split, config, files_of(dataset, origin), microvolts)
    if split == ALL:  # a loader of `train` alone is for training, where curation does no harm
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
    """Make a braindecode dataset, which `EEGClassifier` can fit without loading it into memory.

    Args:
        dataset: A folder that `build` wrote, a name on the Hugging Face Hub (`org/name` or
            `org/name@v1.0.0`), or what `datasets.load_dataset` returned.
        split: `train`, `validation`, `test` or `all`. It does not choose rows from a single
            loaded `Dataset`, which is used whole.
        config: `default` (used if none is given) has the trials that curation kept. `unpruned`
            also has those that it excluded, and is the one to cross-validate on.
        origin: The folder or Hub name that rows from `load_dataset` came from. It is required
            for such rows, which do not record their unit or their time from the cue.
        microvolts: Undo the whitening of Euclidean alignment, to get microvolts again.

    Returns:
        A `BaseConcatDataset` with one `WindowsDataset` for each run, in the unit that the
            dataset's card states. Its `split` method can divide it by `source`, `subject`,
            `session`, `run`, `recording` or `split`.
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
    """Make a MOABB dataset, for MOABB's evaluations with a paradigm such as `LeftRightImagery`.

    The paradigm gets the trials as they are stored. It does not filter or scale them again.

    Args:
        dataset: A folder that `build` wrote, a name on the Hugging Face Hub (`org/name` or
            `org/name@v1.0.0`), or what `datasets.load_dataset` returned.
        split: `train`, `validation`, `test` or `all`. It does not choose rows from a single
            loaded `Dataset`, which is used whole.
        config: `default` has the trials that curation kept, and `unpruned` also those that it
            excluded. MOABB cross-validates, so if none is given and curation used labels to
            exclude trials, `unpruned` is read. Otherwise `default` is.
        origin: The folder or Hub name that rows from `load_dataset` came from. It is required
            for such rows, which do not record their unit or their time from the cue.
        microvolts: Undo the whitening of Euclidean alignment, to get microvolts again.

    Returns:
        A MOABB `BaseDataset`, to put in an evaluation's `datasets`.
    """
    from mibuilder.bridges.moabb_dataset import Mibuilder

    files = files_of(dataset, origin, "to_moabb")
    if config is None and is_name(dataset) and files and files.record.counts.excluded_by_labels:
        config = "unpruned"
    chosen = select(dataset, split, config, files, microvolts)
    chosen.warn_of_leaks()
    chosen.warn_of_calibration()
    return Mibuilder(chosen)
