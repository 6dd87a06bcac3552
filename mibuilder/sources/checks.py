"""The checks that every recording passes before cleaning.

A signal that cannot be EEG is refused. A rate or a count of channels or trials that differs from
what the source expects is only flagged.
"""

from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import replace
from itertools import compress

import numpy as np

from mibuilder.core.arrays import Mask, Samples
from mibuilder.core.decisions import DecisionLog
from mibuilder.core.errors import BrokenRecording, some
from mibuilder.core.records import Decision, Origin, Piece, Recording
from mibuilder.dsp.hum import Sizes, block_sizes
from mibuilder.dsp.quality import true_runs
from mibuilder.dsp.signals import InMemory, Scaled, read_all, read_chunks
from mibuilder.formats.native import without_spans
from mibuilder.sources.amplitudes import check_amplitudes
from mibuilder.sources.base import Entry
from mibuilder.sources.facts import Facts

_VALUES_HELD = 2**22
_CHUNK_SECONDS = 30
_BLOCK_SECONDS = 0.5
_BLOCKS_MEASURED = 8  # of each chunk
_FROZEN_SECONDS = 0.1
_MOST_AT_THE_RAILS = 0.25
_STRONG_HUM = 100.0  # microvolts, from zero to peak


def admit(recording: Recording, log: DecisionLog) -> Recording:
    """Check a recording, and return it without the stretches where every channel is constant.

    Such stretches are padding or a lost connection. They are not signal, so no trial may use them.
    Raises BrokenRecording if the recording cannot be EEG.
    """
    amplitudes: list[Sizes] = []
    pieces: list[Piece] = []
    frozen_seconds = 0.0
    small = recording.seconds * recording.rate * len(recording.channels) <= _VALUES_HELD
    for piece in recording.pieces:
        if small:  # decode it once, not again for each trial
            piece = Piece(piece.start, InMemory(read_all(piece.signal)), eog=piece.eog)
        frozen = _scan(recording, piece, amplitudes)
        frozen_seconds += sum(stop - start for start, stop in frozen)
        pieces += without_spans([piece], frozen, recording.rate)
    if not pieces:
        raise BrokenRecording("flat", "none of its channels ever changes")
    if not amplitudes:
        raise BrokenRecording("too_short", f"it holds under {_BLOCK_SECONDS} s of unbroken signal")
    origin = recording.origin
    out_of_scale = check_amplitudes(recording, np.array([one.eeg for one in amplitudes]), log)
    _flag_hum(recording, amplitudes, log)
    if frozen_seconds:
        _check_clipping(recording)
        detail = f"no channel changes for {frozen_seconds:.2f} s; no trial or window uses that time"
        log.note("recording", origin, "flagged", "frozen_signal", detail, score=frozen_seconds)
    for name in sorted(recording.marked_bad):
        log.note("channel", origin, "flagged", "marked_bad", "in the file", item=name)
    for piece in recording.pieces:
        if piece.measured is not None:  # the source has already zeroed some channels
            out_of_scale = out_of_scale | ~piece.measured
    return emptied(replace(recording, pieces=tuple(pieces)), out_of_scale)


def hum_in(decisions: Iterable[Decision]) -> float | None:
    """Return the frequency of the mains hum that `admit` flagged in these decisions, if any."""
    items = (one.item for one in decisions if one.reason == "mains_hum")
    return next((float(item.removesuffix(" Hz")) for item in items if item), None)


def check_recording(recording: Recording, entry: Entry, facts: Facts, log: DecisionLog) -> None:
    for reason, unit, found, expected in (
        ("unexpected_rate", "Hz", recording.rate, entry.rate),
        ("unexpected_channels", "scalp channels", len(recording.channels), facts.channels),
    ):
        if expected and abs(found - expected) > 1e-6:
            detail = f"found {found:g} {unit}, expected {expected:g}"
            log.note(
                "recording",
                recording.origin,
                "flagged",
                reason,
                detail,
                score=found,
                threshold=expected,
            )


def check_trials(
    found: Counter[str], entry: Entry, origin: Origin, labels: Collection[str], log: DecisionLog
) -> None:
    odd = [
        f"{found[label]} {label} (expected {low if low == high else f'{low} to {high}'})"
        for label, (low, high) in entry.trials.items()
        if label in labels and not low <= found[label] <= high
    ]
    if odd:
        log.note("recording", origin, "flagged", "unexpected_trials", f"found {', '.join(odd)}")


