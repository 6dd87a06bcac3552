"""Some of Windows' rules for files, simulated on Linux. It is no substitute for running there."""

import builtins
import errno
import io
import os
import re
import sys
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import pytest

from mibuilder.core import system
from mibuilder.store import folder

_ON_WINDOWS = SimpleNamespace(platform="win32")
_FORBIDDEN = re.compile(r'[<>:"|?*\\\0-\x1f]|[. ]$|^(con|prn|aux|nul|com\d|lpt\d)(\.|$)', re.I)


def symlink(link, target):
    """Make a symbolic link for a test, or skip the test where the system does not allow it."""
    try:
        link.symlink_to(target)
    except OSError:
        if sys.platform != "win32":
            raise
        pytest.skip("Windows allows symbolic links only in Developer Mode")


def is_forbidden(path):
    return any(_FORBIDDEN.search(part) for part in str(path).split("/") if part.strip("."))


def refusal(path, winerror):
    error = PermissionError(errno.EACCES, "Access is denied", os.fspath(path))
    error.winerror = winerror
    return error


@contextmanager
def without_links(hard_too=False):
    with ExitStack() as stack:
        stack.enter_context(mock.patch("os.symlink", side_effect=refusal("link", 1314)))
        stack.enter_context(mock.patch.object(system, "sys", _ON_WINDOWS))
        if hard_too:
            stack.enter_context(mock.patch("os.link", side_effect=OSError(errno.EXDEV, "drive")))
        yield


def _in_use():
    """Return the files that this process has open or mapped."""
    found = set()
    for descriptor in os.listdir("/proc/self/fd"):  # noqa: PTH208
        with suppress(FileNotFoundError):
            found.add(os.readlink(f"/proc/self/fd/{descriptor}"))  # noqa: PTH115
    maps = Path("/proc/self/maps").read_bytes().decode()
    return found | set(re.findall(r" (/.*)$", maps, re.M))


@contextmanager
def as_on_windows():
    """No symbolic links, no renaming or deleting of open files, CRLF, cp1252, and fewer names."""
    if sys.platform != "linux":
        pytest.skip("the simulation reads /proc")
    rename, replace, unlink, open_ = os.rename, os.replace, os.unlink, io.open

    def require_closed(path):
        real = os.path.realpath(path)
        if any(name == real or name.startswith(f"{real}/") for name in _in_use()):
            raise refusal(path, 32)

    def require_allowed(path):
        if not isinstance(path, int) and is_forbidden(os.fsdecode(path)):
            error = OSError(errno.EINVAL, "Invalid argument", path)
            error.winerror = 123
            raise error

    def checking(function):
        def checked(path, *arguments, **options):
            require_allowed(path)
            return function(path, *arguments, **options)

        return checked

    def renaming(source, target):
        if os.path.lexists(target):
            raise FileExistsError(errno.EEXIST, "File exists", os.fspath(target))
        replacing(source, target, rename)

    def replacing(source, target, move=replace):
        require_allowed(target)
        require_closed(source)
        require_closed(target)
        move(source, target)

    def unlinking(path, *, dir_fd=None):
        require_closed(path if dir_fd is None else f"/proc/self/fd/{dir_fd}/{path}")
        unlink(path, dir_fd=dir_fd)

    def opening(file, mode="r", buffering=-1, encoding=None, errors=None, newline=None, *a, **k):
        require_allowed(file)
        writes = set(mode) & set("wax+")
        if "b" not in mode:
            encoding = "cp1252" if encoding in (None, "locale") else encoding
            newline = "\r\n" if writes and newline is None else newline
        return open_(file, mode, buffering, encoding, errors, newline, *a, **k)

    with (
        without_links(),
        mock.patch.multiple(os, rename=renaming, replace=replacing, unlink=checking(unlinking)),
        mock.patch.multiple(os, mkdir=checking(os.mkdir), stat=checking(os.stat)),
        mock.patch.object(os, "remove", unlinking),
        mock.patch.object(io, "open", opening),
        mock.patch.object(builtins, "open", opening),
        mock.patch.object(system, "_PAUSES", (0, 0)),
        mock.patch.object(folder, "sys", _ON_WINDOWS),
    ):
        yield
