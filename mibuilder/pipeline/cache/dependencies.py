"""Finding the code and libraries that a unit's cleaning depends on, by following imports.

Their hash is part of the unit's cache key. Imports inside functions count too, unless one of the
tables below says that the unit cannot reach them.
"""

import hashlib
import re
import sys
from collections.abc import Iterable, Sequence
from functools import cache
from importlib.metadata import packages_distributions
from pathlib import Path
from typing import NamedTuple

from mibuilder.core.files import PACKAGE, sha256_of_json
from mibuilder.core.registry import PLUG_IN_FILES, PROVIDERS
from mibuilder.core.settings import Named
from mibuilder.formats.readers import ARRAY_SUFFIXES, RECORDING_SUFFIXES
from mibuilder.pipeline.cache.environment import version_of
from mibuilder.sources.base import SOURCES
from mibuilder.steps.base import STEPS

_IMPORT = re.compile(r"\n[ \t]*(?:from ([\w.]+) )?import (\([^)]*\)|[\w., ]+)")
_NEVER_CLEANS = re.compile(
    r"mibuilder(\.(curation|replay|recipe\.(yaml|splits)|store\.record"
    r"|sources\.download\.transfer)\b|$)"
    r"|(filelock|joblib|pooch|pydantic|pydantic_core|requests|threadpoolctl|urllib3)\b"
)
_READERS = {
    "mibuilder.formats.gdf": (".gdf",),
    "mibuilder.formats.brainvision": (".vhdr", ".ahdr"),
    "mibuilder.formats.eeglab": (".set",),
    "mibuilder.formats.fif": (".fif", ".fif.gz"),
    "mibuilder.formats.xdf.recording": (".xdf", ".xdfz", ".xdf.gz"),
    "mibuilder.formats.csv.recording": (".csv", ".tsv", ".txt"),
    "mibuilder.formats.arrays.rows": (".csv", ".tsv", ".txt"),
    "mibuilder.formats.arrays.recording": (".npy", ".npz", ".mat"),
    "mibuilder.formats.bci2000": (".dat",),
}
_MNE_READERS = ("antio", "curryreader", "defusedxml", "mffpy", "neo", "pandas", "pymef")
_REFERENCE_ONLY = {
    "mibuilder.steps.align": "pyriemann",
    "mibuilder.steps.detrend": "meegkit",
    "mibuilder.steps.zapline": "meegkit",
    "mibuilder.steps.shared.prep": "pyprep",
}
_BUILT_ON = {
    "meegkit": ("pandas", "pymanopt", "pyriemann", "statsmodels"),
    "mne": ("scipy",),
    "mne_icalabel": ("onnxruntime",),
    "moabb": ("mne_bids", "pandas", "pymatreader", "sklearn"),
    "numba": ("llvmlite",),
    "pymatreader": ("h5py",),
    "pyriemann": ("sklearn",),
}


class Code(NamedTuple):
    """The modules that clean a unit, and a hash of them and of everything that they import."""

    modules: Sequence[str]
    engine: str
    plug_ins: Sequence[str]
    sha256: str

    def is_installed(self) -> bool:
        """Return whether the installed code has the same hash. This loads the named plug-ins."""
        kinds = {registry.get(name) for name in self.plug_ins for registry in (SOURCES, STEPS)}
        found = [kind for kind in kinds if kind in PROVIDERS]
        return _code(self.modules, self.engine, found).sha256 == self.sha256


def code_of(used: Sequence[Named], main_files: Iterable[str], paths: Iterable[Path]) -> Code:
    """Return the code that cleans these files. `used` is the source, followed by its steps."""
    modules = {"mibuilder.pipeline.worker.job"}
    for item in used:
        modules |= _own_modules(type(item))
    for name in (path.name.lower() for path in paths):
        modules.update(reader for reader, ends in _READERS.items() if name.endswith(ends))
    if not all(
        name.lower().endswith((*RECORDING_SUFFIXES, *ARRAY_SUFFIXES)) for name in main_files
    ):
        modules.update(_MNE_READERS)
    return _code(modules, used[0].engine, [type(item) for item in used if type(item) in PROVIDERS])


