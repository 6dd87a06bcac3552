"""Decoding the text, numbers and ranges in file headers, and 24-bit samples."""

import math
from functools import lru_cache

import numpy as np

from mibuilder.core.arrays import Matrix
from mibuilder.core.errors import BrokenRecording
from mibuilder.formats.native import LARGEST_VALUE


@lru_cache(maxsize=1024)  # most fields recur, in every channel and every file
def field_text(field: bytes) -> str:
    """Decode a field. Programs written in C leave anything at all after a NUL."""
    field = field.lstrip(b" \0").partition(b"\0")[0]
    try:
        return field.decode("utf-8").strip(" ")
    except UnicodeDecodeError:
        return field.decode("latin-1").strip(" ")


def number_or_nan(text: str) -> float:
    """Read a number with either decimal mark."""
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.nan


@lru_cache(maxsize=1024)
def field_number(field: bytes, name: str, minimum: float = -math.inf) -> float:
    text = field_text(field)
    value = number_or_nan(text)
    if not math.isfinite(value) or value < minimum:
        raise BrokenRecording("unreadable", f"its header gives {text!r} as the {name}")
    return value


def field_count(field: bytes, name: str, minimum: int) -> int:
    value = field_number(field, name, minimum)
    if not value.is_integer():
        raise BrokenRecording("unreadable", f"its header gives {value:g} as the {name}")
    return int(value)


def int24(data: bytes) -> np.ndarray:
    """Decode little-endian 24-bit integers."""
    # Each is read with the byte before it, which the shift removes.
    overlapping = np.ndarray((len(data) // 3,), "<i4", b"\0" + data, strides=(3,))
    return np.asarray(overlapping >> 8)


def scaling(ranges: Matrix) -> tuple[Matrix, Matrix]:
    """Return each channel's gain and shift from its physical and digital minimum and maximum.

    An inverted range inverts the signal, as the formats intend. An empty one leaves it flat.
    """
    low, high, digital_low, digital_high = ranges.T
    with np.errstate(all="ignore"):
        gain = np.where(digital_high == digital_low, 0, (high - low) / (digital_high - digital_low))
        shift = np.where(gain == 0, 0, low - digital_low * gain)
    # Floating-point samples are often given their type's whole range, which overflows here.
    same = (low == digital_low) & (high == digital_high) & (low != high)
    gain, shift = np.where(same, 1, gain), np.where(same, 0, shift)
    if not (np.abs([gain, shift]) < LARGEST_VALUE / 2**24).all():
        raise BrokenRecording("unreadable", "its header gives a range that no amplifier has")
    return gain, shift


def require_scale(gain: Matrix) -> None:
    """Name the cause when every channel would be flat because its range is empty."""
    if len(gain) > 1 and not gain.any():
        raise BrokenRecording(
            "unreadable", "its header gives each channel a minimum that equals its maximum"
        )
