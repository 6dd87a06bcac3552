"""The log in which steps record their decisions. It becomes the dataset's manifest."""

import copy
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from mibuilder.core.arrays import Mask, Matrix
from mibuilder.core.records import Action, Decision, Level, Origin, Row, Trials

NO_CHOSEN_CUES = "no_chosen_cues"
UNLABELLED_EVENTS = "unlabelled_events"


class Alignment(NamedTuple):
    """The (channels, channels) Euclidean alignment matrix of a session, and its inverse."""

    origin: Origin
    matrix: Matrix
    inverse: Matrix


class DecisionLog:
    """The log in which a source or a cleaning step records what it drops, flags or measures.

    Its decisions become rows of the dataset's manifest. One log covers one unit of work, and each
    step gets a view of it that fills in the step's name.
    """

    def __init__(self) -> None:
        self.step = "read"
        self.decisions: list[Decision] = []
        self.found: list[Row] = []
        self.dropped: dict[str, Decision] = {}
        self.scores: dict[str, dict[str, float]] = defaultdict(dict)
        self.alignments: list[Alignment] = []
        self.event_codes: set[tuple[str, str]] = set()
        """Pairs of an event code in a file and the recipe's code that it matched; "" means none."""
        self.other_codes: Counter[str] = Counter()
        """Counts of the event codes that the recipe does not name; rare ones are under ""."""
        self.rates: set[float] = set()
        """The original sampling rates of the recordings that gave rows."""
        self._noted: set[tuple[str, Origin, str, str]] = set()

    def at(self, step: str) -> Self:
        """Return a view of this log that records decisions under the name `step`."""
        view = copy.copy(self)
        view.step = step
        return view

    def note(
        self,
        level: Level,
        origin: Origin,
        action: Action,
        reason: str,
        detail: str = "",
        *,
        id: str | None = None,
        item: str | None = None,
        score: float | None = None,
        threshold: float | None = None,
    ) -> Decision:
        """Add a row to the manifest. This does not remove anything; use `drop` for that.

        Args:
            level: What the decision is about, such as `recording`, `trial` or `channel`.
            origin: The subject, session or recording concerned.
            action: `kept`, `dropped`, `excluded`, `interpolated` or `flagged`.
            reason: A short code to filter by, such as `amplitude`.
            detail: An explanation for people.
            id: The id of the trial or window, if the decision is about one.
            item: The name of the channel or component, if the decision is about one.
            score: The measured value that led to the decision.
            threshold: The limit that `score` was compared with.

        Returns:
            The new row.
        """
        numbers = (None if value is None else float(value) for value in (score, threshold))
        decision = Decision(level, origin, action, self.step, reason, detail, id, item, *numbers)
        self.decisions.append(decision)
        return decision

    def note_channel_once(
        self,
        origin: Origin,
        channel: str,
        action: Action,
        reason: str,
        detail: str = "",
        *,
        score: float | None = None,
        threshold: float | None = None,
    ) -> None:
        """Like `note` for a channel, but ignore repeats from later batches of the recording."""
        if (key := (self.step, origin, channel, reason)) not in self._noted:
            self._noted.add(key)
            self.note(
                "channel",
                origin,
                action,
                reason,
                detail,
                item=channel,
                score=score,
                threshold=threshold,
            )

    def flag_recording_once(self, origin: Origin, reason: str, detail: str) -> None:
        """Flag a recording, unless this step has already flagged it for the same reason."""
        if (key := (self.step, origin, "", reason)) not in self._noted:
            self._noted.add(key)
            self.note("recording", origin, "flagged", reason, detail)

    def flag_row(self, row: Row, reason: str, detail: str = "") -> None:
        """Flag a trial or window, which stays in the dataset."""
        self.note(row.level, row.origin, "flagged", reason, detail, id=row.id)

    def drop_row(
        self,
        row: Row,
        reason: str,
        detail: str = "",
        *,
        score: float | None = None,
        threshold: float | None = None,
    ) -> None:
        """Record one trial or window as dropped. The caller must leave it out of its result."""
        self.dropped[row.id] = self.note(
            row.level,
            row.origin,
            "dropped",
            reason,
            detail,
            id=row.id,
            score=score,
            threshold=threshold,
        )

    def drop(
        self,
        trials: Trials,
        bad: Mask,
        reason: str,
        detail: str = "",
        *,
        score: ArrayLike | None = None,
        threshold: float | None = None,
    ) -> Trials:
        """Record some trials as dropped, and remove them from their batch.

        Args:
            trials: The batch.
            bad: A boolean for each trial; true drops it.
            reason: A short code to filter by, such as `amplitude`.
            detail: An explanation for people.
            score: The measured value of each trial in the batch.
            threshold: The limit that the scores were compared with.

        Returns:
            The batch without the dropped trials.
        """
        for i in np.flatnonzero(bad):
            value = None if score is None else np.asarray(score)[i]
            self.drop_row(trials.rows[i], reason, detail, score=value, threshold=threshold)
        return trials.select(~bad)

    def score(self, name: str, rows: Iterable[Row], values: ArrayLike) -> None:
        """Store a number for each row in the dataset's `trials` config.

        Args:
            name: The column to fill.
            rows: The trials or windows.
            values: One number for each row.
        """
        numbers = np.asarray(values, dtype=float).tolist()
        self.scores[name].update(zip((row.id for row in rows), numbers, strict=True))
