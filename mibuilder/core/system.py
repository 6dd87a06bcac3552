"""What Windows and macOS do differently: links, open files, quoting, and Accelerate's threads."""

import logging
import os
import re
import shlex
import shutil
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

ONE_ACCELERATE_THREAD = {"VECLIB_MAXIMUM_THREADS": "1"}
"""Only a process that has not yet used Accelerate follows this."""

_ACCELERATE = "/System/Library/Frameworks/Accelerate.framework/Accelerate"
_BLAS_SINGLE_THREADED = 1
_LOG = logging.getLogger(__name__)
_IN_USE = (5, 32)  # ERROR_ACCESS_DENIED for a folder, ERROR_SHARING_VIOLATION for a file
_PAUSES = (0.05, 0.1, 0.2, 0.4, 0.8, 1.6)


def is_windows() -> bool:
    return sys.platform == "win32"


def may_be_in_use(error: OSError) -> bool:
    """Return whether Windows may have refused because a program has the file open."""
    return getattr(error, "winerror", None) in _IN_USE


def patiently(rename: Callable[[Path], object], target: Path) -> None:
    """Rename, and retry for a few seconds on Windows, where a virus scanner opens new files."""
    for pause in _PAUSES:
        try:
            rename(target)
        except PermissionError as error:
            if not may_be_in_use(error):
                raise
            time.sleep(pause)
        else:
            return
    rename(target)


def link_or_copy(real: Path, link: Path) -> None:
    """Make a file readable under a second name, which must not be written to.

    Windows allows symbolic links only in Developer Mode, and hard links only within one drive.
    """
    with suppress(OSError):  # a real fault fails the copy too
        link.symlink_to(real.absolute())
        return
    # Elsewhere, a hard link counts as a change of the real file. And to delete one that is
    # read-only, the real file would have to be made writable.
    if is_windows() and os.access(real, os.W_OK):
        with suppress(OSError):
            os.link(real.resolve(), link)
            return
    _warn_of_copies()
    shutil.copyfile(real, link)


@cache
def _warn_of_copies() -> None:
    _LOG.warning(
        "The recordings cannot be linked into a temporary folder, so they are copied, which is "
        "slow. On Windows, turn on Developer Mode to allow links."
    )


def shell_word(word: str | Path) -> str:
    """Return one word of a command as this system's shell takes it."""
    text = str(word)
    if not is_windows():
        return shlex.quote(text)
    # The Command Prompt takes single quotes for part of the name.
    return text if re.fullmatch(r"[\w.:/\\-]+", text) else f'"{text}"'


@contextmanager
def accelerate_on_one_thread() -> Iterator[None]:
    """Limit the linear algebra that this thread calls on macOS, which threadpoolctl cannot."""
    if (library := _accelerate()) is None:
        yield
        return
    before = library.BLASGetThreading()
    library.BLASSetThreading(_BLAS_SINGLE_THREADED)
    try:
        yield
    finally:
        library.BLASSetThreading(before)


@cache
def _accelerate() -> Any:
    """Return Apple's library, which NumPy uses on macOS, if it has the switch of macOS 15."""
    if sys.platform == "darwin":
        import ctypes

        if hasattr(library := ctypes.CDLL(_ACCELERATE), "BLASSetThreading"):
            return library
    return None
