"""Replacing a dataset folder atomically, without overwriting files that we did not write."""

import errno
import logging
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from mibuilder.core.errors import InputError, some
from mibuilder.core.files import sha256_of_file
from mibuilder.core.scratch import clear_abandoned, require_writable, scratch_folder
from mibuilder.core.system import patiently
from mibuilder.store.record import RECORD, BuildRecord, read_record

T = TypeVar("T")
Hasher = Callable[[Path], str]
_LOG = logging.getLogger(__name__)
_LEFT_BY_FILE_BROWSERS = (".DS_Store", "Thumbs.db", "desktop.ini")
_NO_EXCHANGE = (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EPERM)


def dataset_files(folder: Path) -> set[str]:
    """Return the files that a build wrote into a folder, or nothing if it is not a dataset."""
    if not (folder / RECORD).is_file():
        return set()
    return {RECORD, *read_record(folder, require_seal=False).outputs}


def require_replaceable(out: Path, ours: Callable[[Path], set[str]] = dataset_files) -> None:
    """Refuse a folder that holds anything that mibuilder did not write."""
    remedy = "Choose another folder with --out"
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file. {remedy}.")
    real = out.resolve()
    if Path.cwd().resolve().is_relative_to(real) or os.path.ismount(real):
        raise InputError(
            f"{out} contains the working directory or is a mount point, so mibuilder cannot "
            f"replace it. {remedy}, such as one inside it."
        )
    require_writable(real.parent, remedy)
    if foreign := _unswapped(out, lambda: files_in(out) - ours(out)):
        raise InputError(
            f"{out} holds files that mibuilder did not write: {some(sorted(foreign), 3)}. "
            f"{remedy}, or move them away."
        )


def _unswapped(out: Path, read: Callable[[], T]) -> T:
    """Call `read`, and call it again if another build replaced the folder in the meantime."""
    while True:
        before = _identity(out)
        try:
            result = read()
        except (FileNotFoundError, InputError):
            if _identity(out) == before:
                raise
        else:
            if _identity(out) == before:
                return result


def _identity(folder: Path) -> tuple[int, int] | None:
    try:
        stat = (folder / RECORD).stat()
    except FileNotFoundError:
        return None
    return stat.st_ino, stat.st_mtime_ns


def files_in(folder: Path) -> set[str]:
    """Return the relative path of every file and link below a folder."""
    found = set()
    for parent, folders, files in os.walk(folder):
        links = [name for name in folders if Path(parent, name).is_symlink()]
        for name in [*files, *links]:
            # On a disk of another system, macOS keeps the attributes of `x` in `._x`.
            if name not in _LEFT_BY_FILE_BROWSERS and not name.startswith("._"):
                found.add(Path(parent, name).relative_to(folder).as_posix())
    return found


def damaged_files(
    folder: Path, record: BuildRecord, sha256: Hasher = sha256_of_file
) -> Iterator[str]:
    """Yield a message for each file that is missing or does not match its recorded hash."""
    from concurrent.futures import ThreadPoolExecutor

    def fault(name: str) -> str:
        if not (folder / name).is_file():
            return f"{name} is missing"
        intact = sha256(folder / name) == record.outputs[name]
        return "" if intact else f"{name} does not match its SHA-256"

    with ThreadPoolExecutor(4) as threads:
        yield from filter(None, threads.map(fault, record.outputs))


def current_record(out: Path, key: str, sha256: Hasher) -> BuildRecord | None:
    """Return the record of an intact folder that was built with this key."""
    return _unswapped(out, lambda: _whole_record(out, key, sha256))


def _whole_record(out: Path, key: str, sha256: Hasher) -> BuildRecord | None:
    if not (out / RECORD).is_file():
        return None
    record = read_record(out, require_seal=False)
    if record.key != key or not record.is_sealed:
        return None
    if faults := list(damaged_files(out, record, sha256)):
        _LOG.warning("%s is damaged, so it is written again: %s.", out, some(faults, 3))
    return None if faults else record


def recover(out: Path) -> None:
    """Clean up after a killed build, and restore the old folder if it had been moved aside."""
    out = out.resolve()
    if not out.parent.is_dir():
        return
    for previous in out.parent.glob(".*.building-*/previous"):
        if previous.parent.name.startswith(_prefix(out)) and not out.exists():
            previous.rename(out)
    clear_abandoned(out.parent, _prefix(out))


@contextmanager
def replacing(out: Path, ours: Callable[[Path], set[str]] = dataset_files) -> Iterator[Path]:
    """Yield an empty folder, which takes the place of `out` if the block succeeds."""
    real = out.resolve()
    created = [parent for parent in real.parents if not parent.exists()]
    try:
        with scratch_folder(real.parent, _prefix(real)) as scratch:
            (staged := scratch / "dataset").mkdir()
            yield staged
            require_replaceable(out, ours)  # someone may have saved a file there meanwhile
            _swap(staged, real, scratch / "previous")
    finally:
        for parent in created:
            with suppress(OSError):  # only empty folders are removed
                parent.rmdir()


def _prefix(out: Path) -> str:
    return f".{out.name[:100]}.building-"


def _swap(staged: Path, out: Path, previous: Path) -> None:
    try:
        patiently(staged.rename, out)
    except OSError:
        if not out.exists():
            raise
    else:
        return
    if not _exchange(staged, out):
        patiently(out.rename, previous)
        try:
            patiently(staged.rename, out)
        except BaseException:
            patiently(previous.rename, out)
            raise


def _exchange(first: Path, second: Path) -> bool:
    """Swap two folders in one step. Return False where the system cannot."""
    if sys.platform == "win32":
        return False
    import ctypes

    libc = ctypes.CDLL(None, use_errno=True)
    here, exchange = -100, 2  # AT_FDCWD; RENAME_EXCHANGE on Linux, RENAME_SWAP on macOS
    if hasattr(libc, "renameat2"):
        failed = libc.renameat2(here, bytes(first), here, bytes(second), exchange)
    elif hasattr(libc, "renamex_np"):
        failed = libc.renamex_np(bytes(first), bytes(second), exchange)
    else:
        return False
    if failed and (code := ctypes.get_errno()) not in _NO_EXCHANGE:
        raise OSError(code, os.strerror(code), str(second))
    return not failed
