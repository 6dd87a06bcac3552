"""From a native file to a Recording: scalp channels in microvolts, split at joins, with cues."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from mibuilder.core.errors import BrokenRecording, some
from mibuilder.core.log import DecisionLog
from mibuilder.core.records import Cue, Origin, Recording
from mibuilder.dsp.signals import Scaled
from mibuilder.sources.electrodes import Verdict, identify_all
from mibuilder.sources.formats.native import Event, NativeFile, without_spans
from mibuilder.sources.units import MICROVOLTS

_JOINS = ("boundary", "bad boundary", "edge boundary", "new segment")
_GAPS = ("bad_acq_skip",)


def to_recording(
    file: NativeFile,
    origin: Origin,
    log: DecisionLog,
    *,
    mains: float | None = None,
    rename: Mapping[str, str] | None = None,
    unit: str | None = None,
    known: Mapping[str, Verdict] | None = None,
) -> Recording:
    """Choose the scalp channels, and record why each other channel is left out.

    `known` holds, by label, what a source knows better than a channel's name and type tell.
    """
    verdicts = _judge_channels(file, rename or {}, known or {})
    indices = [i for i, verdict in enumerate(verdicts) if verdict.name]
    for channel, verdict in zip(file.channels, verdicts, strict=True):
        if verdict.reason:
            log.note("channel", origin, "dropped", verdict.reason, item=channel.label)

    names = tuple(verdicts[i].name for i in indices)
    units = [unit or file.channels[i].unit for i in indices]
    rate = file.channels[indices[0]].rate
    return Recording(
        origin=origin,
        channels=names,
        positions=np.array([verdicts[i].position for i in indices]),
        rate=rate,
        pieces=without_spans(file.pieces(indices, units), _breaks(file.annotations()), rate),
        mains=mains,
        marked_bad=frozenset(verdicts[i].name for i in indices if file.channels[i].marked_bad),
        stored_unit=Counter(units).most_common(1)[0][0],
    )


def with_cues(recording: Recording, cues: Sequence[Cue], file: NativeFile) -> Recording:
    """Add the cues, noting those whose task overlaps a span that the file marks as bad."""
    marks = [
        event
        for event in file.annotations()
        if event.code.casefold().startswith("bad") and _kind(event) not in (*_JOINS, *_GAPS)
    ]
    if file.is_cropped:  # MNE moves an annotation that cropping cuts through to the first sample
        moved = {
            e.onset for e in file.annotations() if e.duration and e.onset * recording.rate < 0.5
        }
        cues = [replace(cue, timed=cue.onset not in moved) for cue in cues]
    return replace(recording, cues=tuple(_marked(cue, marks) for cue in cues))


def in_unit(recording: Recording, unit: str | None) -> Recording:
    """Take the recording's numbers to be in the user's `unit`, unless its reader already has."""
    if unit not in MICROVOLTS or unit == recording.stored_unit:
        return recording
    factor = MICROVOLTS[unit] / MICROVOLTS[recording.stored_unit]
    pieces = tuple(replace(p, signal=Scaled(p.signal, factor)) for p in recording.pieces)
    return replace(recording, pieces=pieces, stored_unit=unit)


def split_at(recording: Recording, joins: Iterable[float]) -> Recording:
    """Divide a glued recording at these seconds, so that nothing reaches across them."""
    spans = [(join, join) for join in joins]
    return replace(recording, pieces=without_spans(recording.pieces, spans, recording.rate))


def scalp_rate(file: NativeFile, rename: Mapping[str, str]) -> float:
    pairs = zip(file.channels, _judge_channels(file, rename, {}), strict=True)
    return next(channel.rate for channel, verdict in pairs if verdict.name)


def _judge_channels(
    file: NativeFile, rename: Mapping[str, str], known: Mapping[str, Verdict]
) -> list[Verdict]:
    labels = [channel.label for channel in file.channels]
    verdicts = identify_all(labels, [channel.typed_eeg for channel in file.channels], rename)
    verdicts = [known.get(label, verdict) for label, verdict in zip(labels, verdicts, strict=True)]
    pairs = list(zip(file.channels, verdicts, strict=True))
    rates = Counter(channel.rate for channel, verdict in pairs if verdict.name)
    if not rates:
        raise BrokenRecording(
            "no_known_channels",
            f"none of its channels is a scalp electrode of the 10-05 system: {some(labels, 20)}. "
            "Give their standard names under the source's `rename` key",
        )
    rate = max(rates, key=lambda candidate: (rates[candidate], candidate))
    return [
        Verdict(reason="other_rate") if verdict.name and channel.rate != rate else verdict
        for channel, verdict in pairs
    ]


def _breaks(events: Sequence[Event]) -> list[tuple[float, float]]:
    """Return the spans where the signal is joined or missing."""
    joins = [(event.onset, event.onset) for event in events if _kind(event) in _JOINS]
    return joins + [(e.onset, e.onset + e.duration) for e in events if _kind(e) in _GAPS]


def _kind(event: Event) -> str:
    return event.code.casefold().partition("/")[0]


def _marked(cue: Cue, marks: Sequence[Event]) -> Cue:
    end = cue.onset + (cue.task_seconds or 0)
    if any(mark.onset <= end and mark.onset + mark.duration >= cue.onset for mark in marks):
        return replace(cue, artifact=cue.artifact or "marked as bad in the file")
    return cue
