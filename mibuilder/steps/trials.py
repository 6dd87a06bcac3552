from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import floor, inf

from pydantic import Field

from mibuilder.core.decisions import DecisionLog
from mibuilder.core.errors import SettingError
from mibuilder.core.records import Cue, Recording, Row, Trials, row_id
from mibuilder.core.settings import Layout
from mibuilder.steps.base import CutStep
from mibuilder.steps.shared.batches import check_duration, cut_rows

_SLACK_SECONDS = 0.02  # about a screen's frame, by which real cues jitter
_SHORTEST_ADVISED = 0.1


class CutTrials(CutStep):
    """Cut one trial (epoch) at each cue.

    A trial without unbroken signal for its whole length is dropped, never padded. If several cues
    have the same time, one is kept if they have the same class, and none otherwise. A trial is kept
    but flagged if it extends past the end of its task (where the source or the file states the
    task's length), or if it reaches the next cue of any class.
    """

    name = "trials"
    start: float = Field(
        0,
        ge=-3600,
        le=3600,
        description="The trial's start in seconds after the cue; may be negative.",
    )
    duration: float = Field(4, gt=0, le=3600, description="Length in seconds.")

    def plan(self, layout: Layout) -> Layout:
        layout = super().plan(layout)
        if not layout.labelled:
            raise SettingError(
                "",
                f"needs cues, but {layout.about} has no labels. "
                "Give the source `labels`, or cut `windows` instead.",
            )
        check_duration(self.duration, layout)
        return replace(layout, kind="trials", seconds=self.duration)

    def find(self, recording: Recording, log: DecisionLog) -> list[Row]:
        at_once: dict[str, list[Cue]] = defaultdict(list)
        for cue in sorted(recording.cues, key=lambda cue: (cue.onset, cue.label)):
            at_once[row_id(recording.origin, "trial", cue.onset)].append(cue)
        rows = []
        for name, cues in at_once.items():
            classes = sorted({cue.label for cue in cues})
            for i, cue in enumerate(cues):
                if not cue.chosen:
                    continue
                id = f"{name}+{i}" if i else name
                rows.append(
                    row := Row(id, recording.origin, cue.onset, cue.label, cue.task_seconds)
                )
                if len(classes) > 1:
                    log.drop_row(row, "conflicting_cues", f"{' and '.join(classes)} at one moment")
                elif cue.doubt and not cue.timed:
                    log.drop_row(row, "doubtful_marker", cue.doubt)
                elif not cue.timed:
                    log.drop_row(row, "incomplete", "it may have begun before the file was cropped")
                elif misfit := self._outside_epoch(recording, cue):
                    log.drop_row(row, "incomplete", misfit)
                elif i:
                    log.drop_row(row, "repeated_cue", f"it repeats {name}")
                else:
                    if cue.doubt:
                        log.flag_row(row, "doubtful_marker", cue.doubt)
                    if marks := [copy.artifact for copy in cues if copy.artifact]:
                        log.flag_row(row, "marked_artifact", marks[0])
        return rows

    def _outside_epoch(self, recording: Recording, cue: Cue) -> str:
        """Explain if the trial extends beyond its cue's epoch, perhaps wholly into another one."""
        if not (epoching := recording.epoching):
            return ""
        slack = 0.5 / recording.rate
        epoch = (cue.onset + slack) // epoching.period
        first = epoch * epoching.period + epoching.lead - cue.onset
        last = first + epoching.seconds
        if first - slack <= self.start and self.start + self.duration <= last + slack:
            return ""
        return (
            f"the file is cut into epochs, which hold {round(first, 4) + 0:g} to "
            f"{round(last, 4) + 0:g} s from this cue, but `trials` asks for {self.start:g} to "
            f"{self.start + self.duration:g} s. Set its `start` and `duration` to fit"
        )

    def cut(self, recording: Recording, rows: Sequence[Row], log: DecisionLog) -> Iterator[Trials]:
        onsets = sorted(cue.onset for cue in recording.cues)
        slack = max(_SLACK_SECONDS, 1 / recording.rate)
        until_next = {
            row.id: onsets[i] - row.onset
            for row in rows
            if (i := bisect_right(onsets, row.onset + slack)) < len(onsets)
        }
        tasks = {row.id: row.task_seconds for row in rows if row.task_seconds}
        end, shortest = (
            self.start + self.duration,
            min([*until_next.values(), *tasks.values(), inf]),
        )
        window = f"its window ends {end:g} s after the cue"
        remedy = self._shorter(shortest) if shortest < end else ""
        for trials in cut_rows(recording, rows, self.start, self.duration, log):
            for row in trials.rows:
                if (task := tasks.get(row.id, inf)) + slack < end:
                    detail = f"{window}, but the task ends at {task:.3g} s{remedy}"
                    log.flag_row(row, "window_outlasts_task", detail)
                if (following := until_next.get(row.id, inf)) + slack < end:
                    detail = f"{window}, but the next cue comes at {following:.3g} s{remedy}"
                    log.flag_row(row, "window_reaches_next_cue", detail)
            yield trials

    def _shorter(self, end: float) -> str:
        fitting = floor((end - self.start + 1e-6) * 100) / 100
        line = f". To fit this recording's trials, use `--set cleaning.trials.duration={fitting:g}`"
        return line if fitting >= _SHORTEST_ADVISED else ""