@cache
def _own_modules(kind: type) -> set[str]:
    return {base.__module__ for base in kind.__mro__ if base.__module__.startswith("mibuilder.")}


def _code(modules: Iterable[str], engine: str, plug_ins: Sequence[type[Named]]) -> Code:
    starts = tuple(sorted({*modules, *(name for kind in plug_ins for name in _imported_by(kind))}))
    providers = sorted({PROVIDERS[kind] for kind in plug_ins})
    sha = sha256_of_json([_hash(starts, engine), providers])
    return Code(sorted(modules), engine, sorted({kind.name for kind in plug_ins}), sha)


@cache
def _hash(starts: tuple[str, ...], engine: str) -> str:
    return sha256_of_json([sys.version_info[:2], engine, reachable(starts, engine)])


def reachable(starts: Iterable[str], engine: str) -> dict[str, str | None]:
    """Follow imports from `starts`. Return our modules' hashes and the libraries' versions."""
    found: dict[str, str | None] = {}
    waiting = {*starts}
    while waiting:
        name = waiting.pop()
        if name in found or name in sys.stdlib_module_names or _NEVER_CLEANS.match(name):
            continue
        if name.startswith("mibuilder."):
            if module := _read(name):
                found[name] = module[0]
                waiting.update(other for other in module[1] if _follows(name, other, engine))
            waiting.add(name.rpartition(".")[0])
        else:
            found[name] = version_of("scikit-learn" if name == "sklearn" else name)
            waiting.update(_BUILT_ON.get(name, ()))
    return found


def _follows(module: str, imported: str, engine: str) -> bool:
    if module == "mibuilder.formats.readers":
        return not imported.startswith(tuple(_READERS))
    if module.startswith("mibuilder.pipeline.") and imported.startswith("mibuilder.steps."):
        return imported.startswith("mibuilder.steps.base")  # only needed for isinstance checks
    return engine == "reference" or _REFERENCE_ONLY.get(module) != imported


@cache
def _read(module: str) -> tuple[str, set[str]] | None:
    """Return a module's hash and imports, or None if the name is not a module."""
    stem = "/".join([str(PACKAGE), *module.split(".")[1:]])
    if module.rpartition(".")[2].islower():  # case-insensitive file systems find align.py for Align
        for file in (Path(f"{stem}.py"), Path(f"{stem}/__init__.py")):
            if file.is_file():
                content = file.read_bytes()
                return hashlib.sha256(content).hexdigest(), _imports(content)
    return None


def _imports(content: bytes) -> set[str]:
    """Find imports with a regular expression, since `ast` would slow down every rebuild."""
    found = set()
    for package, names in _IMPORT.findall("\n" + content.decode("latin-1")):
        if package and not (package.startswith("mibuilder") and _is_folder(package)):
            found.add(package)
        else:
            listed = re.findall(r"[\w.]+", re.sub(r"\sas\s+\w+", "", names))
            found.update(f"{package}.{name}".lstrip(".") for name in listed)
    return {name if name.startswith("mibuilder.") else name.partition(".")[0] for name in found}


def _is_folder(module: str) -> bool:
    return PACKAGE.joinpath(*module.split(".")[1:]).is_dir()


@cache
def _imported_by(plug_in: type[Named]) -> set[str]:
    """Return what a plug-in's packages import, plus all readers, since it may open any format."""
    names = {"mibuilder.extend", *_READERS, *_MNE_READERS}
    for file in PLUG_IN_FILES[PROVIDERS[plug_in]]:
        names |= _imports(file.read_bytes()) - {"", plug_in.__module__.partition(".")[0]}
    known = {*sys.stdlib_module_names, *_MNE_READERS, "mibuilder"}
    # A library's distribution name may differ from its import name.
    if renamed := [n for n in names if n.partition(".")[0] not in known and not version_of(n)]:
        installed = packages_distributions()
        names.update(library for name in renamed for library in installed.get(name, ()))
    return names
