"""Running any of MOABB's loaders, which download, unpack, rename and write settings as they go.

A loader sees a temporary `MNE_DATA` folder (the view) of links to the real files, so it cannot
change the user's files or settings.
"""

import hashlib
import io
import os
import shutil
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, redirect_stderr
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from mibuilder.core.scratch import scratch_folder
from mibuilder.core.system import link_or_copy
from mibuilder.sources.download.hosted import mirrored
from mibuilder.sources.download.records import Receipts

_REPLIES = ".moabb-replies"
_TURN = threading.RLock()  # environment variables are shared by the whole process
_here = threading.local()
_Links = dict[tuple[int, ...], dict[Path, Path]]
"""For each link's identity, its paths in the view and the real files that they point to."""


class Connection(NamedTuple):
    verify_tls: bool
    mirror: str | None
    failures: dict[str, str] | None = None
    """Collects why each URL could not be fetched, since some loaders go on without the file."""


class WantsDownload(BaseException):
    """A loader tried to use the network. Not an `Exception`, which loaders catch and ignore."""

    def __init__(self, target: Path | None = None) -> None:
        super().__init__(target)
        self.target = target


@contextmanager
def contained(
    roots: Sequence[Path] = (), family: str = "", network: Connection | None = None
) -> Iterator[Path]:
    """Yield an `MNE_DATA` folder that shows the files of `roots`. Earlier roots take precedence.

    With `network`, it lies inside the last root, where `keep_new_files` can move its files.
    """
    with _TURN, _scratch(roots[-1] if network else None) as scratch:
        view = Path(scratch).resolve() / "data"
        view.mkdir()
        links: _Links = {}
        for root in roots:
            _link(root, view, family, links)
        _install_guard()
        with _own_settings(view), _own_requests(view, network), _unpacking_over_links(view):
            _here.view, _here.links, _here.online = view, links, network is not None
            try:
                yield view
            finally:
                _here.view = None


def _scratch(parent: Path | None) -> AbstractContextManager[Path | str]:
    if parent:
        return scratch_folder(parent, ".moabb-")
    return TemporaryDirectory(ignore_cleanup_errors=True)  # on Windows, a file left open stays


def real_file(path: Path) -> Path | None:
    """Return the real file behind a path in the current view, even after a rename."""
    try:
        places: dict[Path, Path] = _here.links.get(_identity(path), {})
    except (FileNotFoundError, NotADirectoryError):
        return None
    if places:
        return places.get(path) or next(iter(places.values()))
    return path.readlink() if path.is_symlink() else None  # a loader has copied the link itself


def _identity(path: Path) -> tuple[int, ...]:
    """Identify a link. On Windows it may be a hard link or a copy, and so look like a new file."""
    stat = path.lstat()
    return stat.st_dev, stat.st_ino, stat.st_size, stat.st_mtime_ns


def new_files(view: Path) -> list[Path]:
    return [path for path in view.rglob("*") if path.is_file() and not real_file(path)]


def keep_new_files(view: Path, home: Path) -> None:
    for path in new_files(view):
        Receipts(home).put(path, path.relative_to(view).as_posix())


def _link(root: Path, view: Path, family: str, links: _Links) -> None:
    """Link the folders that are named after the family, or all of them if none is."""
    if root.name.startswith("MNE-") and root.name.endswith("-data"):
        folders = [root]
    else:
        every = [path for path in root.glob("[!.]*") if path.is_dir()]
        named = [
            path for path in every if family in "".join(filter(str.isalnum, path.name.lower()))
        ]
        folders = [*(named or every), root / _REPLIES]
    for top in folders:
        for folder, _, names in os.walk(top, followlinks=True):
            shown = view / Path(folder).relative_to(top.parent)
            shown.mkdir(parents=True, exist_ok=True)
            for name in names:
                link, real = shown / name, Path(folder, name).absolute()
                if not os.path.lexists(link):
                    link_or_copy(real, link)
                    links.setdefault(_identity(link), {})[link] = real


