"""Thrift's compact encoding, in which a Parquet file's footer and page index are written.

pyarrow reads a footer, but cannot change the byte offsets in it.
"""

from typing import Any, NamedTuple

Struct = dict[int, list[Any]]
"""The type and the value of each field, by its number."""
_TRUE, _FALSE, _BYTE, _I16, _I32, _I64, _DOUBLE, _BINARY, _LIST, _SET, _MAP, _STRUCT = range(1, 13)
_WIDTHS = {_TRUE: 1, _FALSE: 1, _BYTE: 1, _DOUBLE: 8}


class Items(NamedTuple):
    kind: int
    values: list[Any]
    """A struct among them may be given as bytes, already encoded."""


def decoded(data: bytes) -> Struct:
    return _read_struct(data, 0)[0]


def encoded(struct: Struct) -> bytes:
    _write(out := bytearray(), _STRUCT, struct)
    return bytes(out)


def _read_struct(data: bytes, at: int) -> tuple[Struct, int]:
    struct, number = {}, 0
    while header := data[at]:
        kind, at = header & 15, at + 1
        if header >> 4:
            number += header >> 4
        else:
            number, at = _read(data, at, _I16)
        # A boolean field has no value bytes: its type says true or false.
        value, at = (b"", at) if kind <= _FALSE else _read(data, at, kind)
        struct[number] = [kind, value]
    return struct, at + 1


def _read(data: bytes, at: int, kind: int) -> tuple[Any, int]:
    if _I16 <= kind <= _I64:
        folded, at = _read_size(data, at)
        return (folded >> 1) ^ -(folded & 1), at
    if kind == _STRUCT:
        return _read_struct(data, at)
    if kind in (_LIST, _SET):
        items, count = Items(data[at] & 15, []), data[at] >> 4
        count, at = _read_size(data, at + 1) if count == 15 else (count, at + 1)
        for _ in range(count):
            value, at = _read(data, at, items.kind)
            items.values.append(value)
        return items, at
    size, at = _read_size(data, at) if kind == _BINARY else (_WIDTHS[kind], at)
    return data[at : at + size], at + size


def _read_size(data: bytes, at: int) -> tuple[int, int]:
    size = shift = 0
    while (byte := data[at]) >= 128:
        size, shift, at = size | (byte - 128) << shift, shift + 7, at + 1
    return size | byte << shift, at + 1


def _write(out: bytearray, kind: int, value: Any) -> None:
    if _I16 <= kind <= _I64:
        _write_size(out, (value << 1) ^ (value >> 63))
    elif isinstance(value, bytes):
        if kind == _BINARY:
            _write_size(out, len(value))
        out += value
    elif kind == _STRUCT:
        last = 0
        for number, (own, content) in value.items():
            if 0 < number - last < 16:
                out.append((number - last) << 4 | own)
            else:
                out.append(own)
                _write(out, _I16, number)
            _write(out, own, content)
            last = number
        out.append(0)
    else:
        out.append(min(len(value.values), 15) << 4 | value.kind)
        if len(value.values) >= 15:
            _write_size(out, len(value.values))
        for item in value.values:
            _write(out, value.kind, item)


def _write_size(out: bytearray, size: int) -> None:
    while size >= 128:
        out.append(size & 127 | 128)
        size >>= 7
    out.append(size)
