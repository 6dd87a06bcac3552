"""Downloads that resume, retry and check their hash, and unpacking ZIP archives safely."""

import hashlib
import os
import shutil
import stat
import time
import warnings
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath

import requests
from filelock import FileLock
from urllib3.exceptions import InsecureRequestWarning

from mibuilder import __version__
from mibuilder.core.errors import BuildError, InputError
from mibuilder.core.scratch import scratch_folder
from mibuilder.sources.download.hosted import Remote, Unreachable
from mibuilder.sources.download.records import Receipts, lock_of, partial_of

ATTEMPTS = 5
FIRST_PAUSE = 0.5
_LONGEST_PAUSE = 60.0
_TIMEOUT = (15, 60)
_CHUNK = 2**16
_TEMPORARY_STATUSES = {408, 425, 429, 500, 502, 503, 504}
_MOST_GROWTH = 1000  # EEG compresses a few times; an archive that grows more is not EEG


class DamagedArchive(BuildError):
    """The archive itself is damaged, so it must be downloaded again."""


class _TryAgain(Exception):
    def __init__(self, why: str, pause: float = 0.0) -> None:
        super().__init__(why)
        self.pause = pause


def download(remote: Remote, home: Path, name: str) -> None:
    """Fetch a file unless it is there. Processes that want the same file take turns."""
    target, receipts = home / name, Receipts(home)
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = partial_of(target)
    with FileLock(lock_of(target)):
        receipts.expect(name)
        failures = furthest = 0
        while not target.exists():
            try:
                _transfer(remote, partial)
                _check(remote, partial)
                receipts.put(partial, name)
            except requests.exceptions.SSLError as error:
                if "CERTIFICATE_VERIFY_FAILED" not in str(error):
                    failures = _pause_or_fail(remote, error, failures + 1)
                    continue
                raise Unreachable(
                    f"Cannot download {remote.url}: its TLS certificate is not trusted. Behind a "
                    "proxy, set REQUESTS_CA_BUNDLE. To accept the risk for this source alone, add "
                    "`verify_tls: false` to it (--set source.verify_tls=false)."
                ) from error
            except (requests.RequestException, _TryAgain) as error:
                # An attempt that got further than all earlier ones resets the failure count.
                size = _size(partial)
                failures = _pause_or_fail(remote, error, 0 if size > furthest else failures + 1)
                furthest = max(furthest, size)


def user_agent() -> str:
    """Some hosts refuse the default user agent, and Zenodo asks for a version and a contact."""
    contact = os.environ.get("MIBUILDER_CONTACT", "").strip()
    if not (contact.isascii() and contact.isprintable()):
        raise InputError("MIBUILDER_CONTACT must be an e-mail or web address in ASCII. Correct it.")
    return f"mibuilder/{__version__}" + (f" ({contact})" if contact else "")


