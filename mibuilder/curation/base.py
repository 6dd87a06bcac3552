"""The base class of curation steps, and how an audit records its findings."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar, NamedTuple, Self

from mibuilder.core.errors import SettingError
from mibuilder.core.records import Level, Origin
from mibuilder.core.registry import Registry
from mibuilder.core.settings import Layout, Named
from mibuilder.core.vocabulary.subjects import Roster
from mibuilder.curation.corpus import Corpus, CurationLog


class KnownSubjects(NamedTuple):
    """The subjects and sessions that are known before any recording is read."""

    rosters: Sequence[Roster]
    """Every subject of each source, whether built or not."""
    sessions: Mapping[str, Sequence[str]]
    """The sessions of each subject, by full name, where they are known."""


class CurationStep(Named):
    """The base class of a curation step, which flags or excludes data after cleaning.

    Excluded trials stay in the dataset's `unpruned` config. A subclass sets `name`, and defines
    `apply`. Its pydantic fields are the keys that a recipe can give it.
    """

    needs_labels: ClassVar[bool] = False
    """Set this to true if the step cannot work on unlabelled windows."""

    def plan(self, layout: Layout) -> None:
        """Raise SettingError if the step cannot work on data with this layout."""
        if self.needs_labels and not layout.labelled:
            raise SettingError(
                "", "needs labelled trials, but the cleaning gives windows. Use `curation: none`."
            )

    def resolve(self, census: KnownSubjects) -> Self:
        """Return the step with the subject names in its settings checked and written in full."""
        return self

    @abstractmethod
    def apply(self, corpus: Corpus, log: CurationLog) -> None:
        """Run the step.

        Args:
            corpus: The cleaned data of all subjects.
            log: Where to record exclusions, flags and scores. It has those of earlier steps too.
        """


CURATION_STEPS = Registry("mibuilder.curation", CurationStep, "mibuilder.curation")  # type: ignore[type-abstract]


class Finding(NamedTuple):
    reason: str
    detail: str
    score: float
    threshold: float

    def record(self, log: CurationLog, level: Level, origin: Origin, *, exclude: bool) -> None:
        """Record the finding as an exclusion, or else as a flag."""
        reason, detail, score, threshold = self
        if exclude:
            log.exclude(level, origin, reason, detail, score=score, threshold=threshold)
        else:
            log.note(level, origin, "flagged", reason, detail, score=score, threshold=threshold)