@contextmanager
def _own_settings(view: Path) -> Iterator[None]:
    def is_setting(key: str) -> bool:
        return key.startswith(("MNE_DATA", "_MNE_FAKE_HOME_DIR", "MOABB_DOWNLOAD_PROVIDER"))

    theirs = {key: os.environ.pop(key) for key in list(filter(is_setting, os.environ))}
    os.environ.update(
        MNE_DATA=str(view), _MNE_FAKE_HOME_DIR=str(view.parent), MOABB_DOWNLOAD_PROVIDER="upstream"
    )
    try:
        yield
    finally:
        for key in list(filter(is_setting, os.environ)):
            del os.environ[key]
        os.environ.update(theirs)


@contextmanager
def _own_requests(view: Path, network: Connection | None) -> Iterator[None]:
    """Apply the TLS and mirror settings, and save JSON replies for later offline calls."""
    from unittest.mock import patch

    import pooch
    import requests

    send, stream = requests.Session.request, pooch.core.stream_download

    def request(session: Any, method: str, url: str, **options: Any) -> Any:
        if not getattr(_here, "view", None):  # another source's download, in another thread
            return send(session, method, url, **options)
        asked = repr((method.upper(), url, options.get("params")))
        saved = view / _REPLIES / hashlib.sha256(asked.encode()).hexdigest()
        if network is None:
            return _saved_reply(saved, url)
        options |= {"verify": network.verify_tls, "timeout": options.get("timeout") or 60}
        address = mirrored(url, network.mirror)
        failures = network.failures if network.failures is not None else {}
        try:
            reply = send(session, method, address, **options)
        except requests.RequestException as error:
            failures[address] = str(error)
            raise
        if reply.ok and reply.status_code != 202:  # Figshare's answer to a suspected robot
            failures.pop(address, None)
        elif method.upper() != "HEAD":
            failures[address] = f"{address} answered with status {reply.status_code}"
        if reply.ok and not options.get("stream") and reply.content.startswith((b"{", b"[")):
            saved.parent.mkdir(exist_ok=True)
            saved.write_bytes(reply.content)
        return reply

    def download(url: str, target: Path, *arguments: Any, **options: Any) -> Any:
        if network is None:
            raise WantsDownload(Path(target))
        return stream(url, target, *arguments, **options)

    with ExitStack() as stack:
        stack.enter_context(patch.object(requests.Session, "request", request))
        stack.enter_context(patch.object(pooch.core, "stream_download", download))
        stack.enter_context(patch.object(pooch.get_logger(), "disabled", True))
        stack.enter_context(warnings.catch_warnings(action="ignore"))  # about files not yet fetched
        if network is None:  # loaders draw progress bars even with nothing to fetch
            stack.enter_context(redirect_stderr(io.StringIO()))
        yield


@contextmanager
def _unpacking_over_links(view: Path) -> Iterator[None]:
    """Remove a link before an archive member replaces it, or MOABB sees a path traversal."""
    from unittest.mock import patch

    from moabb.datasets import utils

    check = utils._validate_member_destination

    def unlink_and_check(folder: Path, member: str) -> Any:
        path = folder / member
        if path.parent.resolve().is_relative_to(view) and real_file(path):
            path.unlink()
        return check(folder, member)

    with patch.object(utils, "_validate_member_destination", unlink_and_check):
        yield


def _saved_reply(saved: Path, url: str) -> Any:
    import requests

    if not saved.is_file():
        raise WantsDownload
    reply = requests.Response()
    reply.status_code, reply.url, reply.encoding = 200, url, "utf-8"
    reply.raw = io.BytesIO(saved.read_bytes())
    return reply


@cache
def _install_guard() -> None:
    sys.addaudithook(_guard)


def _guard(event: str, arguments: tuple[Any, ...]) -> None:
    """Catch network use that bypasses `requests`, and stop writes from reaching the real files."""
    if event == "_winapi.CopyFile2":  # `shutil.copy2` on Windows, which opens no file itself
        event, arguments = "open", (arguments[1], "w", os.O_WRONLY | os.O_TRUNC)
    if event not in ("open", "socket.getaddrinfo", "socket.connect"):
        return
    if (view := getattr(_here, "view", None)) is None:
        return
    if event != "open":
        if not _here.online:
            raise WantsDownload
    elif not isinstance(arguments[0], int) and arguments[2] & (os.O_WRONLY | os.O_RDWR):
        path = Path(os.fsdecode(arguments[0]))
        if path.is_relative_to(view) and (real := real_file(path)):
            path.unlink()
            if not arguments[2] & os.O_TRUNC:
                shutil.copyfile(real, path)
