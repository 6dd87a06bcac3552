from collections.abc import Iterator
from pathlib import Path

import numpy as np

from mibuilder.core.decisions import DecisionLog
from mibuilder.core.errors import BrokenRecording
from mibuilder.core.records import Recording
from mibuilder.formats.mne_raw import MneFile
from mibuilder.formats.native import Event
from mibuilder.sources.base import Entry, Paths
from mibuilder.sources.catalog.shared.fixed import FixedSource
from mibuilder.sources.channels.electrodes import Identity
from mibuilder.sources.channels.positions import identify_by_position
from mibuilder.sources.download.hosted import Parcel
from mibuilder.sources.events.cues import labelled_cues
from mibuilder.sources.facts import UNCHECKED_LICENCE, Citation, Facts, numbered
from mibuilder.sources.moabb.parsers import reading
from mibuilder.sources.recordings import to_recording, with_cues

_CODES = {"10": "left_hand", "20": "right_hand"}
_BYTES = {"set": 1_000_000, "fdt": 775_000_000}
# The sites of channels 1 to 64, inferred from the rows that subject 1's measured points form.
_WIRED = (
    "Fp1 Fp2 F3 F4 C3 C4 P3 P4 O1 O2 F7 F8 T7 T8 P7 P8 Fz Pz FC1 FC2 CP1 CP2 FC5 FC6 CP5 CP6 FT9 "
    "FT10 TP9 TP10 Cz Oz F1 F2 C1 C2 P1 P2 AF3 AF4 FC3 FC4 CP3 CP4 PO3 PO4 F5 F6 C5 C6 P5 P6 AF7 "
    "AF8 FT7 FT8 TP7 TP8 PO7 PO8 AFz FCz CPz POz"
)
_WIRING = {str(number): site for number, site in enumerate(_WIRED.split(), 1)}

_FACTS = Facts(
    title="Munich motor imagery (Grosse-Wentrup 2009)",
    summary="Volunteers imagined the feeling of moving the left or the right hand for as long as "
    "an arrow pointed to that side.",
    license="cc-by-4.0",
    terms=UNCHECKED_LICENCE,
    labels=tuple(_CODES.values()),
    subjects=numbered(10),
    rate=500,
    channels=128,
    reference="Cz, then the common average",
    filtered="analogue high-pass with a time constant of 10 s",
    mains=50,
    task_seconds=7,
    citations=(
        Citation(
            "Beamforming in Noninvasive Brain-Computer Interfaces",
            "Grosse-Wentrup, Liefhold, Gramann and Buss",
            2009,
            "10.1109/TBME.2008.2009768",
        ),
    ),
    homepage="https://zenodo.org/records/1217449",
    caveats=(
        "The files number their channels but do not name them. We infer names from each subject's "
        "measured electrode positions, and a channel that is near no standard site is named # and "
        "its number. Channel names therefore differ between subjects, who need a channel template "
        "to be in one dataset.",
        "The coordinate frame of the measured positions is tilted. We correct the tilt using the "
        "standard sites of channels 1 to 64, which we inferred from the published positions of "
        "subject 1. In each of the 10 subjects, 61 to 64 of those channels get their expected "
        "names.",
        "Left and right are correct only if the positions follow EEGLAB's axis convention. Neither "
        "this nor the amplitudes have been checked on the real files.",
        "All subjects had the same order of classes, so a trial's number gives away its label.",
        "Each subject chose which hand movement to imagine.",
    ),
    mended=(
        "MOABB leaves the channels numbered. We name them by their measured positions.",
        "MOABB discards EEGLAB's boundary events. We split the signal at them, so that no filter "
        "or trial crosses one.",
    ),
    verified="real tables",
    gigabytes=7.7,
    folders=("MNE-munichmi-data/zenodo/1217449",),
    mne_setting="MUNICHMI",
)


class GrosseWentrup2009(FixedSource):
    """Munich's left and right hand imagery: 10 subjects, 128 channels at measured positions."""

    name = "grossewentrup2009"
    fixed_facts = _FACTS
    copies_in_memory = 0
    moabb_url = "moabb.datasets.mpi_mi:DOWNLOAD_URL"

    def entries_of(self, subject: str) -> Iterator[Entry]:
        files = f"subject{subject}.set", f"subject{subject}.fdt"
        yield self.entry(subject, *files, per_class=(150, 150), seconds=3000)

    def parcel(self, file: str) -> Parcel:
        return Parcel(file, _BYTES[file.rpartition(".")[2]])

    def read(self, entry: Entry, paths: Paths, log: DecisionLog) -> Iterator[Recording]:
        path, origin = paths[entry.files[0]], self.origin(entry)
        with reading(path):
            native = MneFile.open(path)
            _require_whole(native)
            events = _events(path)
        cues = labelled_cues(events, _CODES, _FACTS.task_seconds)
        placed = _placed(native)
        as_wired = sum(identity.name == _WIRING.get(label) for label, identity in placed.items())
        if placed and as_wired < len(_WIRING) / 2:
            detail = (
                "its electrode positions contradict the usual wiring, so channels are named from "
                "the positions as measured"
            )
            log.note("recording", origin, "flagged", "unexpected_positions", detail)
        recording = to_recording(native, origin, log, mains=_FACTS.mains, known=placed)
        yield with_cues(recording, cues, native)


def _events(path: Path) -> list[Event]:
    """Read the events apart from the signal, since a `Raw` loses those beyond its end."""
    import mne

    with mne.use_log_level("error"):
        marks = mne.read_annotations(path)
    return [Event(float(m["onset"]), float(m["duration"]), str(m["description"])) for m in marks]


def _require_whole(file: MneFile) -> None:
    data = file.raw.filenames[0]
    if data.suffix == ".fdt" and data.stat().st_size < 4 * len(file.channels) * file.raw.n_times:
        raise BrokenRecording("truncated", f"{data.name} ends before its header says")


def _placed(file: MneFile) -> dict[str, Identity]:
    """Name the numbered channels by their positions. A channel with a name needs no guess."""
    points = {
        channel.label: info["loc"][:3]
        for channel, info in zip(file.channels, file.raw.info["chs"], strict=True)
        if channel.typed_eeg and channel.label.strip().isdigit()
    }
    if not points:
        return {}
    return identify_by_position(list(points), np.array(list(points.values())), _WIRING)
