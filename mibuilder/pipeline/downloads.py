"""Running a build's downloads, with NEMAR as the fallback host, and collecting the failures."""

import logging
import threading
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path

from mibuilder.core.errors import BuildError, InputError, MibuilderError, some
from mibuilder.pipeline.plan import Download
from mibuilder.sources.download import nemar
from mibuilder.sources.download.hosted import Unreachable

_LOG = logging.getLogger(__name__)
_MOST_IN_A_ROW = 20


class _Host:
    """Stops sending requests to a host that is unreachable or has failed many times in a row."""

    def __init__(self) -> None:
        self._in_a_row = 0
        self._last: BuildError | None = None

    def ask(self, request: Callable[[], None]) -> None:
        if self._last and self._in_a_row >= _MOST_IN_A_ROW:
            raise BuildError(str(self._last))
        try:
            request()
        except BuildError as error:
            self._last = error
            self._in_a_row += _MOST_IN_A_ROW if isinstance(error, Unreachable) else 1
            raise
        self._in_a_row = 0


class Downloads:
    """Runs downloads, and may be called from several threads. A failure does not stop the rest."""

    def __init__(self) -> None:
        self._hosts: dict[tuple[str, str | None], _Host] = {}
        self._fetched: set[Path] = set()
        self._failures: dict[Path, MibuilderError] = {}
        self._announced: set[str] = set()
        self._lock = threading.Lock()

    def pending(self, downloads: Sequence[Download]) -> list[Download]:
        return [download for download in downloads if _target(download) not in self._failures]

    def run(self, download: Download) -> None:
        try:
            self._from_any_host(download)
        except MibuilderError as error:
            self._failures[_target(download)] = error

    def failure(self, downloads: Sequence[Download]) -> MibuilderError:
        """Return a single error that summarises these failed downloads."""
        errors = [self._failures[_target(download)] for download in downloads]
        if len(errors) == 1:
            return errors[0]
        names, reasons = defaultdict(list), dict[str, MibuilderError]()
        for download, error in zip(downloads, errors, strict=True):
            names[download.source.title].append(download.parcel.name)
            if download.source.title not in reasons or isinstance(error, InputError):
                reasons[download.source.title] = error
        lines = [f"{len(errors)} downloads failed. The files that did arrive are kept."]
        lines += [f"{title} lacks {some(names[title], 4)}. {reasons[title]}" for title in names]
        is_input = any(isinstance(error, InputError) for error in errors)
        return (InputError if is_input else BuildError)("\n".join(lines))

    def _from_any_host(self, download: Download) -> None:
        source, _, files, copy = download
        try:
            self._from_own_host(download)
        except BuildError as first:
            if not nemar.holds(source, files):
                raise
            try:
                self._host(nemar.HOST, download).ask(lambda: nemar.fetch(source, files, copy))
            except BuildError as second:
                raise BuildError(f"{first} NEMAR's copy failed too. {second}") from second
            self._announce(source.title, first)

    def _from_own_host(self, download: Download) -> None:
        wanted = {download.copy.home / file for file in download.files}
        if still_missing := sorted(wanted & self._fetched):
            raise BuildError(
                f"{still_missing[0]} is still missing after {download.parcel.name} was "
                "downloaded, so the files on its server have changed. Get the file yourself, and "
                "pass your copy of the dataset with --data."
            )
        self._host(download.source.title, download).ask(download.run)
        self._fetched.update(wanted)

    def _host(self, name: str, download: Download) -> _Host:
        return self._hosts.setdefault((name, download.source.mirror), _Host())

    def _announce(self, title: str, error: BuildError) -> None:
        with self._lock:
            if title not in self._announced:
                self._announced.add(title)
                why = str(error).partition(". ")[0]  # without the advice, which is not needed now
                _LOG.warning("%s. NEMAR's copy of %s's original files is used instead.", why, title)


def _target(download: Download) -> Path:
    return download.copy.home / download.parcel.name
