"""Sources that can be downloaded."""

import re
from abc import abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import ClassVar, NamedTuple
from urllib.parse import urlsplit

from pydantic import Field, field_validator

from mibuilder.core.decisions import DecisionLog
from mibuilder.core.errors import BuildError
from mibuilder.core.records import Recording
from mibuilder.sources.base import Entry, Source
from mibuilder.sources.deposits import DEPOSITS
from mibuilder.sources.facts import Facts
from mibuilder.sources.local_copy import LocalCopy
from mibuilder.sources.single_file import read_as_entry


class Parcel(NamedTuple):
    """One download of a `HostedSource`: a single file, or an archive of several."""

    name: str
    """The file's name as in `Entry.files`, or the archive's."""
    size: int
    """The approximate size in bytes, used for estimates."""
    is_archive: bool = False
    """Whether it must be unpacked."""


class Remote(NamedTuple):
    """The address of a download, and the checksum that it must have."""

    url: str
    checksum: str | None = None
    """Such as `sha256:...` or `md5:...`, where the host publishes one."""
    verify_tls: bool = True


class Unreachable(BuildError):
    """The host itself is at fault, so asking it for other files cannot help."""


def mirrored(url: str, mirror: str | None) -> str:
    """Put the mirror, if there is one, in the place of the address's host."""
    if not mirror:
        return url
    return mirror.rstrip("/") + urlsplit(url)._replace(scheme="", netloc="").geturl()


class HostedSource(Source):
    """A source whose missing files are downloaded into the cache, unless it is given a `path`.

    A subclass sets `name` and `fixed_facts`, and defines `listing`, `read`, `parcel` and `address`.
    Its `listing` must also name the files that have not been downloaded yet.
    """

    local_keys: ClassVar[tuple[str, ...]] = ("path", "mirror", "verify_tls", "accept_terms")

    fixed_facts: ClassVar[Facts]
    """A source whose facts depend on its settings overrides `facts` instead."""

    mirror: str | None = Field(
        None,
        description="A server to download from instead. It takes the place of the host's name in "
        "each address.",
    )
    verify_tls: bool = Field(
        True, description="`false` downloads from a host whose certificate is not trusted."
    )

    @field_validator("mirror")
    @classmethod
    def _is_an_address(cls, mirror: str | None) -> str | None:
        if mirror and not re.fullmatch(r"https?://[^@]+", mirror):
            raise ValueError("it must begin with https:// or http://, and hold no password")
        return mirror

    @property
    def facts(self) -> Facts:
        return self.fixed_facts

    @abstractmethod
    def parcel(self, file: str) -> Parcel:
        """Return the download that contains a file. This must need neither the network nor MOABB.

        Args:
            file: A name from `Entry.files`.
        """

    @abstractmethod
    def address(self, parcel: Parcel, copy: LocalCopy) -> Remote | None:
        """Find the URL of a download.

        Args:
            parcel: A download, as returned by the method `parcel`.
            copy: The folders that hold the files downloaded so far.

        Returns:
            The URL and checksum at the original host, or None if the host has no such file.
        """

    def published_hash(self, file: str) -> str | None:
        """NEMAR's. It was not compared with the host's file, so it flags and never refuses one."""
        return DEPOSITS[self.name].hash_of(file) if self.name in DEPOSITS else None

    def place_member(self, parcel: Parcel, member: str) -> str | None:
        """Return the name of an archive's member among the source's files; None leaves it out."""
        return member

    def is_unpacked(self, files: list[str], copy: LocalCopy) -> bool:
        """Say whether these files of an archive, which were missing, are now there."""
        return all(map(copy.has, files))

    def read_alone(self, path: Path, log: DecisionLog) -> list[Recording]:
        return read_as_entry(self, self.entries_like(path), path, log)

    def entries_like(self, path: Path) -> Sequence[Entry]:
        """Return the entries among which `read_alone` looks for one that fits this file."""
        no_files = LocalCopy((), path, may_download=False)
        return self.listing(self.facts.labels, no_files).entries

    def check_download(self) -> None:
        """Raise SettingError if the user must do something, such as accept terms, first."""

    def fetch(self, parcel: Parcel, files: list[str], copy: LocalCopy) -> None:
        """Bring the parcel that holds these missing files into `copy.home`."""
        from filelock import FileLock

        if not parcel.is_archive:
            if remote := self.address(parcel, copy):
                self.download(remote, parcel.name, copy)
            return
        copy.home.mkdir(parents=True, exist_ok=True)
        with FileLock(copy.home / f".{parcel.name.replace('/', '_')}.unpack.lock"):
            if not self.is_unpacked(files, copy):  # another build may have done it meanwhile
                self._fetch_archive(parcel, copy)

    def download(self, remote: Remote, name: str, copy: LocalCopy) -> None:
        """Download to `name` in `copy.home`, through the mirror if there is one."""
        from mibuilder.sources.download.transfer import download

        url = mirrored(remote.url, self.mirror)
        download(remote._replace(url=url, verify_tls=self.verify_tls), copy.home, name)

    def _fetch_archive(self, parcel: Parcel, copy: LocalCopy) -> None:
        """Unpack an archive that is already here, or a new one if there is no intact one."""
        from mibuilder.sources.download.transfer import DamagedArchive

        ours = copy.home / parcel.name
        for archive in dict.fromkeys([copy.path(parcel.name), ours]):
            if archive.exists():
                with suppress(DamagedArchive):  # the download below takes its place
                    self._unpack(archive, parcel, copy)
                    return
        if remote := self.address(parcel, copy):
            self.download(remote, parcel.name, copy)
            try:
                self._unpack(ours, parcel, copy)
            except DamagedArchive as error:
                raise BuildError(
                    f"{error} Build again to fetch it anew, or pass --data with a local copy."
                ) from error

    def _unpack(self, archive: Path, parcel: Parcel, copy: LocalCopy) -> None:
        """Unpack into `copy.home`. Our own archive stays only if unpacking can be resumed."""
        from mibuilder.sources.download.transfer import DamagedArchive, unpack

        is_ours = archive == copy.home / parcel.name
        try:
            unpack(archive, copy.home, lambda member: self.place_member(parcel, member))
        except DamagedArchive:
            if is_ours:
                archive.unlink()
            raise
        if is_ours:
            archive.unlink()