def is_web_page(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(512).lstrip(b"\xef\xbb\xbf \t\r\n").lower()
    return start.startswith((b"<!doctype html", b"<html", b"<head"))


def _pause_or_fail(remote: Remote, error: Exception, failures: int) -> int:
    if failures >= ATTEMPTS:
        why = str(error) if isinstance(error, _TryAgain) else "the connection failed"
        raise (BuildError if isinstance(error, _TryAgain) else Unreachable)(
            f"Cannot download {remote.url}: {why} ({ATTEMPTS} attempts). Check the network and "
            "build again, which resumes; or pass --data with a local copy."
        ) from error
    asked = error.pause if isinstance(error, _TryAgain) else 0.0
    time.sleep(min(max(asked, FIRST_PAUSE * (2**failures - 1) / 2), _LONGEST_PAUSE))
    return failures


def _transfer(remote: Remote, partial: Path) -> None:
    held = _size(partial)
    headers = {"Accept-Encoding": "identity"} | ({"Range": f"bytes={held}-"} if held else {})
    headers["User-Agent"] = user_agent()
    if not remote.verify_tls:  # the user asked for this, and need not be told for each file
        warnings.filterwarnings("once", category=InsecureRequestWarning)
    with requests.get(
        remote.url, headers=headers, stream=True, timeout=_TIMEOUT, verify=remote.verify_tls
    ) as reply:
        status, span = reply.status_code, reply.headers.get("Content-Range", "")
        if status == 416 and span == f"bytes */{held}":
            return
        if status == 416 or (status == 206 and not span.startswith(f"bytes {held}-")):
            partial.unlink(missing_ok=True)
            raise _TryAgain("the server cannot resume it")
        if status in _TEMPORARY_STATUSES:
            pause = reply.headers.get("Retry-After", "")
            raise _TryAgain(f"the server answered {status}", float(pause) if pause.isdigit() else 0)
        if status not in (200, 206):
            raise BuildError(
                f"Cannot download {remote.url}: the server answered {status} {reply.reason}. "
                "Try again later, or get the files yourself and pass --data."
            )
        if remote.url.startswith("https:") and not reply.url.startswith("https:"):
            raise BuildError(
                f"Cannot download {remote.url}: it redirects to an address without TLS. "
                "Get the files yourself and pass --data."
            )
        with partial.open("ab" if status == 206 else "wb") as file:
            for chunk in reply.iter_content(_CHUNK):
                file.write(chunk)
    total = span.rpartition("/")[2]
    if status == 206 and total.isdigit() and _size(partial) < int(total):
        raise _TryAgain("the server sent only a part of it")


def _check(remote: Remote, partial: Path) -> None:
    if is_web_page(partial):
        why = "the server sent a web page, such as a login or error page, in its place"
    elif not _size(partial):
        why = "the server sent no bytes"
    elif remote.checksum and not _has_checksum(partial, remote.checksum):
        name = remote.checksum.partition(":")[0].upper().replace("SHA", "SHA-")
        why = f"the bytes received do not have its published {name}"
    else:
        return
    partial.unlink()
    raise _TryAgain(why)


def _has_checksum(path: Path, checksum: str) -> bool:
    algorithm, _, expected = checksum.partition(":")
    with path.open("rb") as file:
        return hashlib.file_digest(file, algorithm).hexdigest() == expected.lower()


def _size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0


def unpack(archive: Path, folder: Path, place: Callable[[str], str | None]) -> None:
    """Write each member to the name that `place` gives it below `folder`; None leaves it out.

    A file gets its final name only once it is complete, and is never written outside the folder.
    """
    try:
        with zipfile.ZipFile(archive) as zipped, scratch_folder(folder, ".unpacking-") as scratch:
            members = [member for member in zipped.infolist() if not member.is_dir()]
            _require_harmless(archive, members)
            for member in members:
                name = place(member.filename.replace("\\", "/"))
                if name is None or "__MACOSX" in member.filename or (folder / name).exists():
                    continue
                with zipped.open(member) as packed, (scratch / "member").open("wb") as file:
                    shutil.copyfileobj(packed, file, 2**20)
                Receipts(folder).put(scratch / "member", name)
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise DamagedArchive(f"{archive} is a damaged archive ({error}).") from error
    except (NotImplementedError, RuntimeError) as error:
        raise BuildError(
            f"{archive} cannot be unpacked ({error}). Unpack it yourself, and pass --data."
        ) from error


def _require_harmless(archive: Path, members: list[zipfile.ZipInfo]) -> None:
    for member in members:
        path = PurePosixPath(member.filename.replace("\\", "/"))
        escapes = path.is_absolute() or ".." in path.parts or ":" in member.filename
        if escapes or stat.S_ISLNK(member.external_attr >> 16):
            raise DamagedArchive(f"{archive} holds {member.filename}, which leads outside it.")
    if sum(member.file_size for member in members) > _MOST_GROWTH * archive.stat().st_size:
        raise DamagedArchive(f"{archive} would unpack to over {_MOST_GROWTH} times its size.")
