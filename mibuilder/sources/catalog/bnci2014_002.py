from collections.abc import Sequence

from mibuilder.sources.catalog.shared.bnci import BnciSource, MatFile, bnci_facts, folders
from mibuilder.sources.facts import Citation, numbered

_COLUMNS = "FC3 FC1 FCz FC2 FC4 C3 C1 Cz C2 C4 CP3 CP1 CPz CP2 CP4"
_CODES = ("right_hand", "feet")

_FACTS = bnci_facts(
    title="BNCI 2014-002 (two-class motor imagery)",
    summary="Volunteers imagined moving the right hand or both feet, in five runs without "
    "feedback and three with it.",
    license="cc-by-nd-4.0",
    labels=_CODES,
    subjects=numbered(14, width=2),
    rate=512,
    channels=15,
    task_seconds=5,
    reference="left mastoid",
    gigabytes=0.89,
    folders=folders("002-2014"),
    citations=(
        Citation(
            "Random forests in non-invasive sensorimotor rhythm brain-computer interfaces: a "
            "practical and convenient non-linear classifier",
            "Steyrl, Scherer, Faller and Müller-Putz",
            2016,
            "10.1515/bmt-2014-0117",
        ),
    ),
    verified="real tables",
    caveats=(
        "The channel names are guessed. The files contain no names, and MOABB assumes both the "
        "positions and the order of the columns. The electrodes really formed three crosses of "
        "five, 2.5 cm apart, around C3, Cz and C4. Do not trust a channel's position, not even its "
        "side of the head, or any channel interpolated from it.",
        "The last three runs show a feedback bar during the task.",
    ),
)


class Bnci2014002(BnciSource):
    """Two-class imagery from Graz: 14 subjects, 15 channels whose names are guessed."""

    name = "bnci2014-002"
    fixed_facts = _FACTS
    columns = tuple(_COLUMNS.split())
    codes = _CODES
    cue_delay = 3.0
    per_class = (10, 10)

    def mat_files(self, subject: str) -> Sequence[MatFile]:
        return [
            MatFile(f"S{subject}T.mat", 5, "0", "{}train"),
            MatFile(f"S{subject}E.mat", 3, "0", "{}test", first=5),
        ]
