"""From a native file to a Recording: scalp channels in microvolts, split at joins, with cues.

Scalp channels that one file samples at several rates are resampled to a common one.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mibuilder.core.arrays import Mask, Samples
from mibuilder.core.decisions import DecisionLog
from mibuilder.core.records import Action, Cue, Origin, Piece, Recording, Signal
from mibuilder.dsp.quality import true_runs
from mibuilder.dsp.resampling import rate_ratio
from mibuilder.dsp.signals import Picked, Resampled, Stacked, read_reflected
from mibuilder.formats.native import Event, NativeFile, without_spans
from mibuilder.formats.units import in_unit
from mibuilder.sources.channels.electrodes import Identity
from mibuilder.sources.channels.selection import choose_channels

_JOINS = ("boundary", "bad boundary", "edge boundary", "new segment")
_GAPS = ("bad_acq_skip",)
_Spans = Sequence[tuple[float, float]]
_SAME_START = 1e-4  # seconds


def to_recording(
    file: NativeFile,
    origin: Origin,
    log: DecisionLog,
    *,
    mains: float | None = None,
    rename: Mapping[str, str] | None = None,
    montage: str | None = None,
    unit: str | Mapping[str, str] | None = None,
    known: Mapping[str, Identity] | None = None,
) -> Recording:
    """Make a `Recording` in microvolts from the scalp channels of an open file.

    Args:
        file: The result of `open_file`, or an `MneFile`.
        origin: The recording's source, subject, session and run, from `Source.origin`.
        log: Where to record why each other channel is left out.
        mains: The power-line frequency in Hz, if it is known.
        rename: The electrode name to use for each channel label that is not a standard one.
        montage: The name of the cap layout, for channels that are not named by the 10-05 system.
        unit: The unit of the file's numbers, if its header is wrong. It may be a mapping, as in a
            recipe's `source.unit`.
        known: By channel label, what the source knows about channels whose name or type misleads.

    Returns:
        The recording, without cues. Add them with `with_cues`.
    """
    choice = choose_channels(file, rename, montage, known)
    identities, rate = choice.identities, choice.rate
    breaks = _breaks(file.annotations())
    pieces, indices = _at_one_rate(file, choice.scalp, rate, breaks)
    choice.record(origin, log)
    if file.losses:
        log.flag_recording_once(origin, "lost_samples", file.losses)
    for i in choice.scalp:
        if (own := file.channels[i].rate) != rate:
            outcome: tuple[Action, str] = (
                ("flagged", "resampled") if i in indices else ("dropped", "other_rate")
            )
            detail = f"the file has it at {own:g} Hz, and most of its EEG at {rate:g} Hz"
            log.note("channel", origin, *outcome, detail, item=choice.labels[i])

    names = tuple(identities[i].name for i in indices)
    units = [file.channels[i].unit for i in indices]
    usual = Counter(units).most_common(1)[0][0]
    recording = Recording(
        origin=origin,
        channels=names,
        positions=np.array([identities[i].position for i in indices]),
        rate=rate,
        pieces=pieces,
        mains=mains,
        marked_bad=frozenset(identities[i].name for i in indices if file.channels[i].marked_bad),
        stored_unit=usual,
        epoching=file.epoching,
        other_units={name: own for name, own in zip(names, units, strict=True) if own != usual},
    )
    return in_unit(_with_eog(recording, file, choice.eog, breaks), unit)


def with_cues(recording: Recording, cues: Sequence[Cue], file: NativeFile) -> Recording:
    """Add cues to a recording.

    Args:
        recording: The result of `to_recording`.
        cues: The cues, such as those from `labelled_cues`.
        file: The file that the recording came from. A cue whose task overlaps a span annotated as
            bad in this file gets its `artifact` set.

    Returns:
        A copy of the recording with these cues.
    """
    marks = [
        event
        for event in file.annotations()
        if _kind(event).startswith("bad") and _kind(event) not in (*_JOINS, *_GAPS)
    ]
    if file.is_cropped:  # MNE moves an annotation that cropping cuts through to the first sample
        moved = {
            e.onset for e in file.annotations() if e.duration and e.onset * recording.rate < 0.5
        }
        cues = [replace(cue, timed=cue.timed and cue.onset not in moved) for cue in cues]
    return replace(recording, cues=tuple(_marked(cue, marks) for cue in cues))


def split_at(recording: Recording, joins: Iterable[float]) -> Recording:
    """Divide a glued recording at these seconds, so that nothing reaches across them."""
    spans = [(join, join) for join in joins]
    return replace(recording, pieces=without_spans(recording.pieces, spans, recording.rate))


def without_samples(recording: Recording, lost: Mask) -> Recording:
    """Cut out the samples where `lost` is true, so that they become gaps."""
    spans = (true_runs(lost) / recording.rate).tolist()
    return replace(recording, pieces=without_spans(recording.pieces, spans, recording.rate))


def is_break(event: Event) -> bool:
    """Tell whether an event marks a join or a gap in the signal."""
    return _kind(event) in (*_JOINS, *_GAPS)


def _breaks(events: Sequence[Event]) -> list[tuple[float, float]]:
    """Return the spans where the signal is joined or missing."""
    joins = [(event.onset, event.onset) for event in events if _kind(event) in _JOINS]
    return joins + [(e.onset, e.onset + e.duration) for e in events if _kind(e) in _GAPS]


def _kind(event: Event) -> str:
    """MNE exports its own marks to BrainVision as comments, such as `Comment/BAD boundary`."""
    return event.code.casefold().removeprefix("comment/").partition("/")[0]


def _marked(cue: Cue, marks: Sequence[Event]) -> Cue:
    end = cue.onset + (cue.task_seconds or 0)
    if any(mark.onset <= end and mark.onset + mark.duration >= cue.onset for mark in marks):
        return replace(cue, artifact=cue.artifact or "marked as bad in the file")
    return cue


def _at_one_rate(
    file: NativeFile, indices: Sequence[int], rate: float, breaks: _Spans
) -> tuple[tuple[Piece, ...], list[int]]:
    """Return the channels' pieces at `rate`, and the channels that they hold.

    Each piece is resampled alone. A rate whose pieces begin at other moments is left out.
    """
    rates = dict.fromkeys(file.channels[i].rate for i in indices)
    groups = {own: [i for i in indices if file.channels[i].rate == own] for own in rates}
    held = groups.pop(rate)
    pieces = _pieces(file, held, breaks)
    signals = [[piece.signal] for piece in pieces]
    for own, group in groups.items():
        others = _pieces(file, group, breaks)
        if len(others) == len(pieces) and all(
            abs(a.start - b.start) < _SAME_START for a, b in zip(pieces, others, strict=True)
        ):
            held = held + group
            for stack, other in zip(signals, others, strict=True):
                stack.append(Resampled(other.signal, rate_ratio(own, rate)))
    order = np.argsort(held)
    stacked = (
        replace(piece, signal=Picked(Stacked(stack), order)) if len(stack) > 1 else piece
        for piece, stack in zip(pieces, signals, strict=True)
    )
    return tuple(stacked), sorted(held)


@dataclass(frozen=True)
class _OfLength:
    signal: Signal
    samples: int

    def read(self, start: int, stop: int) -> Samples:
        return read_reflected(self.signal, start, stop)


def _with_eog(
    recording: Recording, file: NativeFile, names: Mapping[int, str], breaks: _Spans
) -> Recording:
    """Give each piece its EOG, at the EEG's rate. It gets none if the EOG covers other times."""
    if not names:
        return recording
    rate = max(file.channels[i].rate for i in names)
    found, indices = _at_one_rate(file, list(names), rate, breaks)
    ratio, pieces = rate_ratio(rate, recording.rate), list(recording.pieces)
    for i, (piece, own) in enumerate(zip(pieces, found, strict=False)):
        eog = own.signal if ratio == 1 else Resampled(own.signal, ratio)
        samples = piece.signal.samples
        if abs(own.start - piece.start) * rate < 1 and abs(eog.samples - samples) <= ratio + 1:
            pieces[i] = replace(piece, eog=_OfLength(eog, samples))
    return replace(recording, pieces=tuple(pieces), eog=tuple(names[i] for i in indices))


def _pieces(file: NativeFile, group: Sequence[int], breaks: _Spans) -> tuple[Piece, ...]:
    whole = file.pieces(group, [file.channels[i].unit for i in group])
    return without_spans(whole, breaks, file.channels[group[0]].rate)