def _flag_hum(recording: Recording, stretches: list[Sizes], log: DecisionLog) -> None:
    hum = np.sqrt(2) * float(np.median([one.hum for one in stretches]))
    if hum < _STRONG_HUM:
        return
    mains = Counter(one.mains for one in stretches if one.hum.any()).most_common(1)[0][0]
    eeg = np.median([one.eeg for one in stretches])
    detail = (
        f"a typical channel has {hum:,.0f} µV of mains hum at {mains:g} Hz over {eeg:.3g} µV of "
        "EEG. That does no harm unless `stored_hum` or `hum_ringing` is flagged too"
    )
    if recording.mains and abs(recording.mains - mains) > 1:
        detail += f". The source says `mains: {recording.mains:g}`, which does not fit"
    log.note(
        "recording",
        recording.origin,
        "flagged",
        "mains_hum",
        detail,
        item=f"{mains:g} Hz",
        score=hum,
        threshold=_STRONG_HUM,
    )


def emptied(recording: Recording, channels: Mask) -> Recording:
    """Zero these channels and mark them bad. They stay in place, so that shapes do not change."""
    if not channels.any():
        return recording
    factors = (~channels).astype(float)[:, None]
    pieces = (
        replace(p, signal=Scaled(p.signal, factors), measured=~channels) for p in recording.pieces
    )
    bad = recording.marked_bad | set(compress(recording.channels, channels))
    return replace(recording, pieces=tuple(pieces), marked_bad=bad)


def _scan(recording: Recording, piece: Piece, amplitudes: list[Sizes]) -> list[tuple[float, float]]:
    """Add the piece's amplitudes to the list, and return its frozen spans in seconds."""
    rate = recording.rate
    block = max(4, round(_BLOCK_SECONDS * rate))
    shortest = max(8, round(_FROZEN_SECONDS * rate))
    runs: list[list[int]] = []
    last = None
    for start, chunk in read_chunks(piece.signal, max(block, round(_CHUNK_SECONDS * rate))):
        finite = np.isfinite(chunk).all(axis=1)
        if not finite.all():
            names = some(np.array(recording.channels)[~finite])
            raise BrokenRecording("not_finite", f"it holds NaN or infinite values in {names}")
        repeats = np.empty(chunk.shape[1], dtype=bool)
        repeats[0] = last is not None and bool((chunk[:, 0] == last).all())
        repeats[1:] = (chunk[:, 1:] == chunk[:, :-1]).all(axis=0)
        last = chunk[:, -1]
        for first, stop in (true_runs(repeats) + start).tolist():
            if runs and runs[-1][1] == first:
                runs[-1][1] = stop
            elif stop - first >= shortest or stop == start + len(repeats):
                runs.append([first - 1, stop])
        moving = chunk[:, ~repeats] if repeats.mean() > 0.5 else chunk
        eeg, hum, mains = block_sizes(_some_blocks(moving, block), block, rate)
        if eeg.size:
            amplitudes.append(Sizes(np.median(eeg, axis=1), np.median(hum, axis=1), mains))
    return [(piece.start + a / rate, piece.start + b / rate) for a, b in runs if b - a > shortest]


def _some_blocks(chunk: Samples, block: int) -> Samples:
    """Return blocks from all over the chunk, since an amplifier may take seconds to settle."""
    count = chunk.shape[1] // block
    blocks = chunk[:, : count * block].reshape(len(chunk), count, block)
    return blocks[:, :: max(1, -(-count // _BLOCKS_MEASURED))].reshape(len(chunk), -1)


def _check_clipping(recording: Recording) -> None:
    """Raise BrokenRecording if the channels are constant because the amplifier is saturated."""
    longest = max((piece.signal for piece in recording.pieces), key=lambda signal: signal.samples)
    chunk = longest.read(0, min(longest.samples, round(_CHUNK_SECONDS * recording.rate)))
    low, high = chunk.min(axis=1, keepdims=True), chunk.max(axis=1, keepdims=True)
    # Clipping reaches both the lowest and the highest value, whereas padding has only one value.
    at_each = np.minimum((chunk == low).mean(axis=1), (chunk == high).mean(axis=1))
    share = np.median(2 * at_each * (high > low)[:, 0])
    if share > _MOST_AT_THE_RAILS:
        raise BrokenRecording(
            "clipped", f"a typical channel is clipped for {share:.0%} of the time"
        )
