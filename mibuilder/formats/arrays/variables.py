"""The named arrays in a NumPy or MATLAB file. No pickle is ever loaded."""

import math
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

from mibuilder.core.errors import BrokenRecording
from mibuilder.formats.arrays.codes import from_one_hot
from mibuilder.formats.matlab import read_variables
from mibuilder.formats.mne_raw import blaming_the_file
from mibuilder.formats.native import most_unpacked, require_at_most

Variables = dict[str, np.ndarray]
"""Numbers or text, without axes of length 1. A struct's field is named as in `data.trial`, and a
one-hot matrix is a vector of codes."""

_MOST_VARIABLES = 10_000
_PICKLED = (
    "it holds pickled Python objects, which are never loaded, since they can run code. Use "
    "`np.savez` to save arrays of numbers or text, with all trials the same length"
)


def load_variables(path: Path) -> tuple[Variables, list[str]]:
    """Return the variables, and the names of those that are pickles."""
    suffix = path.suffix.lower()
    with blaming_the_file(path.parent):
        if suffix == ".mat":
            found: Variables = {}
            for name, value in read_variables(path, None, ()).items():
                found.update(() if name.startswith("__") else _flattened(name, value))
                require_at_most(len(found), _MOST_VARIABLES, "variables")
            return found, []
        if suffix == ".npz":
            return _archive(path)
        with path.open("rb") as file:
            if _is_pickle(file, path.stat().st_size):
                raise BrokenRecording("unreadable", _PICKLED)
        return {"array": _plain(np.load(path, mmap_mode="r", allow_pickle=False))}, []


def _archive(path: Path) -> tuple[Variables, list[str]]:
    found, pickles = {}, []
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        require_at_most(len(members), _MOST_VARIABLES, "variables")
        if sum(member.file_size for member in members) > most_unpacked(path.stat().st_size):
            raise BrokenRecording("unreadable", "it claims over 100 times as many bytes as it has")
        for member in members:
            name = member.filename.removesuffix(".npy")
            with archive.open(member) as file:
                if _is_pickle(file, member.file_size):
                    pickles.append(name)
                    continue
                file.seek(0)
                found[name] = _plain(np.lib.format.read_array(file, allow_pickle=False))
    if pickles and not any(array.ndim > 1 for array in found.values()):
        raise BrokenRecording("unreadable", _PICKLED)
    return found, pickles


def _is_pickle(file: IO[bytes], size: int) -> bool:
    """Return whether the array is pickled. Fail if it declares more than `size` bytes."""
    if file.read(1) == b"\x80":
        return True
    file.seek(0)
    if np.lib.format.read_magic(file) == (1, 0):
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
    else:
        shape, _, dtype = np.lib.format.read_array_header_2_0(file)
    claimed = math.prod(shape) * max(1, dtype.itemsize)
    if not dtype.hasobject and claimed > size - file.tell():
        raise BrokenRecording(
            "truncated", f"its header claims {claimed:,} bytes of values, but it holds {size:,}"
        )
    return bool(dtype.hasobject)


def _plain(array: np.ndarray) -> np.ndarray:
    if array.dtype.kind == "S":
        array = np.char.decode(array, "utf-8", "replace")
    return from_one_hot(np.asarray(array).squeeze())


def _flattened(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    """Yield nested arrays by name. Cells of equal shape are stacked; others are numbered from 1."""
    if isinstance(value, Mapping):
        for field, inner in value.items():
            yield from _flattened(f"{name}.{field}", inner)
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype.hasobject):
        cells = list(np.atleast_1d(value) if isinstance(value, np.ndarray) else value)
        are_plain = all(isinstance(c, str | int | float | np.generic | np.ndarray) for c in cells)
        if are_plain and len({np.shape(cell) for cell in cells}) <= 1:
            if not (stacked := np.array(cells)).dtype.hasobject:
                yield name, _plain(stacked)
        else:
            require_at_most(len(cells), _MOST_VARIABLES, "variables")
            for number, cell in enumerate(cells, start=1):
                if np.size(cell) > 1 if isinstance(cell, np.ndarray) else isinstance(cell, Mapping):
                    yield from _flattened(f"{name}.{number}", cell)
    elif isinstance(value, str | int | float | np.generic | np.ndarray):
        yield name, _plain(np.asarray(value))
