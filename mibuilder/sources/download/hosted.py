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
    """One download: a single file of the source, or a ZIP archive of several files."""

    name: str
    """The file's name as in `Entry.files`, or the archive's."""
    size: int
    """The approximate size in bytes, for estimates."""
    is_archive: bool = False
    """Whether the download is a ZIP archive, which is then unpacked."""


class Remote(NamedTuple):
    """The address of a download, and the checksum that it must have."""

    url: str
    checksum: str | None = None
    """Such as `sha256:...` or `md5:...`, where the host publishes one."""
    verify_tls: bool = True


class Unreachable(BuildError):
    """The host cannot be reached or trusted, so there is no point in asking it for other files."""


def mirrored(url: str, mirror: str | None) -> str:
    """Replace the URL's host with the mirror, if there is one."""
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
    """The source's facts. If they depend on its settings, override `facts` instead."""

    mirror: str | None = Field(
        None,
        description="A server to download from instead. It replaces the host name in each URL.",
    )
    verify_tls: bool = Field(
        True, description="`false` downloads from a host whose certificate is not trusted."
    )

    @field_validator("mirror")
    @classmethod
    def _is_an_address(cls, mirror: str | None) -> str | None:
        if mirror and not re.fullmatch(r"https?://[^@]+", mirror):
            raise ValueError("it must begin with https:// or http://, and contain no password")
        return mirror

    @property
    def facts(self) -> Facts:
        return self.fixed_facts

    @abstractmethod
    def parcel(self, file: str) -> Parcel:
        """Name the download that contains a file, without using the network or importing MOABB.

        Args:
            file: A name from `Entry.files`.

        Returns:
            The file itself, or the archive that it is in.
        """

    @abstractmethod
    def address(self, parcel: Parcel, copy: LocalCopy) -> Remote | None:
        """Find the URL of a download at the source's original host.

        Args:
            parcel: What `parcel` returned.
            copy: The local folders, in case an index of the host's files must be downloaded first.

        Returns:
            The URL and checksum, or None if the host has no such file.
        """

    def published_hash(self, file: str) -> str | None:
        """Look up the checksum of the file's copy in the NEMAR archive.

        NEMAR's copies were not compared with the original host's files, so a file that differs is
        flagged and never refused.

        Args:
            file: A name from `Entry.files`.

        Returns:
            The first digits of its SHA-256, or None if NEMAR does not have the file.
        """
        return DEPOSITS[self.name].hash_of(file) if self.name in DEPOSITS else None

    def place_member(self, parcel: Parcel, member: str) -> str | None:
        """Choose the name under which a member of an archive is unpacked.

        Args:
            parcel: The archive.
            member: The member's path inside the archive.

        Returns:
            Its name as in `Entry.files`, or None to skip it.
        """
        return member

    def is_unpacked(self, files: list[str], copy: LocalCopy) -> bool:
        """Check whether an archive has been unpacked, perhaps by another build.

        Args:
            files: The names of the archive's files that were missing.
            copy: The local folders.

        Returns:
            Whether all of these files exist now.
        """
        return all(map(copy.has, files))

    def read_alone(self, path: Path, log: DecisionLog) -> list[Recording]:
        return read_as_entry(self, self.entries_like(path), path, log)

    def entries_like(self, path: Path) -> Sequence[Entry]:
        """List the entries that `read_alone` compares a file with, to decide how to read it.

        Args:
            path: The file that `predict` was given.

        Returns:
            The candidates; by default, every entry of the source.
        """
        no_files = LocalCopy((), path, may_download=False)
        return self.listing(self.facts.labels, no_files).entries

    def check_download(self) -> None:
        """Raise SettingError if the user must first do something, such as accept terms."""

    def fetch(self, parcel: Parcel, files: list[str], copy: LocalCopy) -> None:
        """Download a file or an archive into `copy.home`, and unpack it if it is an archive.

        Args:
            parcel: What to download.
            files: The names of the missing files that it contains.
            copy: The local folders.
        """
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
        """Download one URL, from the mirror if one is set. Interrupted downloads are resumed.

        Args:
            remote: The URL and checksum.
            name: The name to give the file inside `copy.home`.
            copy: The local folders.
        """
        from mibuilder.sources.download.transfer import download

        url = mirrored(remote.url, self.mirror)
        download(remote._replace(url=url, verify_tls=self.verify_tls), copy.home, name)

    def _fetch_archive(self, parcel: Parcel, copy: LocalCopy) -> None:
        """Unpack the local archive, or download it first if it is missing or damaged."""
        from mibuilder.sources.download.transfer import DamagedArchive

        ours = copy.home / parcel.name
        for archive in dict.fromkeys([copy.path(parcel.name), ours]):
            if archive.exists():
                with suppress(DamagedArchive):  # the download below replaces it
                    self._unpack(archive, parcel, copy)
                    return
        if remote := self.address(parcel, copy):
            self.download(remote, parcel.name, copy)
            try:
                self._unpack(ours, parcel, copy)
            except DamagedArchive as error:
                raise BuildError(
                    f"{error} Build again to download it again, or pass --data with a local copy."
                ) from error

    def _unpack(self, archive: Path, parcel: Parcel, copy: LocalCopy) -> None:
        """Unpack into `copy.home`. Delete our own archive once it is unpacked or found damaged."""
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
