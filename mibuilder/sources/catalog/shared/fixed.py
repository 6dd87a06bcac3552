"""The base of sources whose subjects, files and numbers of trials are known in advance."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from pkgutil import resolve_name
from typing import ClassVar

from mibuilder.sources.base import Entry, Listing
from mibuilder.sources.download.hosted import HostedSource, Parcel, Remote
from mibuilder.sources.local_copy import LocalCopy


class FixedSource(HostedSource):
    file_bytes: ClassVar[int]
    """About how large each file is. A source whose files differ overrides `parcel`."""
    moabb_url: ClassVar[str]
    """MOABB's `module:CONSTANT` with the base URL of the files. Without it, override `address`."""

    @abstractmethod
    def entries_of(self, subject: str) -> Iterator[Entry]: ...

    def entry(
        self,
        subject: str,
        *files: str,
        per_class: tuple[int, int],
        session: str = "0",
        run: str = "0",
        seconds: float | None = None,
    ) -> Entry:
        """Return an entry at the source's rate, with the fewest and most trials of each class."""
        trials = dict.fromkeys(self.facts.labels, per_class)
        return Entry(subject, session, run, files, self.facts.rate, trials, seconds)

    def listing(self, labels: Sequence[str], copy: LocalCopy) -> Listing:
        return Listing([one for name in self.facts.subjects or () for one in self.entries_of(name)])

    def parcel(self, file: str) -> Parcel:
        return Parcel(file, self.file_bytes)

    def address(self, parcel: Parcel, copy: LocalCopy) -> Remote:
        return Remote(resolve_name(self.moabb_url) + parcel.name)
