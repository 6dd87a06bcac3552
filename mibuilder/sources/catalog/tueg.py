import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from mibuilder.core.decisions import DecisionLog
from mibuilder.core.errors import SettingError
from mibuilder.core.records import Decision, Origin, Recording
from mibuilder.formats.native import NativeFile
from mibuilder.sources.base import Entry, Listing, Paths, Source
from mibuilder.sources.channels.electrodes import identify
from mibuilder.sources.facts import Citation, Facts
from mibuilder.sources.local.pattern import walk
from mibuilder.sources.local_copy import LocalCopy
from mibuilder.sources.recordings import to_recording

_ACCESS = (
    "To get access, send the signed form from the corpus's page to help@nedcdata.org and register "
    "an SSH key. Then copy it with `rsync -auvxL -e ssh "
    "nedc-tuh-eeg@www.isip.piconepress.com:data/tuh_eeg/tuh_eeg/v2.0.2/ tueg/`, and pass "
    "--data tueg."
)
_LAYOUT = "edf/000/aaaaaaaa/s001_2015/01_tcp_ar/aaaaaaaa_s001_t000.edf"
_MONTAGE_FOLDER = re.compile(r"/([^/]+)/((s\d+)(?:_\d+)*)/\d\d_tcp_\w+/$")
_MONTAGE = re.compile(r"\d\d_tcp_\w+")
_SESSION = re.compile(r"s\d+(?:_\d+)+")
_PATIENT = r"(?P<patient>[a-z]{8}|\d{8})"
_FILE_NAMES = (
    re.compile(rf"(?:\w+_)?{_PATIENT}_(?P<session>s\d+)(?:_\w+)?"),  # release 1.x, TUAB, TUAR
    re.compile(rf"{_PATIENT}_(?P<session>\d{{8}})"),  # TUEV's `train`
    re.compile(r"[a-z]{4}_(?P<patient>\d{3})_(?P<session>a)_\d*"),  # TUEV's `eval`
)

_FACTS = Facts(
    title="Temple University Hospital EEG Corpus",
    summary="Unlabelled clinical recordings from a hospital's archive, made between 2002 and 2017.",
    license="other",
    terms="Each user signs an agreement with the provider, which forbids redistribution. Keep "
    "whatever is built from the corpus private too.",
    activity="clinical monitoring",
    participants="hospital patients",
    reference="the average in `ar` folders, linked ears in `le` folders",
    mains=60,
    citations=(
        Citation(
            "The Temple University Hospital EEG Data Corpus",
            "Obeid and Picone",
            2016,
            "10.3389/fnins.2016.00196",
        ),
    ),
    homepage="https://isip.piconepress.com/projects/nedc/html/tuh_eeg/",
    caveats=(
        "These are patients, and many of the recordings are abnormal.",
        "Rate, reference and channels differ between files. The signals are referential, although "
        "the folders are named `tcp`.",
        "Only channels with the name of a 10-05 scalp electrode are read, whether or not they have "
        "an `EEG` prefix. That leaves out the ears, T1, T2 and bipolar pairs.",
        "A file whose header states no unit is assumed to be in microvolts, and is flagged.",
        "A session is named after its folder, which holds a year or a date, or else by its number. "
        "No name, age or date is taken from a header.",
        "Release 1.x and the labelled subsets (TUAB, TUAR, TUEP, TUEV, TUSL and TUSZ) are read "
        "too, as unlabelled windows. Their labels and their own train and eval splits are not "
        "used, so a model pretrained on them may have seen their test patients.",
        "Release 1.x numbers its patients and release 2 gives them letters, and TUEV's `eval` "
        "folder has numbers of its own. A patient who has two such names counts as two subjects.",
    ),
    mended=(
        "braindecode 1.8.1 fails on session folders whose name has only a year, and writes files "
        "beside the recordings. We read such folders, and write nothing there.",
    ),
)


