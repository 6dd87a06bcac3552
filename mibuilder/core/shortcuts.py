"""The results of `audit_shortcuts` for one source, as stored in `build.json`."""

from pydantic import BaseModel, ConfigDict

SHORTCUTS = ("eyes", "muscle", "before_cue", "order")
RHYTHMS = "rhythms"
REASON = "shortcut"


class _Part(BaseModel):
    model_config = ConfigDict(defer_build=True)


class Reading(_Part):
    """How well one probe predicts the label: balanced accuracy (0 to 1) with a 95 % interval."""

    accuracy: float
    low: float
    high: float
    chance: float
    limit: float
    """The accuracy above which the result counts as better than chance."""
    trials: int
    subjects: int
    """With only one subject, the folds are consecutive blocks of that subject's trials."""

    @property
    def is_clear(self) -> bool:
        return self.accuracy > self.limit


class Skipped(_Part):
    skipped: str
    """Why the probe was skipped."""


class Probe(_Part):
    as_read: Reading | Skipped
    stored: Reading | Skipped


class SourceShortcuts(_Part):
    source: str
    probes: dict[str, Probe]
    """One probe for each name in SHORTCUTS, and one for RHYTHMS as a comparison."""

    @property
    def flagged(self) -> dict[str, Reading]:
        """The shortcuts that predict the label from the stored rows."""
        stored = {name: probe.stored for name, probe in self.probes.items() if name != RHYTHMS}
        return {name: r for name, r in stored.items() if isinstance(r, Reading) and r.is_clear}
