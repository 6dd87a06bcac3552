"""Reading a built folder as users do, with `datasets` alone."""

import numpy as np


def load(folder, config="default"):
    """Return all splits of a config as one dataset."""
    import datasets

    splits = datasets.load_dataset(str(folder), config)
    return datasets.concatenate_datasets(list(splits.values()))


def columns(folder, config="default"):
    """Return each column of a signal config as a NumPy array, with `onset` in float64."""
    rows = load(folder, config)
    return rows.with_format("numpy")[:] | {"onset": np.array(rows["onset"])}


def rows(folder, config, **equal):
    """Return the rows of `trials` or `manifest` that have the given values."""
    found = load(folder, config).to_list()
    return [row for row in found if all(row[key] == value for key, value in equal.items())]