class Tueg(Source):
    """Temple University Hospital's unlabelled clinical EEG, from your own copy.

    Releases 1.x and 2 are read, and the labelled subsets without their labels.
    """

    name = "tueg"

    @property
    def facts(self) -> Facts:
        return _FACTS

    def listing(self, labels: Sequence[str], copy: LocalCopy) -> Listing:
        if self.path is None:
            raise SettingError("path", f"is missing, and TUEG cannot be downloaded. {_ACCESS}")
        # The copy may begin below a patient's folder, whose name is then part of its own path.
        above = self.path.resolve().as_posix() + "/"
        entries: list[Entry] = []
        others: list[Entry] = []
        files = 0
        for folder, names in walk(self.path):
            files += len(names)
            if place := _MONTAGE_FOLDER.search(above + folder):
                patient, session, number = place.groups()
                usual = f"{patient}_{number}_"
                entries += [
                    Entry(patient, session, name[:-4].removeprefix(usual), (folder + name,))
                    for name in names
                    if name[-4:].lower() == ".edf"
                ]
            else:
                others += filter(None, (_by_name(above, folder, name) for name in names))
        decisions = []
        if entries and others:
            # The subsets and older releases repeat these recordings, some under other names.
            detail = (
                f"{len(others)} files in another layout, such as {others[0].files[0]}, are not "
                "read beside those of release 2. To build them, pass their own folder with --data"
            )
            origin = Origin(self.title)
            decisions.append(Decision("subject", origin, "flagged", "read", "other_layout", detail))
        if not (entries := entries or others):
            raise SettingError(
                "path",
                f"is {self.path}, which holds no file named or laid out as {_LAYOUT}. {_ACCESS}",
            )
        return Listing(_told_apart(entries, above), files - len(entries), decisions=decisions)

    def read(self, entry: Entry, paths: Paths, log: DecisionLog) -> Iterator[Recording]:
        file, origin = self.open(paths[entry.files[0]]), self.origin(entry)
        unit = self.unit
        if unit is None and _names_no_unit(file):
            unit = "uV"
            detail = "its header gives volts or no unit, but the corpus is in microvolts"
            log.note("recording", origin, "flagged", "assumed_unit", detail)
        yield to_recording(file, origin, log, mains=_FACTS.mains, unit=unit)


def _by_name(above: str, folder: str, name: str) -> Entry | None:
    """Identify a file of release 1.x or of a subset by its name, since their folders vary."""
    stem, parent = name[:-4], Path(above + folder).name
    found = next(filter(None, (pattern.fullmatch(stem) for pattern in _FILE_NAMES)), None)
    if not found or name[-4:].lower() != ".edf":
        return None
    patient, number = found["patient"], found["session"]
    session = parent if _SESSION.fullmatch(parent) else number
    return Entry(patient, session, stem.removeprefix(f"{patient}_{number}_"), (folder + name,))


def _names_no_unit(file: NativeFile) -> bool:
    """Readers report a missing unit as volts. A file truly in volts fails the amplitude check."""
    return {channel.unit for channel in file.channels if identify(channel.label).name} == {"V"}


def _told_apart(entries: list[Entry], above: str) -> list[Entry]:
    """Put the montage folder before a run's name where a session has that name in several."""
    counts = Counter((entry.subject, entry.session, entry.run) for entry in entries)
    if len(counts) == len(entries):
        return entries
    named: dict[tuple[str, str, str], Entry] = {}
    for entry in entries:
        run = entry.run
        if counts[entry.subject, entry.session, run] > 1:
            montages = _MONTAGE.findall(above + entry.files[0])
            run = "_".join([*montages[-1:], run])
        if twin := named.get((entry.subject, entry.session, run)):
            one, other = sorted([twin.files[0], entry.files[0]])
            raise SettingError(
                "path",
                f"holds one recording twice, as {one} and {other}. Name one release or subset.",
            )
        named[entry.subject, entry.session, run] = (
            entry if run == entry.run else replace(entry, run=run)
        )
    return list(named.values())
