"""From a file's events to cues."""

from collections import Counter
from collections.abc import Mapping, Sequence

from mibuilder.core.errors import BrokenRecording, some
from mibuilder.core.records import Cue
from mibuilder.sources.formats.native import Event, NativeFile

_LONGEST_PULSE = 0.1  # seconds; a shorter event has the length of its marker, not of a task


def all_events(file: NativeFile) -> list[Event]:
    """Return annotations and triggers, but an event that the file has in both forms only once."""
    annotations, rate = file.annotations(), max((c.rate for c in file.channels), default=1.0)
    known = {(round(e.onset * rate) + slip, e.code) for e in annotations for slip in (-1, 0, 1)}
    return annotations + [
        e for e in file.triggers() if (round(e.onset * rate), e.code) not in known
    ]


def labelled_cues(
    events: Sequence[Event], labels: Mapping[str, str], task_seconds: float | None = None
) -> list[Cue]:
    """Return a cue for each event whose code `labels` names."""
    meanings = {" ".join(code.split()): label for code, label in labels.items()}
    cues = []
    for event in events:
        code = " ".join(event.code.split())
        # MNE puts a BrainVision marker's type before its name, and reads EEGLAB's 1 as 1.0.
        spellings = (code, code.removeprefix("Stimulus/"), code.removesuffix(".0"))
        if label := next((meanings[text] for text in spellings if text in meanings), None):
            stated = event.duration if event.duration > _LONGEST_PULSE else None
            cues.append(Cue(event.onset, label, task_seconds or stated))
    if not cues:
        found = Counter(event.code for event in events).most_common()
        listed = some((f"{code!r} ({count})" for code, count in found), 12) or "none"
        raise BrokenRecording(
            "no_cues", f"it has none of the events {some(labels)}. Its events: {listed}"
        )
    return cues
