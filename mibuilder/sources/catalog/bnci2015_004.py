from collections.abc import Mapping, Sequence
from typing import ClassVar

from mibuilder.core.vocabulary.labels import in_order
from mibuilder.sources.catalog.shared.bnci import (
    FILTERED,
    BnciSource,
    Joins,
    MatFile,
    bnci_facts,
    folders,
)
from mibuilder.sources.facts import Citation, numbered

_COLUMNS = (
    "AFz F7 F3 Fz F4 F8 FC3 FCz FC4 T3 C3 Cz C4 T4 CP3 CPz CP4 P7 P5 P3 P1 Pz P2 P4 P6 P8 "
    "PO3 PO4 O1 O2"
)
_CODES = ("word_association", "subtraction", "navigation", "right_hand", "feet")
_LETTERS = "ACDEFGHJL"

_FACTS = bnci_facts(
    title="BNCI 2015-004 (individually adapted imagery)",
    summary="On two days, people with damage to the central nervous system thought of words, "
    "subtracted numbers, imagined finding their way, or imagined moving the right hand or "
    "both feet.",
    license="cc-by-nc-nd-4.0",
    labels=in_order(_CODES),
    activity="motor imagery and mental tasks",
    participants="patients with spinal cord injury or stroke",
    subjects=numbered(len(_LETTERS)),
    rate=256,
    channels=30,
    task_seconds=7,
    reference="left mastoid",
    filtered=FILTERED,
    band=(0.5, 100),
    gigabytes=1.8,
    folders=folders("004-2015"),
    citations=(
        Citation(
            "Individually Adapted Imagery Improves Brain-Computer Interface Performance in "
            "End-Users with Disability",
            "Scherer, Faller, Friedrich, Opisso, Costa, Kübler and Müller-Putz",
            2015,
            "10.1371/journal.pone.0123727",
        ),
    ),
    verified="real tables",
    caveats=(
        "The participants are patients, with spinal cord injury or after a stroke.",
        "Only `right_hand` and `feet` are motor imagery. The other classes are word association, "
        "mental arithmetic and imagined navigation.",
        "Subjects 1 to 9 are the authors' A, C, D, E, F, G, H, J and L.",
        "Two sessions have 175 trials instead of 200.",
    ),
    mended=(
        "Each session consists of seven or eight concatenated runs of 25 trials, which MOABB reads "
        "as one run. We find the runs by the pauses between markers, and split 20 s before each "
        "run's first marker, since the file starts that long before its first marker.",
        "MOABB 1.7.2 calls codes 1 to 5 math, letter, rotation, count and baseline, which are not "
        "this study's tasks. They are word association, subtraction, navigation, right hand and "
        "feet.",
        "MOABB 1.7.2 cuts 0 to 4 s after the marker, mostly before the cue. The task lasts from 3 "
        "to 10 s after the marker, so we place the cue at 3 s.",
    ),
)


class Bnci2015004(BnciSource):
    """Five mental tasks: 9 people with spinal cord injury or stroke, 30 channels."""

    name = "bnci2015-004"
    version = 2
    corrections: ClassVar[Mapping[int, str]] = {
        2: "A session is split where its runs were joined, so filters no longer reach across."
    }
    fixed_facts = _FACTS
    columns = tuple(_COLUMNS.split())
    codes = _CODES
    cue_delay = 3.0
    per_class = (35, 40)
    joins = Joins(pause=30, lead=20)

    def mat_files(self, subject: str) -> Sequence[MatFile]:
        return [MatFile(f"{_LETTERS[int(subject) - 1]}.mat", 2, "{}")]
