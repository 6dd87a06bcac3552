"""The served folder: which ORG/NAME folders it contains now, and their state."""

import logging
import os
import re
import threading
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from mibuilder.core.errors import InputError
from mibuilder.server import refusals
from mibuilder.server.disk import Missing, Stamp, Unservable, stamp_at
from mibuilder.server.listings import RECORDS, is_foreign, read_listing
from mibuilder.server.repository import Repository

_LOG = logging.getLogger(__name__)
_NAME = re.compile(r"(?!.*(--|\.\.))\w([\w.-]{0,94}\w)?")
"""The names that clients accept. Hidden folders, where builds are written, do not match."""


@dataclass(frozen=True)
class Unreadable:
    """A folder whose record is damaged."""

    id: str
    kind: str
    fault: str


ServedFolder = Repository | Unreadable
_RecordStamp = tuple[str, Stamp | str]
"""A folder's record file, with its stamp or the error from opening it. A rebuild changes it."""


class Root:
    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self.stopping = threading.Event()
        self._known: dict[str, tuple[_RecordStamp, ServedFolder | None]] = {}
        self._reading: dict[str, threading.Lock] = {}
        self._said: set[str] = set()

    def ids(self) -> list[str]:
        """Return the folders that have a record, without reading any."""
        return [id for id in self._candidates() if self.holds(id) and self._is_named_well(id)]

    def holds(self, id: str) -> bool:
        state = self._state(id)
        return state is not None and not is_foreign(self.path, id, state[0])

    def entries(self) -> list[ServedFolder]:
        """Return every repository, after checking its files again."""
        ids = self.ids()
        for gone in self._known.keys() - set(ids):
            self._known.pop(gone, None)
        return list(filter(None, map(self.surveyed, ids)))

    def undamaged(self) -> list[Repository]:
        return [one for one in self.entries() if isinstance(one, Repository) and not one.fault]

    def surveyed(self, id: str) -> ServedFolder | None:
        while isinstance(entry := self._entry(id), Repository):
            entry.survey()
            # If the folder was replaced during the check, it is not damaged: check the new one.
            if self._entry(id) is entry:
                break
        if entry and entry.fault:
            self._say(f"{id} is damaged: {entry.fault}")
        return entry

    def requested(self, kind: str, route: Mapping[str, str]) -> Repository:
        """Return the repository that the parameters of a request's path name, or refuse."""
        return self.at(kind, f"{route['org']}/{route['name']}", route.get("revision", "main"))

    def at(self, kind: str, id: str, revision: str) -> Repository:
        """Return the repository if it is undamaged and at this revision, or raise Refusal."""
        entry = self._entry(id)
        # A load starts with a branch or a tag, and then asks for each file by the commit's id.
        is_under_way = isinstance(entry, Repository) and revision == entry.commit and entry.sizes
        if entry and (entry.fault or not is_under_way):
            entry = self.surveyed(id)
        if entry is None or kind != entry.kind:
            raise refusals.no_repository(kind, id)
        if isinstance(entry, Unreadable) or entry.fault:
            raise refusals.damaged(id, entry.fault)
        if revision not in entry.revisions:
            raise refusals.no_revision(id, revision, entry.revisions)
        return entry

    def _candidates(self) -> Iterator[str]:
        """Yield each ORG/NAME that is not behind a symbolic link, and warn about those that are."""
        for org in _folders_in(self.path):
            for folder in _folders_in(Path(org.path)):
                id = f"{org.name}/{folder.name}"
                if not (org.is_symlink() or folder.is_symlink()):
                    yield id
                elif _has_record(Path(folder.path)):
                    link = org.name if org.is_symlink() else id
                    self._say(
                        f"{link} is not served: it is a symbolic link. Move or mount the real "
                        "folder there instead."
                    )

    def _is_named_well(self, id: str) -> bool:
        if not (is_valid := _is_an_id(id)):
            self._say(f"{id} is not served: clients take only letters, digits and _ . - in a name.")
        return is_valid

    def _entry(self, id: str) -> ServedFolder | None:
        if not _is_an_id(id):
            return None
        while state := self._state(id):
            with self._reading.setdefault(id, threading.Lock()):
                known = self._known.get(id)
                if known and known[0] == state:
                    return known[1]
                entry = self._read(id, state)
                if self._state(id) == state:  # or else it was swapped meanwhile
                    self._known[id] = state, entry
                    return entry
        return None

    def _state(self, id: str) -> _RecordStamp | None:
        for record in RECORDS:
            if stamp := self._stamp(id, record):
                return record, stamp
        return None

    def _stamp(self, id: str, name: str) -> Stamp | str:
        try:
            return stamp_at(self.path, f"{id}/{name}")
        except Missing:
            return ""
        except Unservable as error:
            # A linked or unreadable folder is not reported, since it may not be a repository.
            folder = self.path / id
            is_there = os.path.lexists(folder / name)
            is_ours = is_there and not (folder.is_symlink() or folder.parent.is_symlink())
            return f"{name} {error}." if is_ours else ""

    def _read(self, id: str, state: _RecordStamp) -> ServedFolder | None:
        record, stamp = state
        if is_foreign(self.path, id, record):
            return None
        if isinstance(stamp, str):
            return Unreadable(id, RECORDS[record], stamp)
        try:
            listing = read_listing(self.path, id, record)
        except InputError as error:
            fault = str(error).replace(f"{self.path / id}/", "").replace(str(self.path / id), id)
            return Unreadable(id, RECORDS[record], fault)
        return Repository(self.path, id, listing, self.stopping)

    def _say(self, warning: str) -> None:
        if warning not in self._said:
            self._said.add(warning)
            _LOG.warning("%s", warning)


def _is_an_id(id: str) -> bool:
    org, _, name = id.partition("/")
    return bool(_NAME.fullmatch(org) and _NAME.fullmatch(name))


def require_root(served: Root) -> None:
    root, layout = served.path, "Name the folder that holds ORG/NAME folders"
    if not os.path.isdir(root):  # noqa: PTH112 (Path.is_dir raises where it may not look)
        raise InputError(f"{root} is not a folder. {layout}.")
    if not os.access(root, os.R_OK | os.X_OK):
        raise InputError(f"{root} may not be read. Check its permissions.")
    real = root.resolve()
    strays = [entry.name for entry in _folders_in(real) if _has_record(Path(entry.path))]
    if served.ids():
        for name in strays:
            _LOG.warning("%s is not served: it has no ORG. Move it to ORG/%s.", name, name)
    elif _has_record(real):
        raise InputError(
            f"{root} is itself a dataset or a checkpoint. {layout}, such as {real.parent.parent}."
        )
    elif strays:
        raise InputError(
            f"{root} is an ORG folder: it holds {strays[0]} directly. {layout}, such as "
            f"{real.parent}."
        )


def _has_record(folder: Path) -> bool:
    real = folder.resolve()
    return Root(real.parent).holds(real.name)


def _folders_in(folder: Path) -> list[os.DirEntry[str]]:
    try:
        with os.scandir(folder) as entries:
            found = [e for e in entries if e.name[0] != "." and os.path.isdir(e)]  # noqa: PTH112
    except OSError as error:
        _LOG.debug("%s cannot be listed: %s", folder, error)
        return []
    return sorted(found, key=lambda entry: entry.name.casefold())
