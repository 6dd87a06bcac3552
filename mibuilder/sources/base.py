"""The base class of all sources, and the types in which a source lists its recordings."""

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
    """The smallest part of a source that can be read: one run, or a session's runs in one file."""

    subject: str
    """The subject's name within the source, such as `001`."""
    session: str
    """The session's name within the subject."""
    run: str
    """The run's name within the session."""
    files: tuple[str, ...]
    """The signal file, then any companions (markers, tables), relative to the source's folder."""
    rate: float | None = None
    """The expected sampling rate in Hz. A recording at another rate is flagged."""
    trials: Mapping[str, tuple[int, int]] = field(default_factory=dict)
    """The minimum and maximum number of trials expected in each class. Other counts are flagged."""
    seconds: float | None = None
    """The approximate duration, for estimates."""


class Listing(NamedTuple):
    """What `Source.listing` returns: an entry for each recording that can be read."""

    entries: Sequence[Entry]
    ignored_files: int = 0
    """How many files in the folder belong to no entry."""
    splits: Mapping[str, str] | None = None
    """Each subject's split, if the source defines its own. It replaces the default splits."""
    decisions: Sequence[Decision] = ()
    """Manifest rows for problems that the file names alone show, such as a missing session."""
    has_people: bool = True
    """False if the subjects' names seem not to name people. No share of them is then held out."""


Paths = Mapping[str, Path]
"""The local path of each name in `Entry.files`."""


class Source(Named):
    """A collection of recordings: its facts, which files it needs, and how to read them.

    A subclass sets `name` and defines `facts`, `listing` and `read`. Its pydantic fields are its
    keys in a recipe.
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
    """The peak memory of `read` as a multiple of the file's arrays. None goes by the format."""

    path: Path | None = Field(
        None,
        description="The folder with your copy of the files, relative to the recipe. Nothing is "
        "written to it.",
    )
    subjects: Names | None = Field(
        None, min_length=1, description="The subjects to build, such as `1-16,42`; all by default."
    )
    unit: UnitSetting | None = Field(
        None,
        description="The unit of the numbers in the files. Set it if a build reports implausible "
        "amplitudes: `V`, `mV`, `uV`, `nV`, or the size of one amplifier count, such as `0.02235 "
        'uV`. To set it for some files or electrodes only, write `{"S2/*": mV, C4: uV}`.',
    )
    holds_rights: bool = Field(
        False,
        description="`true` declares that you have the right to publish these signals, whatever "
        "their licence says.",
    )

    @property
    @abstractmethod
    def facts(self) -> Facts:
        """What is known of the source before any file is read."""

    @abstractmethod
    def listing(self, labels: Sequence[str], copy: LocalCopy) -> Listing:
        """List the recordings of every subject, without using the network.

        A listed file that is missing is downloaded if the source can do that, and is reported
        otherwise. After a download, this method is called again.

        Args:
            labels: The classes that the recipe wants. Entries with none of them may be left out.
            copy: The local folders in which to look for files.

        Returns:
            The entries that contain any of these classes.
        """

    @abstractmethod
    def read(self, entry: Entry, paths: Paths, log: DecisionLog) -> Iterator[Recording]:
        """Read the recordings of one entry.

        Args:
            entry: One of the entries that `listing` returned.
            paths: The local path of each name in `entry.files`.
            log: Where to record whatever is dropped or flagged.

        Yields:
            One recording for each run, with the cues of all classes, not only the wanted ones.

        Raises:
            BrokenRecording: If the entry cannot be used. The build records why and goes on.
        """

    def completed(self) -> Self:
        """Fill in the settings that the recipe leaves out and the source's files state.

        They are written into the dataset's resolved recipe, so they stay known without `path`.

        Returns:
            The source with those settings.
        """
        return self

    def read_alone(self, path: Path, log: DecisionLog) -> list[Recording]:
        """Read a single file for `predict`, even if it is outside the source's folders.

        A source whose files are in a standard format needs only `cue_codes`, not this method.

        Args:
            path: The file.
            log: Where to record whatever is dropped or flagged.

        Returns:
            The file's recordings, whose cues need not have their true class. The list is empty if
            the file is not of this source's kind.
        """
        return []

    def open(self, path: Path) -> NativeFile:
        """Open a file in a standard format, such as EDF or BrainVision.

        Args:
            path: The file.

        Returns:
            The open file, ready for `to_recording`.
        """
        return open_file(path, self.engine)

    def read_standard(
        self,
        file: NativeFile,
        path: Path | None,
        classes: Collection[str],
        origin: Origin,
        log: DecisionLog,
    ) -> Recording:
        """Make a recording, for `predict`, of a file that `read_alone` did not recognise.

        Args:
            file: The open file.
            path: Its path, or None for an MNE `Raw`.
            classes: The classes whose cues are wanted.
            origin: The subject, session and run to give the recording.
            log: Where to record whatever is dropped or flagged.

        Returns:
            The recording with its cues.
        """
        rename = getattr(self, "rename", None)
        recording = to_recording(
            file, origin, log, mains=self.facts.mains, rename=rename, unit=self.unit
        )
        codes = {code: code for code in self.cue_codes(classes)}
        return with_cues(recording, labelled_cues(all_events(file), codes), file)

    def cue_codes(self, classes: Collection[str]) -> list[str]:
        """Name the events that start a trial in a file of a standard format.

        Args:
            classes: The classes whose trials are wanted.

        Returns:
            Their event codes. By default these are the class names.
        """
        return list(classes)

    def published_hash(self, file: str) -> str | None:
        """Look up a file's published checksum, without using the network.

        Args:
            file: A name from `Entry.files`.

        Returns:
            The SHA-256 in hexadecimal or its first digits, or None if none is known.
        """
        return None

    def probe_rate(self, entry: Entry, paths: Paths) -> float | None:
        """Find an entry's sampling rate, reading no more than its header.

        Args:
            entry: One of the entries that `listing` returned.
            paths: The local path of each name in `entry.files`.

        Returns:
            The rate in Hz, or None if finding it would take more than that.
        """
        return entry.rate

    def shareable_settings(self) -> dict[str, Any]:
        """Return the settings without those that apply to this machine only, such as `path`."""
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
        """The prefix of subject names. Sources with the same participants use the same one."""
        return self.title

    def origin(self, entry: Entry) -> Origin:
        """Identify an entry's recording, for the dataset's columns and the manifest.

        Args:
            entry: One of the entries that `listing` returned.

        Returns:
            Its source, subject, session, run and file. If the entry has several runs, `read`
            replaces `run` for each.
        """
        recording = entry.files[0] if entry.files else f"{entry.subject}/{entry.run}"
        subject = f"{self.people}-{entry.subject}"
        return Origin(self.title, subject, entry.session, entry.run, recording)


SOURCES = Registry("mibuilder.sources.catalog", Source, "mibuilder.sources")  # type: ignore[type-abstract]
