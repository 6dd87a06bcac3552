"""The code that a result depends on."""

import hashlib
from collections.abc import Iterable
from functools import cache
from importlib.metadata import PackageNotFoundError, distribution

import mibuilder
from mibuilder.core.options import Named
from mibuilder.core.packaged import PACKAGE
from mibuilder.core.registry import PROVIDERS, Provider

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
    "python-picard",
)
CLEANING_CODE = ("core", "dsp", "sources", "steps", "pipeline", "store")


@cache
def package_versions() -> dict[str, str]:
    versions = {name: _version(name) for name in _NUMERICAL}
    return {"mibuilder": mibuilder.__version__} | {k: v for k, v in versions.items() if v}


def plug_ins(used: Iterable[Named]) -> list[Provider]:
    """Return the other packages that these sources and steps come from."""
    return sorted({PROVIDERS[type(item)] for item in used if type(item) in PROVIDERS})


def _version(name: str) -> str | None:
    try:
        metadata = distribution(name).read_text("METADATA") or ""
    except PackageNotFoundError:
        return None
    # Parsing all of the metadata, licences included, costs a tenth of an unchanged rebuild.
    return metadata.partition("\nVersion:")[2].partition("\n")[0].strip()


@cache
def fingerprint(packages: tuple[str, ...] = ("",)) -> str:
    """Hash the libraries' versions and our own code, which changes more often than its version."""
    digest = hashlib.sha256(repr(package_versions()).encode())
    for package in packages:
        for name in sorted(path.as_posix() for path in (PACKAGE / package).rglob("*.py")):
            digest.update((PACKAGE / name).read_bytes())
    return digest.hexdigest()
