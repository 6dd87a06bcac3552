"""The `Status` channel of BioSemi's amplifiers: 16 trigger inputs, then the amplifier's state."""

from functools import partial

import numpy as np

from mibuilder.core.arrays import Samples
from mibuilder.core.records import Piece, Signal
from mibuilder.dsp.signals import read_chunks
from mibuilder.formats.native import Decoded, Event, trigger_events

_INPUTS, _UPPER_INPUTS, _NEW_EPOCH = 0xFFFF, 0xFF00, 0x10000
_CHUNK = 2**16


def trigger_inputs(status: Piece) -> Piece:
    """Return the trigger codes without the status bits.

    Unconnected upper inputs stay high, which would turn code 1 into 65281, so they are masked too.
    """
    always, rests = _UPPER_INPUTS, False
    for _, values in read_chunks(_bits(status.signal, _INPUTS), _CHUNK):
        codes = values[0].astype(np.int64)
        always &= int(np.bitwise_and.reduce(codes))
        rests |= bool((codes & ~_UPPER_INPUTS == 0).any())
    return Piece(status.start, _bits(status.signal, _INPUTS & ~(always * rests)))


def pauses(status: Piece, rate: float) -> list[Event]:
    """Return a join wherever recording resumed, which sets the same status bit as its start."""
    bit = _bits(status.signal, _NEW_EPOCH)
    if not bit.read(0, 1).any():
        return []
    rises = trigger_events(Piece(status.start, bit), rate)
    return [Event(rise.onset, 0.0, "boundary") for rise in rises if rise.onset > status.start]


def _bits(signal: Signal, mask: int) -> Signal:
    return Decoded(signal.samples, partial(_masked, signal, mask))


def _masked(signal: Signal, mask: int, start: int, stop: int) -> Samples:
    values = np.rint(signal.read(start, stop).clip(-(2**40), 2**40))
    return np.asarray(values.astype(np.int64) & mask, dtype=np.float32)
