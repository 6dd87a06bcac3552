"""Tuning the C library's memory allocator, in processes that mibuilder itself has started."""

import ctypes
import sys

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # the numbers of these settings in glibc's malloc.h


def keep_freed_memory() -> None:
    """Reuse freed arrays. By default glibc returns each to the kernel, which is slow to undo."""
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "mallopt"):
        libc.mallopt(_MMAP_THRESHOLD, 32 * 2**20)
        libc.mallopt(_TRIM_THRESHOLD, 128 * 2**20)
