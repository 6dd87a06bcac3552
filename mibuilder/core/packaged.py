"""Data files that are installed with mibuilder or with MNE."""

import importlib.util
from pathlib import Path

PACKAGE = Path(__file__).resolve().parent.parent


def shipped(folder: str) -> Path:
    """Return `recipes` or `dataset_cards`: inside an installed wheel, or beside a checkout."""
    installed = PACKAGE / "_shipped" / folder
    return installed if installed.is_dir() else PACKAGE.parent / folder


def mne_file(relative: str) -> Path:
    """Return one of MNE's data files without importing MNE, which takes as long as a build."""
    spec = importlib.util.find_spec("mne")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("No module named 'mne'", name="mne")
    return Path(spec.origin).parent / relative
