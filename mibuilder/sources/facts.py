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
    """A licence id of the Hugging Face Hub, such as `cc-by-4.0`."""
    terms: str = ""
    """What the licence id does not say, such as an agreement that binds the user."""
    activity: Activity = "motor imagery"
    participants: str = "healthy volunteers"
    labels: tuple[str, ...] = ()
    """The class names, such as `left_hand`; empty for unlabelled recordings."""
    subjects: tuple[str, ...] | None = None
    """Each subject's name in the source, or None if the list is not fixed."""
    rate: float | None = None
    channels: int | None = None
    """The number of scalp electrodes, without ear electrodes and those of unknown position."""
    reference: str = ""
    filtered: str = ""
    """What was done to the signal before it was published."""
    band: tuple[float, float | None] | None = None
    """The edges of those filters in Hz; None where there was no low-pass."""
    mains: float | None = None
    inertial_at: tuple[float, ...] = ()
    """The EEG's sampling rate in each published version of the data that has inertial sensors."""
    task_seconds: float | None = None
    """How long the task lasts after the cue."""
    columns: Mapping[str, str] = field(default_factory=dict)
    """The name and meaning of each numeric column that this source adds to the dataset."""
    citations: tuple[Citation, ...] = ()
    homepage: str = ""
    caveats: tuple[str, ...] = ()
    """What a user must know of the data."""
    mended: tuple[str, ...] = ()
    """How this reader differs from the usual loader (mostly MOABB's), and why."""
    verified: Verified = "replicas"
    """What the reader was tested on. Replicas are simulated files in the source's format."""
    simulated: bool = False
    gigabytes: float | None = None
    """About how large the whole download is."""
    folders: tuple[str, ...] = ()
    """The subfolders of `MNE_DATA` that may contain the files, in search order."""
    mne_setting: str = ""
    """The NAME in MNE_DATASETS_NAME_PATH, which overrides `MNE_DATA` for this source."""

    def has_inertial(self, rate: float | None) -> bool:
        """Check whether inertial sensors were recorded.

        Args:
            rate: The sampling rate of one published version of the data, or None for any version.

        Returns:
            Whether that version has them.
        """
        return rate in self.inertial_at if rate else bool(self.inertial_at)


def numbered(count: int, width: int = 1) -> tuple[str, ...]:
    """Return the subject names 1 to `count`, padded with zeros."""
    return tuple(f"{number:0{width}d}" for number in range(1, count + 1))
