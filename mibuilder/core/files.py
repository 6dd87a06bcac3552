"""Paths that users type, checksums, and the data files installed with mibuilder or with MNE."""

import hashlib
import importlib.util
import json
import os
from pathlib import Path

PACKAGE = Path(__file__).resolve().parent.parent


def expanded(path: str | os.PathLike[str]) -> Path:
    """Return a path that a user gave, with a leading `~` replaced by the home folder."""
    # Path.expanduser raises for a name that merely begins with a tilde.
    return Path(os.path.expanduser(path))  # noqa: PTH111


def sha256_of_file(path: Path) -> str:
    with path.open("rb", buffering=0) as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def sha256_of_json(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def shipped(folder: str) -> Path:
    """Return the folder `recipes` or `dataset_cards`, in an installed wheel or in a checkout."""
    installed = PACKAGE / "_shipped" / folder
    return installed if installed.is_dir() else PACKAGE.parent / folder


def mne_file(relative: str) -> Path:
    """Return the path of one of MNE's data files without importing MNE, which is slow."""
    spec = importlib.util.find_spec("mne")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("No module named 'mne'", name="mne")
    return Path(spec.origin).parent / relative
