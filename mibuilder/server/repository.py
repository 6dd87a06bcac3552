"""One commit of one repository: its files, and which of them are known to be intact."""

import hashlib
import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import Path

from mibuilder.core.files import sha256_of_json
from mibuilder.server import refusals
from mibuilder.server.disk import (
    Stamp,
    Unservable,
    opened,
    read_at,
    read_whole,
    regular_files,
    stamp_at,
    stamp_of,
)
from mibuilder.server.listings import RECORDS, RepoFacts

_HASHED_AT_ONCE = 1 << 20
_MOST_HASHED_IN_A_SURVEY = 128 << 20
_FILES_FOR_A_SECOND_OF_REST = 2000
_CLOCK_TICK = 2 * 10**9  # nanoseconds: the coarsest that file systems have
_REMEDY = "Restore it, or build the folder again."


class Repository:
    """A file is sent only after its hash has been checked since it last changed."""

    def __init__(self, root: Path, id: str, listing: RepoFacts, stopping: threading.Event) -> None:
        self.id = id
        self.listing = listing
        self.kind = RECORDS[listing.record]
        self.commit = sha256_of_json(listing.files)[:40]
        self.sizes: dict[str, int] = {}
        self.fault = ""
        self._root = root
        self._stopping = stopping
        self._intact: dict[str, Stamp] = {}
        self._changed: dict[str, Stamp] = {}
        self._failed: set[str] = set()
        self._hashing: dict[str, threading.Lock] = {}
        self._surveying = threading.Lock()
        self._next_survey = 0.0

    @property
    def revisions(self) -> list[str]:
        return ["main", *filter(None, [self.listing.tag]), self.commit]

    @cached_property
    def folders(self) -> dict[str, list[str]]:
        """The paths directly inside each folder; the top one is ''."""
        inside: dict[str, set[str]] = defaultdict(set)
        for path in self.listing.files:
            while path:
                parent = path.rpartition("/")[0]
                inside[parent].add(path)
                path = parent
        return {folder: sorted(paths) for folder, paths in inside.items()}

    def size_below(self, folder: str) -> int:
        return sum(size for name, size in self.sizes.items() if name.startswith(f"{folder}/"))

    def survey(self) -> None:
        """Check the listed files and set `sizes` and `fault`; less often for large folders."""
        with self._surveying:
            if time.monotonic() < self._next_survey:
                return
            self.fault = self._first_fault()
            rest = len(self.listing.files) // _FILES_FOR_A_SECOND_OF_REST
            self._next_survey = time.monotonic() + rest

    def _first_fault(self) -> str:
        stamps, name = {}, ""
        found = {f: regular_files(self._root, f"{self.id}/{f}".rstrip("/")) for f in self.folders}
        try:
            for name in self.listing.files:
                folder, _, file = name.rpartition("/")
                stamps[name] = found[folder].get(file) or stamp_at(self._root, f"{self.id}/{name}")
            for name in self._suspects(stamps):
                with opened(self._root, f"{self.id}/{name}") as descriptor:
                    self._check(name, descriptor)
                self._failed.discard(name)
        except Unservable as error:
            return f"{name} {error}. {_REMEDY}"
        self.sizes = {name: stamp.size for name, stamp in stamps.items()}
        return ""

    def _suspects(self, stamps: dict[str, Stamp]) -> list[str]:
        """Return the files to hash: earlier failures, and those newer than the record, if few.

        An edit changes the time of a file or two, whereas copying the folder may change a terabyte.
        """
        written = stamps[self.listing.record].modified
        late = [name for name, stamp in stamps.items() if stamp.modified > written]
        are_few = sum(stamps[name].size for name in late) <= _MOST_HASHED_IN_A_SURVEY
        return [*self._failed, *(late if are_few else [])]

    @contextmanager
    def open(self, name: str) -> Iterator[int]:
        """Yield a listed file's descriptor. Its content is not to be trusted before `verify`."""
        if name not in self.listing.files:
            raise refusals.no_entry(self.id, self.commit, name)
        with ExitStack() as stack:
            with self._noting_faults(name):
                descriptor = stack.enter_context(opened(self._root, f"{self.id}/{name}"))
            yield descriptor

    def verify(self, name: str, descriptor: int) -> Stamp:
        """Check an open file against its listed hash, and return its stamp. Raises Refusal."""
        with self._noting_faults(name):
            return self._check(name, descriptor)

    def known_stamp(self, name: str, descriptor: int) -> Stamp | None:
        """Return the file's stamp if it has been verified since it last changed; otherwise None."""
        stamp = stamp_of(descriptor)
        return stamp if self._intact.get(name) == stamp else None

    def read(self, name: str) -> bytes:
        """Return a small file."""
        with self.open(name) as descriptor, self._noting_faults(name):
            content = read_whole(descriptor)
            if hashlib.sha256(content).hexdigest() != self.listing.files[name]:
                self._intact.pop(name, None)
                self._changed[name] = stamp_of(descriptor)
                raise Unservable("does not match its SHA-256")
        return content

    @contextmanager
    def _noting_faults(self, name: str) -> Iterator[None]:
        try:
            yield
        except Unservable as error:
            self._failed.add(name)
            self.fault = fault = f"{name} {error}. {_REMEDY}"
            raise refusals.damaged(self.id, fault) from error

    def _check(self, name: str, descriptor: int) -> Stamp:
        with self._hashing.setdefault(name, threading.Lock()):
            while (stamp := stamp_of(descriptor)) != self._intact.get(name):
                # A second write within one tick of the file system's clock leaves the same stamp.
                is_settled = abs(time.time_ns() - stamp.changed) > _CLOCK_TICK
                expected = self.listing.files[name]
                if stamp == self._changed.get(name) or self._sha256(descriptor) != expected:
                    self._changed[name] = stamp
                    raise Unservable("does not match its SHA-256")
                if stamp_of(descriptor) == stamp:
                    self._changed.pop(name, None)
                    if is_settled:
                        self._intact[name] = stamp
                    break
            return stamp

    def _sha256(self, descriptor: int) -> str:
        digest, offset = hashlib.sha256(), 0
        while chunk := read_at(descriptor, _HASHED_AT_ONCE, offset):
            if self._stopping.is_set():
                raise refusals.Refusal(503, "The registry is stopping.")
            digest.update(chunk)
            offset += len(chunk)
        return digest.hexdigest()
