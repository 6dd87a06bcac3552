"""Temporary folders. If a process is killed, the next one removes the folders that it left."""

import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mibuilder.core.errors import InputError
from mibuilder.core.system import is_windows

_LOCK = "in-use.lock"
_ATTEMPTS = 20


@contextmanager
def scratch_folder(parent: Path, prefix: str) -> Iterator[Path]:
    """Yield a new folder in `parent`, locked while it is in use and removed afterwards."""
    from filelock import FileLock, Timeout

    parent.mkdir(parents=True, exist_ok=True)
    clear_abandoned(parent, prefix)
    for _ in range(_ATTEMPTS):
        folder = parent / f"{prefix}{os.urandom(6).hex()}"
        # Until the lock is taken, another process can mistake the folder for an abandoned one.
        try:
            lock = FileLock(folder / _LOCK).acquire(timeout=0)  # makes the folder too
        except (Timeout, FileNotFoundError, FileExistsError):
            continue
        with _removing_lock_after(folder), lock:
            if not (folder / _LOCK).exists():
                continue
            try:
                yield folder
            finally:
                _remove(folder)
        return
    raise OSError(f"cannot create a temporary folder in {parent}")


def clear_abandoned(parent: Path, prefix: str) -> None:
    """Remove the scratch folders that no running process has locked."""
    folders = [path for path in parent.iterdir() if is_scratch(path, prefix)]
    if not folders:
        return
    from filelock import FileLock, Timeout

    for folder in folders:
        if not (folder / _LOCK).is_file():
            with suppress(OSError):  # it stays unless it is empty
                folder.rmdir()
            continue
        try:
            with _removing_lock_after(folder), FileLock(folder / _LOCK, timeout=0):
                _remove(folder)
        except (Timeout, FileNotFoundError, FileExistsError, PermissionError):
            continue  # in use, just cleared by another process, or another user's


@contextmanager
def _removing_lock_after(folder: Path) -> Iterator[None]:
    """Finish what `_remove` began: Windows cannot delete a lock file while it is held."""
    try:
        yield
    finally:
        if is_windows():
            with suppress(OSError):  # another process holds the lock, or has removed the folder
                if all(path.name == _LOCK for path in folder.iterdir()):
                    shutil.rmtree(folder)


def _remove(folder: Path) -> None:
    """Remove a scratch folder. The lock file goes last, since it marks any remains as ours."""
    with suppress(OSError):  # what cannot be removed now is tried again by the next process
        for path in [path for path in folder.iterdir() if path.name != _LOCK]:
            shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink()
        shutil.rmtree(folder)


def is_scratch(path: Path, prefix: str) -> bool:
    """Return whether `scratch_folder` chose this name. A user's `build-2024` must not match."""
    return bool(re.fullmatch(f"{re.escape(prefix)}[0-9a-f]{{12}}", path.name))


def abandoned(folder: Path) -> bool:
    """Return whether a scratch folder was left by a process that has ended."""
    return (folder / _LOCK).is_file() and not in_use(folder)


def in_use(folder: Path) -> bool:
    from filelock import FileLock, Timeout

    if not (folder / _LOCK).is_file():
        return False
    try:
        with FileLock(folder / _LOCK, timeout=0):
            return False
    except (Timeout, PermissionError):
        return True  # another user's lock cannot be tested
    except FileNotFoundError:
        return False


def require_writable(folder: Path, remedy: str) -> None:
    """Raise InputError unless the folder is writable or can be created."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise InputError(f"{existing} is a file, so nothing can be written inside it. {remedy}.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"{existing} cannot be written to. {remedy}.")
