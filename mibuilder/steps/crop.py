from dataclasses import replace

from pydantic import Field

from mibuilder.core.decisions import DecisionLog
from mibuilder.core.errors import BrokenRecording, SettingError
from mibuilder.core.records import Recording
from mibuilder.core.settings import Layout
from mibuilder.dsp.signals import cropped
from mibuilder.steps.base import RecordingStep


class Crop(RecordingStep):
    """Crop a recording to the span from its first cue to its last, removing idle time."""

    name = "crop"
    before: float = Field(0, ge=0, le=86_400, description="Seconds to keep before the first cue.")
    after: float = Field(
        5,
        ge=0,
        le=86_400,
        description="Seconds to keep after the last cue. Leave room for its trial.",
    )

    def plan(self, layout: Layout) -> Layout:
        layout = super().plan(layout)
        if not layout.labelled:
            raise SettingError(
                "", f"needs cues, but {layout.about} has no labels. Give the source `labels`."
            )
        return layout

    def apply_to_recording(self, recording: Recording, log: DecisionLog) -> Recording:
        onsets, rate = [cue.onset for cue in recording.cues], recording.rate
        begin, end = min(onsets, default=0) - self.before, max(onsets, default=0) + self.after
        pieces = []
        for piece in recording.pieces:
            # A sample to spare on each side, so that rounding after a resampler loses no trial.
            first = max(0, int((begin - piece.start) * rate) - 1)
            stop = min(piece.signal.samples, int((end - piece.start) * rate) + 2)
            if stop > first:
                pieces.append(cropped(piece, first, stop - first, piece.start + first / rate))
        if not pieces:
            raise BrokenRecording("no_cues", "it has no signal where its cues are")
        return replace(recording, pieces=tuple(pieces))
