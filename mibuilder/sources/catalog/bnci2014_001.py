from collections.abc import Sequence

from mibuilder.sources.catalog.shared.bci_iv import CompetitionSource, about_gdf_files
from mibuilder.sources.catalog.shared.bnci import FILTERED, MatFile, bnci_facts, folders
from mibuilder.sources.facts import Citation, numbered

_COLUMNS = (
    "Fz FC3 FC1 FCz FC2 FC4 C5 C3 C1 Cz C2 C4 C6 CP3 CP1 CPz CP2 CP4 P1 Pz P2 POz EOG1 EOG2 EOG3"
)
_CODES = ("left_hand", "right_hand", "feet", "tongue")

_FACTS = bnci_facts(
    title="BNCI 2014-001 (BCI Competition IV, data set 2a)",
    summary="On two days, volunteers imagined moving the left hand, the right hand, both feet or "
    "the tongue, as an arrow told them, without feedback.",
    license="cc-by-nd-4.0",
    labels=_CODES,
    subjects=numbered(9, width=2),
    rate=250,
    channels=22,
    task_seconds=4,
    reference="left mastoid",
    filtered=FILTERED,
    band=(0.5, 100),
    gigabytes=0.78,
    folders=folders("001-2014"),
    citations=(
        Citation(
            "Review of the BCI Competition IV",
            "Tangermann et al.",
            2012,
            "10.3389/fnins.2012.00055",
        ),
    ),
    verified="real tables",
    caveats=(
        about_gdf_files("2a", "A01T.gdf", "A01E.mat"),
        "We place the cue 2 s after the file's marker, as the published protocol and MOABB do. One "
        "public report, based on the EOG channels, places it at the marker. This disagreement is "
        "unresolved.",
        "There are no temporal, occipital or frontopolar electrodes, so the outer channels of a "
        "channel template are extrapolated.",
        "The eye calibration runs hold no trials and are not read.",
        "The session names `0train` and `1test` follow the competition. They do not affect the "
        "built dataset's splits, which are by subject.",
    ),
    mended=(
        "Trials that the authors marked as artifacts are flagged `marked_artifact` in the "
        "manifest. MOABB ignores these marks by default.",
    ),
)


class Bnci2014001(CompetitionSource):
    """BCI Competition IV 2a: 9 subjects, 22 channels, four classes."""

    name = "bnci2014-001"
    fixed_facts = _FACTS
    columns = tuple(_COLUMNS.split())
    codes = _CODES
    cue_delay = 2.0
    per_class = (12, 12)
    calibrates = True
    data_set = "2a"

    def mat_files(self, subject: str) -> Sequence[MatFile]:
        return [
            MatFile(f"A{subject}T.mat", 6, "0train", "{}"),
            MatFile(f"A{subject}E.mat", 6, "1test", "{}"),
        ]

    def competition_name(self, subject: str, session: str) -> str:
        return f"A{subject}{'E' if session.endswith('test') else 'T'}"
