"""What Kaggle competitions share: the user's own download, an index, and withheld labels."""

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from mibuilder.core.decisions import DecisionLog
from mibuilder.core.errors import InputError, SettingError, some
from mibuilder.core.files import sha256_of_file
from mibuilder.core.records import Decision, Origin, Recording
from mibuilder.core.vocabulary.subjects import Roster
from mibuilder.sources.base import Entry, Listing, Paths, Source
from mibuilder.sources.local_copy import LocalCopy

WITHHELD = "withheld"
"""The class of a cue that is read without the tables of labels."""


class Session(NamedTuple):
    """A session that the competition lists. Without labels, its entry expects no trials."""

    entry: Entry
    split: str
    unlabelled: int = 0
    """How many of its trials are listed without a label."""


class Competition(Source):
    """A source whose rules the user must accept on Kaggle, so that we never download it."""

    @abstractmethod
    def sessions(self, copy: LocalCopy) -> list[Session]:
        """Return every session that the copy's tables list, whether or not its file is there."""

    @abstractmethod
    def recordings_in(self, copy: LocalCopy) -> list[str]:
        """Return the files of the copy that are named like recordings."""

    @abstractmethod
    def read_session(self, entry: Entry, paths: Paths, log: DecisionLog) -> Recording: ...

    def is_left_out(self, entry: Entry, copy: LocalCopy) -> bool:
        """Return whether the copy omits this session entirely, as opposed to half unpacking it."""
        return not copy.has(entry.files[0])

    def listing(self, labels: Sequence[str], copy: LocalCopy) -> Listing:
        if self.path is None:
            raise SettingError(
                "path",
                f"is missing, and only you can download {self.facts.title}. Accept the rules at "
                f"{self.facts.homepage}, download and unpack the data, and pass its folder "
                "with --data.",
            )
        sessions = self.sessions(copy)
        splits = _splits(sessions, copy)
        labelled = [session.entry for session in sessions if session.entry.trials]
        if not labelled:
            raise InputError(f"The tables in {copy.home} label no trial. Unpack them again.")
        there = {entry.subject for entry in labelled if copy.has(entry.files[0])}
        if not there:
            raise missing(labelled[0].files[0], copy)
        unlabelled = sorted(splits.keys() - {entry.subject for entry in labelled})
        decisions = [*self._unlisted(splits, unlabelled), *self._unlabelled(sessions)]
        # An entry without files keeps such a subject in the plan, and so in the manifest.
        entries = [Entry(subject, "", "", ()) for subject in unlabelled]
        for entry in (entry for entry in labelled if entry.trials.keys() & set(labels)):
            if entry.subject in there and self.is_left_out(entry, copy):
                detail = f"{entry.files[0]} is not in the local copy"
                decisions.append(self._lost(entry, "missing_session", detail))
            else:
                entries.append(entry)
        decisions += self._copies(entries, copy)
        ignored = set(self.recordings_in(copy)) - {session.entry.files[0] for session in sessions}
        return Listing(entries, len(ignored), splits, decisions)

    def origin(self, entry: Entry) -> Origin:
        origin = super().origin(entry)
        return origin if entry.files else origin.of_subject()

    def read(self, entry: Entry, paths: Paths, log: DecisionLog) -> Iterator[Recording]:
        if entry.files:
            yield self.read_session(entry, paths, log)
        else:
            log.note(
                "subject", self.origin(entry), "dropped", "unlabelled", "no session has labels"
            )

    def _copies(self, entries: Sequence[Entry], copy: LocalCopy) -> Iterator[Decision]:
        """Flag the sessions of this build whose files are byte-identical."""
        roster = Roster(self.facts.subjects or (), self.people)
        asked = {name for typed in self.subjects or roster.names for name in roster.find(typed)}
        by_size: dict[int, list[Entry]] = defaultdict(list)
        for entry in entries:
            if entry.subject in asked and entry.files and copy.path(entry.files[0]).is_file():
                by_size[copy.path(entry.files[0]).stat().st_size].append(entry)
        for peers in (peers for size, peers in by_size.items() if size and len(peers) > 1):
            by_digest: dict[str, list[Entry]] = defaultdict(list)
            for entry in peers:
                by_digest[sha256_of_file(copy.path(entry.files[0]))].append(entry)
            for same in by_digest.values():
                for entry in same:
                    if others := [other.files[0] for other in same if other is not entry]:
                        origin = self.origin(entry).of_session()
                        detail = f"its file is byte-identical to {some(others)}"
                        yield Decision("session", origin, "flagged", "read", "duplicate", detail)

    def _unlabelled(self, sessions: Sequence[Session]) -> Iterator[Decision]:
        for entry, _, count in sessions:
            if not entry.trials:
                trials = f"its {count} trials" if count else "its trials"
                detail = f"the download has no labels for {trials}"
                yield self._lost(entry, "unlabelled", detail)._replace(score=float(count) or None)

    def _unlisted(self, splits: dict[str, str], unlabelled: Sequence[str]) -> Iterator[Decision]:
        """Report the requested subjects who are absent or have no labels."""
        roster = Roster(self.facts.subjects or (), self.people)
        found = [roster.find(typed) for typed in self.subjects or ()]
        asked = {name for names in found for name in names}
        labelled = splits.keys() - set(unlabelled)
        if found and all(found) and not asked & labelled:
            usable = roster.describe(sorted(labelled))
            raise SettingError(
                "subjects",
                f"names no subject whose labels are in the download. Choose from {usable}.",
            )
        if absent := sorted(asked - splits.keys()):
            detail = f"the local copy does not list the subjects {roster.describe(absent)}"
            yield Decision("subject", Origin(self.title), "flagged", "read", "partial_copy", detail)

    def _lost(self, entry: Entry, reason: str, detail: str) -> Decision:
        origin = self.origin(entry).of_session()
        return Decision("session", origin, "dropped", "read", reason, detail)


def missing(file: str, copy: LocalCopy) -> InputError:
    """Return the error for a file without which nothing can be built."""
    if zipped := copy.glob("*.zip"):
        remedy = f"The download is still zipped: unpack {some(zipped)} in that folder"
    else:
        remedy = "Pass the folder of the unpacked Kaggle download with --data"
    return InputError(f"{copy.path(file)} is missing. {remedy}.")


def bad_line(place: str | Path, problem: str) -> InputError:
    return InputError(f"{place}: {problem}. Fix it, or unpack the download again.")


def _splits(sessions: Sequence[Session], copy: LocalCopy) -> dict[str, str]:
    splits: dict[str, str] = {}
    for entry, split, _ in sessions:
        if (first := splits.setdefault(entry.subject, split)) != split:
            raise bad_line(copy.home, f"its tables put {entry.subject} in {first} and in {split}")
    return splits
