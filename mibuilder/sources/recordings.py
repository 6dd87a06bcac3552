"""Turn an open file into a Recording: its scalp channels in microvolts, and its cues.

The signal is split into unbroken pieces at gaps and at joins, which are the places where separate
recordings were concatenated. Scalp channels with different sampling rates are resampled to a common
one.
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
    """Make a recording of a file's scalp channels, and log why each other channel is left out.

    The signal is in microvolts, and is split wherever the file marks a boundary or a gap. Add the
    cues with `with_cues`.

    Args:
        file: An open file, such as `open_file` returns.
        origin: The recording's subject, session and run, usually from `Source.origin`.
        log: Where to record the channels that are left out or resampled.
        mains: The mains frequency in Hz.
        rename: The standard electrode name for each non-standard channel label.
        montage: The cap's name, such as `biosemi64`, if the channels are only numbered.
        unit: The unit of the file's numbers, overriding its header, as in the recipe key `unit`.
        known: What some channels are, by label, where their name and type would mislead.

    Returns:
        The recording, without cues.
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
    """Add cues to a recording, and mark those whose task overlaps a `BAD` annotation.

    Args:
        recording: What `to_recording` returned.
        cues: The cues, such as `labelled_cues` returns.
        file: The file that the recording was read from.

    Returns:
        The recording with these cues.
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
    """Split a recording at these times in seconds, so that no filter or trial crosses them."""
    spans = [(join, join) for join in joins]
    return replace(recording, pieces=without_spans(recording.pieces, spans, recording.rate))


def without_samples(recording: Recording, lost: Mask) -> Recording:
    """Cut out the samples where `lost` is true, so that they become gaps."""
    spans = (true_runs(lost) / recording.rate).tolist()
    return replace(recording, pieces=without_spans(recording.pieces, spans, recording.rate))


def is_break(event: Event) -> bool:
    """Return whether an event marks a join or a gap in the signal."""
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
