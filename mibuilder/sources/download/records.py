"""Download records: which files in a folder mibuilder downloaded, and the hash of each.

With them a build notices a damaged download, and `cache clear` leaves other files alone.
"""

import hashlib
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from mibuilder.core.files import sha256_of_file
from mibuilder.core.system import patiently

FOLDER = ".mibuilder"
_SOURCE = "source-"
_RECEIPT = re.compile(r"[0-9a-f]{32}")


@dataclass(frozen=True)
class Receipts:
    home: Path

    def name_source(self, source: str) -> None:
        self._folder().joinpath(_SOURCE + source).touch()

    def expect(self, name: str) -> None:
        """Record that we began to download this file."""
        if not self._receipt(name).exists():
            self._write(name, "")

    def put(self, finished: Path, name: str) -> None:
        """Record a finished download's hash, and move the file into place."""
        self._write(name, sha256_of_file(finished))
        (self.home / name).parent.mkdir(parents=True, exist_ok=True)
        patiently(finished.replace, self.home / name)

    def hash_of(self, name: str) -> str:
        """Return a file's SHA-256 when it was downloaded, or an empty string if it was not."""
        return _read(self._receipt(name))[0]

    def sources(self) -> list[str]:
        marks = (self.home / FOLDER).glob(f"{_SOURCE}*")
        return sorted(mark.name.removeprefix(_SOURCE) for mark in marks)

    def names(self) -> Iterator[str]:
        """Yield the name of each file that was downloaded or begun."""
        for receipt in (self.home / FOLDER).iterdir():
            name = _read(receipt)[1]
            is_inside = not Path(name).anchor and ".." not in Path(name).parts
            if is_inside and self._receipt(name) == receipt:
                yield name

    def own_files(self) -> list[Path]:
        paths = (self.home / FOLDER).iterdir()
        return [p for p in paths if _RECEIPT.fullmatch(p.name) or p.name.startswith(_SOURCE)]

    def _receipt(self, name: str) -> Path:
        return self.home / FOLDER / hashlib.sha256(os.fsencode(name)).hexdigest()[:32]

    def _folder(self) -> Path:
        (self.home / FOLDER).mkdir(parents=True, exist_ok=True)
        return self.home / FOLDER

    def _write(self, name: str, sha: str) -> None:
        self._folder()
        self._receipt(name).write_bytes(os.fsencode(f"{sha}\n{name}"))


def partial_of(target: Path) -> Path:
    return target.with_name(f".{target.name}.part")


def lock_of(target: Path) -> Path:
    return target.with_name(f".{target.name}.lock")


def _read(receipt: Path) -> tuple[str, str]:
    sha, _, name = (receipt.read_bytes() if receipt.is_file() else b"").partition(b"\n")
    return sha.decode("latin-1"), os.fsdecode(name)
