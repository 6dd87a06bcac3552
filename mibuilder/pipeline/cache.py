"""The cache: cleaned units by content key, downloads, and the hashes of files."""

import hashlib
import os
import time
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from mibuilder.core.cleaned import CleanedUnit
from mibuilder.core.hashing import sha256_of_file
from mibuilder.core.scratch import scratch_folder

_SETTLED_NANOSECONDS = 2 * 10**9  # a file younger than this could change and keep its times


def stamp(path: Path) -> str:
    """Return a text that changes whenever the file does."""
    stat = path.stat()
    return f"{stat.st_ino} {stat.st_size} {stat.st_mtime_ns} {stat.st_ctime_ns}"


def shared_part(stamped: str) -> str:
    """Leave the inode out of a stamp: each machine may number a shared file differently."""
    return stamped.partition(" ")[2]


@dataclass(frozen=True)
class Cache:
    """Several builds may share one: an entry appears whole, by a rename, and never changes."""

    root: Path

    @classmethod
    def at(cls, folder: str | os.PathLike[str] | None) -> Self:
        base = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache")
        chosen = folder or os.environ.get("MIBUILDER_CACHE") or base / "mibuilder"
        return cls(Path(chosen).expanduser().absolute())

    @property
    def downloads(self) -> Path:
        return self.root / "downloads"

    def scratch(self) -> AbstractContextManager[Path]:
        return scratch_folder(self.root / "scratch", "build-")

    def entry(self, key: str) -> Path:
        return self.root / "units" / key[:2] / key

    def get(self, key: str, scratch: Path) -> CleanedUnit | None:
        """Return a unit whose files all match their hashes. A damaged one is moved to `scratch`."""
        entry = self.entry(key)
        if not entry.is_dir():
            return None
        try:
            unit = CleanedUnit.open(entry)
            if unit.is_intact():
                return unit
        except (FileNotFoundError, ValueError, TypeError):
            pass  # damaged as surely as by a wrong hash
        try:
            entry.rename(scratch / f"damaged-{key}")
        except FileNotFoundError:
            return None  # another build removed it first
        return None

    def just_put(self, key: str) -> CleanedUnit:
        """Return a unit that a worker has finished, perhaps on another machine."""
        entry = self.entry(key)
        if not entry.is_dir():
            # NFS remembers that a name was absent until the folder above it is opened again.
            for folder in reversed(entry.parents[:3]):
                os.scandir(folder).close()
        return CleanedUnit.open(entry)

    def put(self, key: str, finished: Path) -> None:
        entry = self.entry(key)
        entry.parent.mkdir(parents=True, exist_ok=True)
        try:
            finished.rename(entry)
        except OSError:
            if not entry.is_dir():  # if it is, another build made the same bytes first
                raise

    def file_hash(self, path: Path) -> str:
        """Return a file's SHA-256, reading it only if it changed since the last time."""
        if path.is_dir():
            return "folder"
        note, current = self._note(path), stamp(path)
        noted, _, sha = (note.read_text("latin-1") if note.exists() else "").partition("=")
        if noted == current and len(sha) == 64:
            return sha
        sha = sha256_of_file(path)
        if time.time_ns() - path.stat().st_ctime_ns > _SETTLED_NANOSECONDS:
            self._write_note(path, current, sha)
        return sha

    def vouch(self, path: Path, sha: str) -> None:
        """Note the hash of a file that this build has just put in place."""
        with suppress(FileNotFoundError):  # another build has replaced the folder since
            self._write_note(path, stamp(path), sha)

    def _note(self, path: Path) -> Path:
        return self.root / "hashes" / hashlib.sha256(bytes(path.absolute())).hexdigest()[:32]

    def _write_note(self, path: Path, stamped: str, sha: str) -> None:
        self._note(path).parent.mkdir(parents=True, exist_ok=True)
        self._note(path).write_text(f"{stamped}={sha}", encoding="ascii")
