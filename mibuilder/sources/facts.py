"""What is known of a source before any file is read. Cards, listings and checks come from this."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

Activity = Literal[
    "motor imagery",
    "motor imagery and mental tasks",
    "executed movement",
    "mental arithmetic",
    "event-related potentials",
    "steady-state visual potentials",
    "error potentials",
    "clinical monitoring",
    "not stated",
]
Verified = Literal["real files", "real tables", "replicas", "not reviewed"]
UNCHECKED_LICENCE = "The licence is as MOABB states it, and was not checked at the host."


class Citation(NamedTuple):
    """A paper that the dataset's card asks users to cite."""

    title: str
    authors: str
    year: int
    doi: str = ""


@dataclass(frozen=True, kw_only=True)
class Facts:
    """What is known about a source without reading it. Its card and its checks use these facts."""

    title: str
    summary: str
    license: str
    """A licence id of the Hugging Face Hub."""
    terms: str = ""
    """What the licence id does not say, such as an agreement that binds the user."""
    activity: Activity = "motor imagery"
    participants: str = "healthy volunteers"
    labels: tuple[str, ...] = ()
    """The classes, by their names in the vocabulary; none for unlabelled recordings."""
    subjects: tuple[str, ...] | None = None
    """Every subject's own name, or None where the list can grow."""
    rate: float | None = None
    channels: int | None = None
    """Scalp electrodes that a recording gives, without ears and channels of no known position."""
    reference: str = ""
    filtered: str = ""
    """What was done to the signal before it was published."""
    band: tuple[float, float | None] | None = None
    """The edges of those filters in Hz; None where there was no low-pass."""
    mains: float | None = None
    inertial_at: tuple[float, ...] = ()
    """The EEG's rate in each version that has inertial sensors."""
    task_seconds: float | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    """The meaning of each number that this source adds to its rows."""
    citations: tuple[Citation, ...] = ()
    homepage: str = ""
    caveats: tuple[str, ...] = ()
    """What a user must know of the data."""
    mended: tuple[str, ...] = ()
    """Where our reading departs from the usual loader's, and why."""
    verified: Verified = "replicas"
    simulated: bool = False
    gigabytes: float | None = None
    """About how large the whole download is."""
    folders: tuple[str, ...] = ()
    """Where the files lie inside an `MNE_DATA` folder, in the order they are looked for."""
    mne_setting: str = ""
    """The NAME in MNE_DATASETS_NAME_PATH, which takes the place of `MNE_DATA` for this source."""

    def has_inertial(self, rate: float | None) -> bool:
        """Whether the version at this rate (for None, any version) has inertial sensors."""
        return rate in self.inertial_at if rate else bool(self.inertial_at)


def numbered(count: int, width: int = 1) -> tuple[str, ...]:
    """Return the subject names 1 to `count`, padded with zeros."""
    return tuple(f"{number:0{width}d}" for number in range(1, count + 1))
