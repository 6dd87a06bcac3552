"""What every source provides."""

from abc import abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

from pydantic import Field

from mibuilder.core.decisions import DecisionLog
from mibuilder.core.records import Decision, Origin, Recording
from mibuilder.core.registry import Registry
from mibuilder.core.settings import Named
from mibuilder.core.vocabulary.subjects import Names
from mibuilder.formats.native import NativeFile
from mibuilder.formats.readers import open_file
from mibuilder.formats.units import UnitSetting
from mibuilder.sources.events.cues import all_events, labelled_cues
from mibuilder.sources.facts import Facts
from mibuilder.sources.local_copy import LocalCopy
from mibuilder.sources.recordings import to_recording, with_cues


@dataclass(frozen=True)
class Entry:
    """The smallest part of a source that can be read alone: a run, or a file with several runs."""

    subject: str
    """The subject's name within the source, such as `001`."""
    session: str
    """The session's name within the subject."""
    run: str
    """The run's name within the session."""
    files: tuple[str, ...]
    """The recording's main file and then any others that it needs, relative to the source's root.
    """
    rate: float | None = None
    """The sampling rate in Hz, if it is known without reading the file."""
    trials: Mapping[str, tuple[int, int]] = field(default_factory=dict)
    """The minimum and maximum number of trials expected in each class. Other counts are flagged."""
    seconds: float | None = None
    """The approximate duration, used to estimate disk space and memory."""


class Listing(NamedTuple):
    """What `Source.listing` returns: an entry for each recording that can be read."""

    entries: Sequence[Entry]
    ignored_files: int = 0
    """How many files were found that belong to no recording."""
    splits: Mapping[str, str] | None = None
    """The source's official split for each subject, which replaces the default splits."""
    decisions: Sequence[Decision] = ()
    """Manifest rows for what the file names alone show, such as a missing session."""


Paths = Mapping[str, Path]
"""Where each of an entry's files lies on this machine."""


class Source(Named):
    """The base class of a source of recordings.

    A subclass sets `name`, and defines `facts`, `listing` and `read`. Its pydantic fields are the
    keys that a recipe can give it.
    """

    local_keys: ClassVar[tuple[str, ...]] = ("path",)
    descriptive_keys: ClassVar[tuple[str, ...]] = (
        "subjects",
        "holds_rights",
        "license",
        "citation",
        "new_labels",
    )
    copies_in_memory: ClassVar[float | None] = None
    """How many times over `read` holds a file's arrays, if its format alone does not say."""

    path: Path | None = Field(
        None, description="A local copy, relative to the recipe. It is only read."
    )
    subjects: Names | None = Field(
        None, min_length=1, description="The subjects to build, such as `1-16,42`; all by default."
    )
    unit: UnitSetting | None = Field(
        None,
        description="The unit of the numbers read, if a build finds them implausible as they are: "
        "`V`, `mV`, `uV`, `nV`, or a count's size such as `0.02235 uV`. For some files or "
        'electrodes only, `{"S2/*": mV, C4: uV}`.',
    )
    holds_rights: bool = Field(
        False,
        description="You hold the right to publish these signals, whatever their licence says.",
    )

    @property
    @abstractmethod
    def facts(self) -> Facts:
        """What is known of the source before any file is read."""

    @abstractmethod
    def listing(self, labels: Sequence[str], copy: LocalCopy) -> Listing:
        """List the recordings of every subject, without using the network.

        The build downloads the files that are missing, or stops if it cannot. After a download it
        calls this method again.

        Args:
            labels: The classes being built. Entries with none of them are left out.
            copy: The folders in which to look for the source's files.

        Returns:
            An entry for each recording.
        """

    @abstractmethod
    def read(self, entry: Entry, paths: Paths, log: DecisionLog) -> Iterator[Recording]:
        """Read one entry.

        Args:
            entry: An entry from `listing`.
            paths: The local path of each name in `entry.files`.
            log: Where to record decisions, such as channels that are left out.

        Yields:
            Each run of the entry, with the cues of all classes, whether they are built or not.

        Raises:
            BrokenRecording: The recording cannot be used. It is dropped, and the build goes on.
        """

    def completed(self) -> Self:
        """Return the source with the settings that its files state and the recipe leaves out.

        They go into the resolved recipe, and so outlive `path`.
        """
        return self

    def read_alone(self, path: Path, log: DecisionLog) -> list[Recording]:
        """Read one native file, wherever it lies, for `predict`; nothing if it is not of this kind.

        The cues need no true class. A file in a standard format can be left to `cue_codes`.
        """
        return []

    def open(self, path: Path) -> NativeFile:
        """Open a file of a standard format."""
        return open_file(path, self.engine)

    def read_standard(
        self,
        file: NativeFile,
        path: Path | None,
        classes: Collection[str],
        origin: Origin,
        log: DecisionLog,
    ) -> Recording:
        """Read what `read_alone` left, with the cues of these classes. A Raw has no `path`."""
        rename = getattr(self, "rename", None)
        recording = to_recording(
            file, origin, log, mains=self.facts.mains, rename=rename, unit=self.unit
        )
        codes = {code: code for code in self.cue_codes(classes)}
        return with_cues(recording, labelled_cues(all_events(file), codes), file)

    def cue_codes(self, classes: Collection[str]) -> list[str]:
        """Return the events that begin a trial of these classes in a file of a standard format."""
        return list(classes)

    def published_hash(self, file: str) -> str | None:
        """Return the SHA-256 that a file should have, or its first digits, without the network."""
        return None

    def probe_rate(self, entry: Entry, paths: Paths) -> float | None:
        """Return the entry's sampling rate if that takes no more than its header."""
        return entry.rate

    def shareable_settings(self) -> dict[str, Any]:
        """Return the settings without those that only say where this machine finds the files."""
        return {key: value for key, value in self.settings().items() if key not in self.local_keys}

    def reading_settings(self) -> dict[str, Any]:
        """Return the settings that can change what is read from a given file."""
        settings = self.shareable_settings()
        return {key: value for key, value in settings.items() if key not in self.descriptive_keys}

    @property
    def title(self) -> str:
        """The value of the `source` column."""
        return self.name

    @property
    def people(self) -> str:
        """What subject names begin with. Sources that share participants share it."""
        return self.title

    def origin(self, entry: Entry) -> Origin:
        """Return the entry's origin. An entry of several runs replaces `run` for each."""
        recording = entry.files[0] if entry.files else f"{entry.subject}/{entry.run}"
        subject = f"{self.people}-{entry.subject}"
        return Origin(self.title, subject, entry.session, entry.run, recording)


SOURCES = Registry("mibuilder.sources.catalog", Source, "mibuilder.sources")  # type: ignore[type-abstract]
