"""Reading a MATLAB file, after checking each declared size against the file's.

SciPy and HDF5 allocate whatever size a damaged file states, and SciPy's parser trusts its types.
"""

import math
import mmap
import struct
import warnings
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mibuilder.core.errors import BrokenRecording
from mibuilder.formats.mne_raw import blaming_the_file
from mibuilder.formats.native import most_unpacked, require_at_most

_HEADER = 128
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = frozenset([1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18])
_CELL, _STRUCT, _OBJECT, _CHARACTERS, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_DEEPEST = 64
_MOST_ELEMENTS = 4_000_000
_MOST_WITHOUT_CONTENT = 2**16
_BYTE_ORDERS = {b"\0\1IM": "<", b"\1\0MI": ">"}  # by the end of a header of version 5 to 7
_ENOUGH_FOR_A_TAG = 1024  # compressed bytes


def read_variables(
    path: Path, names: Sequence[str] | None, unwanted: Sequence[str]
) -> dict[str, Any]:
    """Return these variables or else all, with each array of structs as a dictionary of lists."""
    from pymatreader import read_mat

    with path.open("rb") as file:
        head = file.read(_HEADER)
    if len(head) < _HEADER or head[126:] not in (b"IM", b"MI"):
        raise BrokenRecording("unreadable", "it does not begin as MATLAB's files do")
    order = "<" if head[126:] == b"IM" else ">"
    with blaming_the_file(path.parent), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of MATLAB objects in fields that are not used
        if struct.unpack(f"{order}H", head[124:126])[0] == 0x0200:
            _check_hdf5(path)
        else:
            with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as m:
                _check_variables(m, order)
        wanted = None if names is None else list(names)
        return dict(read_mat(path, variable_names=wanted, ignore_fields=list(unwanted)))


def decoded_bytes(path: Path) -> int | None:
    """Return the size of all variables once unpacked, if the file's tags say it.

    Return None for version 7.3, and for a damaged file, which is reported when it is read.
    """
    total, length = 0, path.stat().st_size
    with path.open("rb") as file:
        order = _BYTE_ORDERS.get(file.read(_HEADER)[124:])
        while order and len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(f"{order}II", tag)
            after = file.tell() + size
            if kind not in (_MATRIX, _COMPRESSED) or after > length:
                return None
            if kind == _COMPRESSED:
                try:
                    inner = zlib.decompressobj().decompress(file.read(_ENOUGH_FOR_A_TAG), 8)
                    _, size = struct.unpack(f"{order}II", inner)
                except (zlib.error, struct.error):
                    return None
            total += size
            file.seek(after)
    return total if 0 < total <= most_unpacked(length) else None


def require_whole(path: Path) -> None:
    """Refuse a file of version 5 to 7 that ends inside a variable, without decoding any."""
    held, at = path.stat().st_size, _HEADER
    with path.open("rb") as file:
        order = _BYTE_ORDERS.get(file.read(_HEADER)[124:])
        while order and at + 8 <= held:
            file.seek(at + 4)
            at += 8 + struct.unpack(f"{order}I", file.read(4))[0]
    if order and at > held:
        raise BrokenRecording(
            "truncated",
            f"{path.name} holds {held:,} bytes, but its variables take at least {at:,}. Replace "
            "it with a complete copy from its authors",
        )


def _check_variables(data: mmap.mmap, order: str) -> None:
    at, allowance = _HEADER, most_unpacked(len(data))
    while at + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        if at + 8 + size > len(data):
            raise BrokenRecording("truncated", "it ends inside one of its variables")
        if kind == _COMPRESSED:
            packed = data[at + 8 : at + 8 + size]
            _, claimed = struct.unpack(f"{order}II", zlib.decompressobj().decompress(packed, 8))
            if (allowance := allowance - claimed) < 0:
                raise _overpacked()
            unpacked = zlib.decompressobj().decompress(packed, 8 + claimed)
            _check_elements(unpacked, 0, len(unpacked), order, 0)
        else:
            _check_elements(data, at, at + 8 + size, order, 0)
        at += 8 + size


def _check_elements(
    data: bytes | mmap.mmap, at: int, end: int, order: str, depth: int
) -> list[tuple[int, int, int]]:
    """Return each element's type, first byte and size, having checked those inside it."""
    elements = []
    while at + 8 <= end:
        kind, size = struct.unpack_from(f"{order}II", data, at)
        if kind >> 16:  # a small element lies inside its own tag
            kind, first, size, after = kind & 0xFFFF, at + 4, kind >> 16, at + 8
        else:
            first, after = at + 8, at + 8 + size + -size % 8
        if first + size > min(end, after) or depth > _DEEPEST:
            raise _damaged()
        if kind == _MATRIX and size:
            _check_matrix(data, _check_elements(data, first, first + size, order, depth + 1), order)
        elif kind != _MATRIX and kind not in _PLAIN_TYPES:
            raise _damaged()
        elements.append((kind, first, size))
        require_at_most(len(elements), _MOST_ELEMENTS, "values in one of its structs")
        at = after
    return elements


def _check_matrix(data: bytes | mmap.mmap, parts: list[tuple[int, int, int]], order: str) -> None:
    if len(parts) < 3 or parts[0][2] != 8:
        raise _damaged()
    flags = struct.unpack_from(f"{order}I", data, parts[0][1])[0]
    kind, is_complex = flags & 0xFF, bool(flags & 0x800)
    if kind in (_FUNCTION, _OPAQUE):
        return
    _, first, size = parts[1]
    shape = struct.unpack_from(f"{order}{min(size // 4, 32)}i", data, first)
    claimed, content = math.prod(shape), parts[3:]
    nested = sum(part[0] == _MATRIX for part in content)
    if kind in (_CELL, _STRUCT, _OBJECT):
        # A struct without fields has a shape and nothing else.
        fits = claimed <= (nested or _MOST_WITHOUT_CONTENT * (kind != _CELL))
    elif kind == _SPARSE:
        fits = not nested and len(content) >= 3 + is_complex
    else:
        fits = not nested and len(content) > is_complex
        fits = fits and claimed <= (content[0][2] or _MOST_WITHOUT_CONTENT * (kind == _CHARACTERS))
    if not fits or len(shape) < 2 or min(shape) < 0 or (not claimed and max(shape) > 2**24):
        raise _damaged()


def _check_hdf5(path: Path) -> None:
    import h5py  # type: ignore[import-untyped]

    claimed = 0

    def add(_: str, item: Any) -> None:
        nonlocal claimed
        if isinstance(item, h5py.Dataset):
            if item.is_virtual or item.external:
                raise BrokenRecording("unreadable", "it refers to other files for its numbers")
            claimed += math.prod(item.shape or ()) * item.dtype.itemsize

    with h5py.File(path, "r") as file:
        file.visititems(add)
    if claimed > most_unpacked(path.stat().st_size):
        raise _overpacked()


def _damaged() -> BrokenRecording:
    return BrokenRecording("unreadable", "one of its variables claims more than it holds")


def _overpacked() -> BrokenRecording:
    return BrokenRecording("unreadable", "it claims over 100 times as many bytes as it has")
