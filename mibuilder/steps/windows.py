from collections.abc import Iterator, Sequence
from dataclasses import replace

from pydantic import Field

from mibuilder.core.decisions import DecisionLog
from mibuilder.core.records import Recording, Row, Trials, row_id
from mibuilder.core.settings import Layout
from mibuilder.steps.base import CutStep
from mibuilder.steps.shared.batches import check_duration, cut_rows


class CutWindows(CutStep):
    """Cut each unbroken stretch into consecutive unlabelled windows, and drop the remainder."""

    name = "windows"
    duration: float = Field(60, ge=0.01, le=3600, description="Length in seconds.")

    def plan(self, layout: Layout) -> Layout:
        layout = super().plan(layout)
        check_duration(self.duration, layout)
        return replace(layout, kind="windows", labelled=False, seconds=self.duration)

    def find(self, recording: Recording, log: DecisionLog) -> list[Row]:
        origin, rate = recording.origin, recording.rate
        samples = round(self.duration * rate)
        rows = []
        for piece in recording.pieces:
            count = 0
            while round(count * self.duration * rate) + samples <= piece.signal.samples:
                onset = piece.start + count * self.duration
                rows.append(Row(row_id(origin, "window", onset), origin, onset))
                count += 1
            tail = piece.signal.samples / rate - count * self.duration
            if tail * rate >= 0.5:
                detail = f"{tail:.3f} s are left from {piece.start + count * self.duration:.3f} s"
                log.note(
                    "window", origin, "dropped", "tail", detail, score=tail, threshold=self.duration
                )
        return rows

    def cut(self, recording: Recording, rows: Sequence[Row], log: DecisionLog) -> Iterator[Trials]:
        return cut_rows(recording, rows, 0.0, self.duration, log)
