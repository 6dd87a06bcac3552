"""Open files under ROOT without following symbolic links, and detect when a file changes."""

import os
import re
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

_NO_FILE_NAME = re.compile(r"[\x00\ud800-\udfff]")


class Unservable(Exception):
    """A file cannot be served. The message completes a sentence that starts with its name."""


class Missing(Unservable):
    pass


class Stamp(NamedTuple):
    """A file's metadata. Any write to the file, or its replacement, changes the stamp."""

    inode: int
    size: int
    modified: int
    changed: int


def stamp_of(descriptor: int) -> Stamp:
    return _stamp(os.fstat(descriptor))


def _stamp(status: os.stat_result) -> Stamp:
    return Stamp(status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


def is_plain(path: str) -> bool:
    """Return whether a relative path has no `..`, hidden or empty parts."""
    parts = path.split("/")
    return not _NO_FILE_NAME.search(path) and all(part and part[0] != "." for part in parts)


@contextmanager
def opened(root: Path, path: str) -> Iterator[int]:
    """Yield the descriptor of a regular file below `root`."""
    # Without O_NONBLOCK, opening a named pipe would wait for a writer.
    with _descending(root, path, os.O_NONBLOCK) as descriptor:
        if not stat.S_ISREG(os.fstat(descriptor).st_mode):
            raise Unservable("is not a regular file")
        yield descriptor


@contextmanager
def _descending(root: Path, path: str, last_flags: int) -> Iterator[int]:
    """Open each part relative to its parent, so no link can be swapped in after a check."""
    if not is_plain(path):
        raise Unservable("is hidden or is outside the folder")
    parts = path.split("/")
    descriptor = _open(str(root), os.O_DIRECTORY, None)
    try:
        for depth, part in enumerate(parts, 1):
            flags = last_flags if depth == len(parts) else os.O_DIRECTORY
            parent, descriptor = descriptor, _open(part, flags | os.O_NOFOLLOW, descriptor)
            os.close(parent)
        yield descriptor
    finally:
        os.close(descriptor)


def _open(name: str, flags: int, parent: int | None) -> int:
    try:
        return os.open(name, os.O_RDONLY | flags, dir_fd=parent)
    except OSError as error:
        if parent is not None and _is_link(name, parent):
            raise Unservable("is behind a symbolic link, and links are not followed") from error
        if isinstance(error, FileNotFoundError | NotADirectoryError):
            raise Missing("is missing") from error
        raise Unservable(f"cannot be read ({error.strerror})") from error


def _is_link(name: str, parent: int) -> bool:
    try:
        return stat.S_ISLNK(os.lstat(name, dir_fd=parent).st_mode)
    except OSError:
        return False


def stamp_at(root: Path, path: str) -> Stamp:
    with opened(root, path) as descriptor:
        return stamp_of(descriptor)


def regular_files(root: Path, folder: str) -> dict[str, Stamp]:
    """Quickly return the stamps of a folder's regular files. `stamp_at` explains a missing one."""
    try:
        with _descending(root, folder, os.O_DIRECTORY) as descriptor, os.scandir(descriptor) as all:
            files = (entry for entry in all if entry.is_file(follow_symlinks=False))
            return {file.name: _stamp(file.stat(follow_symlinks=False)) for file in files}
    except (Unservable, OSError):
        return {}


def read_whole(descriptor: int) -> bytes:
    with os.fdopen(descriptor, "rb", closefd=False) as file:
        file.seek(0)
        return file.read()


def read_at(descriptor: int, count: int, offset: int) -> bytes:
    try:
        return os.pread(descriptor, count, offset)
    except OSError as error:
        raise Unservable(f"cannot be read ({error.strerror})") from error
