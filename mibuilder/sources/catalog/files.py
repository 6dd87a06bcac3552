from collections.abc import Iterator, Sequence
from pathlib import Path

from pydantic import Field, PositiveFloat, field_validator

from mibuilder.core.errors import BrokenRecording, SettingError, some
from mibuilder.core.log import DecisionLog
from mibuilder.core.records import Recording
from mibuilder.sources.base import Entry, Listing, Paths
from mibuilder.sources.events import all_events, labelled_cues
from mibuilder.sources.formats.native import Hints, NativeFile
from mibuilder.sources.formats.opening import companions, open_file
from mibuilder.sources.local_copy import LocalCopy
from mibuilder.sources.own_recordings import OwnRecordings
from mibuilder.sources.pattern import compile_pattern, walk
from mibuilder.sources.reading import scalp_rate, to_recording, with_cues


class Files(OwnRecordings):
    """A folder of your own recordings, in any format that MNE reads."""

    name = "files"
    pattern: str = Field(
        description="The recordings' paths inside `path`, such as `{subject}/{session}_{run}.edf`. "
        "`{session}` and `{run}` are optional, a field may repeat, and `*` matches without naming."
    )
    rate: PositiveFloat | None = Field(
        None, description="The sampling rate in Hz, for a CSV or TSV file that does not show it."
    )
    stream: str | None = Field(
        None, description="The name of the EEG stream, for an XDF file that has several."
    )

    @field_validator("pattern")
    @classmethod
    def _pattern_compiles(cls, pattern: str) -> str:
        compile_pattern(pattern)
        return pattern

    def listing(self, labels: Sequence[str], copy: LocalCopy) -> Listing:
        if self.path is None:
            raise SettingError("path", "is missing. Name the folder of recordings, or pass --data.")
        expression = compile_pattern(self.pattern)
        entries, others = [], set()
        for folder, names in walk(self.path):
            for name in names:
                if match := expression.fullmatch(folder + name):
                    fields = {"session": "0", "run": "0"} | match.groupdict()
                    files = [name, *_parts(self.path / folder / name, names)]
                    place = fields["subject"], fields["session"], fields["run"]
                    entries.append(Entry(*place, tuple(folder + file for file in files)))
                else:
                    others.add(folder + name)
        if not entries:
            found = f"Its files are {some(sorted(others), 5)}" if others else "It holds no files"
            raise SettingError(
                "pattern", f"'{self.pattern}' matches nothing in {self.path}. {found}."
            )
        # The later parts of a split FIF file may match too, but are read with the first.
        parts = {file for entry in entries for file in entry.files[1:]}
        entries = [e for e in entries if not (e.files[0] in parts and e.files[0].endswith(".fif"))]
        _refuse_clashes(entries)
        return Listing(entries, len(others - parts))

    def open(self, path: Path) -> NativeFile:
        return open_file(path, self.engine, Hints(self.rate, self.stream))

    def probe_rate(self, entry: Entry, paths: Paths) -> float | None:
        try:
            return scalp_rate(self.open(paths[entry.files[0]]), self.rename)
        except BrokenRecording:
            return None  # reading it finds the same fault, and records it

    def read(self, entry: Entry, paths: Paths, log: DecisionLog) -> Iterator[Recording]:
        file = self.open(paths[entry.files[0]])
        recording = to_recording(
            file, self.origin(entry), log, mains=self.mains, rename=self.rename, unit=self.unit
        )
        if self.labels:
            cues = labelled_cues(all_events(file), self.labels, self.task_seconds)
            recording = with_cues(recording, cues, file)
        yield recording


def _parts(path: Path, siblings: set[str]) -> list[str]:
    if path.is_dir():
        return sorted(f"{path.name}/{folder}{n}" for folder, names in walk(path) for n in names)
    return companions(path, siblings)


def _refuse_clashes(entries: Sequence[Entry]) -> None:
    seen: dict[tuple[str, str, str], Entry] = {}
    for entry in sorted(entries, key=lambda entry: entry.files):
        first = seen.setdefault((entry.subject, entry.session, entry.run), entry)
        if first is not entry:
            raise SettingError(
                "pattern",
                f"gives {first.files[0]} and {entry.files[0]} the same subject, session and run. "
                "Put {run} or {session} where their names differ.",
            )
