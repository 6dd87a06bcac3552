"""The cache folder: cleaned units stored by content key, downloads, and remembered file hashes.

A *stamp* is a file's inode, size and times. A *note* is a small file that pairs a stamp with that
file's SHA-256, so that an unchanged file need not be read again.
"""

import hashlib
import logging
import os
import re
import shutil
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from mibuilder.core.errors import BuildError
from mibuilder.core.files import expanded, sha256_of_file
from mibuilder.core.scratch import in_use, is_scratch, scratch_folder
from mibuilder.core.system import is_windows, patiently
from mibuilder.core.unit.cleaned import SHARD, CleanedUnit

NOTE = re.compile(r"(\d+ \d+ -?\d+ -?\d+)=([0-9a-f]{64})")
_BUILDING, _CLEARING = USES = ("build-", "clearing-")
_LOG = logging.getLogger(__name__)
_MOST_REPORTED = 5
_SETTLED_NANOSECONDS = 2 * 10**9  # a newer file could change again without new timestamps


def stamp(path: Path) -> str:
    """Return a string that changes whenever the file does."""
    stat = path.stat()
    return f"{stat.st_ino} {stat.st_size} {stat.st_mtime_ns} {_changed_at(stat)}"


def _changed_at(stat: os.stat_result) -> int:
    return stat.st_mtime_ns if is_windows() else stat.st_ctime_ns  # there, the time of creation


def shared_part(stamped: str) -> str:
    """Return a stamp without its inode, which may differ between machines that share the file."""
    return stamped.partition(" ")[2]


