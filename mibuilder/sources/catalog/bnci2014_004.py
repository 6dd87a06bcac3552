from collections.abc import Sequence

from mibuilder.sources.catalog.shared.bci_iv import CompetitionSource, about_gdf_files
from mibuilder.sources.catalog.shared.bnci import FILTERED, MatFile, bnci_facts, folders
from mibuilder.sources.facts import Citation, numbered

_COLUMNS = "C3 Cz C4 EOG1 EOG2 EOG3"
_CODES = ("left_hand", "right_hand")

_FACTS = bnci_facts(
    title="BNCI 2014-004 (BCI Competition IV, data set 2b)",
    summary="In five sessions, volunteers imagined moving the left or the right hand.",
    license="cc-by-nd-4.0",
    labels=_CODES,
    subjects=numbered(9, width=2),
    rate=250,
    channels=3,
    task_seconds=4.5,
    reference="none in common; each channel is a bipolar pair",
    filtered=FILTERED,
    band=(0.5, 100),
    gigabytes=0.48,
    folders=folders("004-2014"),
    citations=(
        Citation(
            "Brain-Computer Communication: Motivation, Aim, and Impact of Exploring a Virtual "
            "Apartment",
            "Leeb, Lee, Keinrath, Scherer, Bischof and Pfurtscheller",
            2007,
            "10.1109/TNSRE.2007.906956",
        ),
    ),
    verified="real tables",
    caveats=(
        about_gdf_files("2b", "B0101T.gdf", "B0104E.mat"),
        "C3, Cz and C4 are bipolar pairs near those sites, placed differently for each subject, "
        "but we treat them as single electrodes. Every other channel of a channel template is "
        "interpolated from these three and adds no information.",
        "The last three sessions give feedback during the task. We use MOABB's task duration for "
        "all five sessions, though the task may be half a second shorter in the first two.",
        "A session is one recording, with 100 samples of padding between its runs. The padding is "
        "cut out, so no filter reaches from one run into the next.",
        "Only subject 1's real event tables were available for comparison.",
    ),
    mended=(
        "Trials that the authors marked as artifacts are flagged `marked_artifact` in the "
        "manifest. MOABB only counts these marks.",
    ),
)


class Bnci2014004(CompetitionSource):
    """BCI Competition IV 2b: 9 subjects, three bipolar channels, left and right hand."""

    name = "bnci2014-004"
    fixed_facts = _FACTS
    columns = tuple(_COLUMNS.split())
    codes = _CODES
    cue_delay = 3.0
    per_class = (60, 80)
    separator = 100
    data_set = "2b"

    def mat_files(self, subject: str) -> Sequence[MatFile]:
        return [
            MatFile(f"B{subject}T.mat", 3, "{}train"),
            MatFile(f"B{subject}E.mat", 2, "{}test", first=3),
        ]

    def competition_name(self, subject: str, session: str) -> str:
        return f"B{subject}{int(session[0]) + 1:02d}{'E' if session.endswith('test') else 'T'}"
