from collections.abc import Mapping, Sequence
from typing import ClassVar

from mibuilder.sources.catalog.shared.bnci import (
    FILTERED,
    BnciSource,
    Joins,
    MatFile,
    bnci_facts,
    folders,
)
from mibuilder.sources.facts import Citation, numbered

_COLUMNS = "FC3 FCz FC4 C5 C3 C1 Cz C2 C4 C6 CP3 CPz CP4"
_CODES = ("right_hand", "feet")
_THREE_SESSIONS = ("08", "09", "10", "11")

_FACTS = bnci_facts(
    title="BNCI 2015-001 (autocalibration and recurrent adaptation)",
    summary="In two or three sessions, volunteers imagined moving the right hand or both feet, "
    "with feedback from a classifier that adapted to them.",
    license="cc-by-nc-nd-4.0",
    labels=_CODES,
    subjects=numbered(12, width=2),
    rate=512,
    channels=13,
    task_seconds=5,
    reference="not stated",
    filtered=FILTERED,
    band=(0.5, 100),
    gigabytes=1.8,
    folders=folders("001-2015"),
    citations=(
        Citation(
            "Autocalibration and Recurrent Adaptation: Towards a Plug and Play Online ERD-BCI",
            "Faller, Vidaurre, Solis-Escalante, Neuper and Scherer",
            2012,
            "10.1109/TNSRE.2012.2189584",
        ),
    ),
    verified="real tables",
    caveats=(
        "We take the file's marker to be the cue, not the trial's start 3 s earlier. Every file "
        "ends 7 to 8 s after its last marker, which is too soon for a whole 8 s trial to follow "
        "it.",
        "Feedback begins 1 s after the cue.",
        "Subjects 8 to 11 have a third session.",
    ),
    mended=(
        "Each session consists of five concatenated runs of 40 trials, which MOABB reads as one "
        "run. We find the runs by the pauses between cues, and split 13 s before each run's first "
        "cue, since the file starts that long before its first cue.",
    ),
)


class Bnci2015001(BnciSource):
    """Imagery with adaptive feedback from Graz: 12 subjects, 13 channels, two classes."""

    name = "bnci2015-001"
    version = 2
    corrections: ClassVar[Mapping[int, str]] = {
        2: "A session is split where its five runs were joined, so filters no longer reach across."
    }
    fixed_facts = _FACTS
    columns = tuple(_COLUMNS.split())
    codes = _CODES
    cue_delay = 0.0
    per_class = (100, 100)
    joins = Joins(pause=18, lead=6658 / 512)

    def mat_files(self, subject: str) -> Sequence[MatFile]:
        days = "ABC" if subject in _THREE_SESSIONS else "AB"
        return [MatFile(f"S{subject}{day}.mat", 1, f"{i}{day}", "{}") for i, day in enumerate(days)]