@dataclass(frozen=True)
class Cache:
    """A cache folder. Builds can share it: entries appear by atomic rename and never change."""

    root: Path
    _damaged: set[Path] = field(default_factory=set, compare=False, repr=False)

    @classmethod
    def at(cls, folder: str | os.PathLike[str] | None) -> Self:
        base = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache")
        chosen = folder or os.environ.get("MIBUILDER_CACHE") or base / "mibuilder"
        return cls(expanded(chosen).absolute())

    @property
    def downloads(self) -> Path:
        return self.root / "downloads"

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        """Yield a temporary working folder. The cache cannot be cleared while one is in use."""
        # A build and a `cache clear` each take their own lock before they check for the other's, so
        # at least one of them sees the other.
        with scratch_folder(self.root / "scratch", _BUILDING) as folder:
            while self._is_held(_CLEARING):
                time.sleep(0.1)
            yield folder

    @contextmanager
    def alone(self) -> Iterator[None]:
        """Lock the cache so that new builds wait. Raise an error if one is already running."""
        with scratch_folder(self.root / "scratch", _CLEARING):
            if self._is_held(_BUILDING):
                raise BuildError(
                    f"A build or a training run is using {self.root}, so nothing was deleted. "
                    "Clear the cache once it has ended."
                )
            yield

    def _is_held(self, use: str) -> bool:
        folders = (self.root / "scratch").iterdir()
        return any(in_use(folder) for folder in folders if is_scratch(folder, use))

    def report_damage(self, path: Path, outcome: str) -> None:
        self._damaged.add(path)
        if len(self._damaged) <= _MOST_REPORTED:
            _LOG.warning("%s is damaged, so it is %s.", path, outcome)
        elif len(self._damaged) == _MOST_REPORTED + 1:
            _LOG.warning("More cache files are damaged and will be replaced. Check the disk.")

    def entry(self, key: str) -> Path:
        return self.root / "units" / key[:2] / key

    def get(self, key: str, scratch: Path) -> CleanedUnit | None:
        """Return a unit whose files all match their hashes. A damaged one is moved to `scratch`."""
        entry = self.entry(key)
        if not os.path.lexists(entry):
            return None
        try:
            unit = CleanedUnit.open(entry)
            if all(self._has_hash(entry / name, sha) for name, sha in unit.hashes.items()):
                return unit
        except (FileNotFoundError, IsADirectoryError, NotADirectoryError, ValueError, TypeError):
            pass  # an unreadable entry counts as damaged, like one with a wrong hash
        self.report_damage(entry, "cleaned again")
        with suppress(FileNotFoundError):  # another build removed it first
            entry.rename(scratch / f"damaged-{key}")
        return None

    def _has_hash(self, path: Path, sha: str) -> bool:
        """Check one file of a unit. The large signal file is read only if its stamp has changed."""
        if path.name != SHARD:
            return sha256_of_file(path) == sha
        return self._hash(path, self._shard_note(path, sha)) == sha

    def just_put(self, key: str) -> CleanedUnit:
        """Return a unit that a worker has finished, perhaps on another machine."""
        entry = self.entry(key)
        if not entry.is_dir():
            # NFS caches "not found" for a name until its parent folder is opened again.
            for folder in reversed(entry.parents[:3]):
                os.scandir(folder).close()
        return CleanedUnit.open(entry)

    def put(self, key: str, finished: Path) -> None:
        entry = self.entry(key)
        entry.parent.mkdir(parents=True, exist_ok=True)
        try:
            patiently(finished.rename, entry)
        except OSError:
            if not entry.is_dir():  # if it exists, another build stored the same result first
                raise
        else:
            shard, sha = entry / SHARD, CleanedUnit.open(entry).hashes.get(SHARD)
            if sha:
                self._write_note(self._shard_note(shard, sha), stamp(shard), sha)

    def file_hash(self, path: Path) -> str:
        """Return a file's SHA-256, reading it only if it changed since the last time."""
        return "folder" if path.is_dir() else self._hash(path, self._note(path))

    def _hash(self, path: Path, note: Path) -> str:
        current = stamp(path)
        if (noted := self._read_note(note)) and noted[1] == current:
            return noted[2]
        sha = sha256_of_file(path)
        if time.time_ns() - _changed_at(path.stat()) > _SETTLED_NANOSECONDS:
            self._write_note(note, current, sha)
        return sha

    def remember_hash(self, path: Path, sha: str) -> None:
        """Record the hash of a signal file that this build has just put in place."""
        with suppress(FileNotFoundError):  # another build has replaced the folder since
            current, shard_note = stamp(path), self._shard_note(path, sha)
            # If the file is a hard link to a cached shard, linking changed the shard's ctime.
            if noted := self._read_note(shard_note):
                if noted[1].split()[:-1] != current.split()[:-1]:
                    return  # more than the ctime has changed since the shard was checked
                self._write_note(shard_note, current, sha)
            self._write_note(self._note(path), current, sha)

    def _note(self, path: Path) -> Path:
        return self.root / "hashes" / hashlib.sha256(bytes(path.absolute())).hexdigest()[:32]

    def _shard_note(self, path: Path, sha: str) -> Path:
        """Return the note that all hard links to a shard share."""
        return self._note(Path("/", sha, str(path.stat().st_ino)))

    def _read_note(self, note: Path) -> re.Match[str] | None:
        try:
            text = "" if note.is_dir() else note.read_text("latin-1")
        except FileNotFoundError:
            return None
        if (noted := NOTE.match(text)) and text == _checked(noted[0]):
            return noted
        self.report_damage(note, "made again")
        _remove(note)
        return None

    def _write_note(self, note: Path, stamped: str, sha: str) -> None:
        new = note.with_suffix(f".{os.urandom(4).hex()}")
        with suppress(FileNotFoundError):  # the cache is being cleared, and a note only saves time
            note.parent.mkdir(parents=True, exist_ok=True)
            new.write_text(_checked(f"{stamped}={sha}"), encoding="ascii")
            if note.is_dir():
                _remove(note)
            patiently(new.replace, note)


def _checked(note: str) -> str:
    """Append a CRC, so that a corrupted hash in a note is not trusted and put in `build.json`."""
    return f"{note} {zlib.crc32(note.encode()):08x}"


def _remove(note: Path) -> None:
    if note.is_dir():
        shutil.rmtree(note, ignore_errors=True)
    else:
        note.unlink(missing_ok=True)
