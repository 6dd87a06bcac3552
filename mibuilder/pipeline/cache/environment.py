"""Identifying the installation: mibuilder's code, its libraries and its plug-ins."""

import hashlib
import os
import platform
from collections.abc import Iterable, Mapping
from functools import cache
from importlib.metadata import PackageNotFoundError, distribution
from pathlib import Path

import mibuilder
from mibuilder.core.files import PACKAGE, sha256_of_json
from mibuilder.core.registry import PROVIDERS, Provider
from mibuilder.core.settings import Named

_NUMERICAL = (
    "numpy",
    "scipy",
    "pyarrow",
    "mne",
    "pyriemann",
    "scikit-learn",
    "moabb",
    "meegkit",
    "mne-icalabel",
    "numba",
    "onnxruntime",
    "pyprep",
)
_CODE = "code"
_CODE_FILES = (".py", ".j2", ".css", ".js")


@cache
def package_versions() -> dict[str, str]:
    versions = {name: version_of(name) for name in _NUMERICAL}
    return {"mibuilder": mibuilder.__version__} | {k: v for k, v in versions.items() if v}


@cache
def identity() -> dict[str, str]:
    """Return the versions and code hash that another machine needs to produce identical files."""
    readers = ("pandas", "pymatreader", "h5py", "pyxdf", "mne-bids")
    others = (*readers, "pydantic", "llvmlite", "dask", "distributed")
    versions = package_versions() | {name: v for name in others if (v := version_of(name))}
    return {"Python": platform.python_version(), **versions, _CODE: fingerprint()}


def differences(theirs: Mapping[str, str]) -> str:
    """Describe how another machine's `identity()` differs from this machine's."""
    ours = identity()
    versions = [
        f"{name} is {theirs.get(name, 'missing')} there and {ours.get(name, 'missing')} here"
        for name in sorted({*ours, *theirs} - {_CODE})
        if ours.get(name) != theirs.get(name)
    ]
    if versions:
        return f"its versions differ: {'; '.join(versions)}"
    return "its mibuilder has the same version number but other code"


def plug_ins(used: Iterable[Named]) -> list[Provider]:
    """Return the plug-in packages that provide any of these sources and steps."""
    return sorted({PROVIDERS[type(item)] for item in used if type(item) in PROVIDERS})


@cache
def version_of(name: str) -> str | None:
    try:
        metadata = distribution(name).read_text("METADATA") or ""
    except PackageNotFoundError:
        return None
    # Only one line is extracted: parsing all the metadata, licence texts included, is slow.
    return metadata.partition("\nVersion:")[2].partition("\n")[0].strip()


@cache
def fingerprint() -> str:
    """Hash the library versions and all our code, which can change without a new version."""
    hashes = []
    for folder, below, names in os.walk(PACKAGE):
        below[:] = sorted(name for name in below if name != "__pycache__")
        for name in sorted(name for name in names if name.endswith(_CODE_FILES)):
            hashes.append(hashlib.sha256(Path(folder, name).read_bytes()).hexdigest())
    return sha256_of_json([package_versions(), hashes])
