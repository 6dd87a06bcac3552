"""BCI2000's `.dat` files. MNE's reader leaves out their gains, offsets and channel names."""

import re
from collections.abc import Sequence
from functools import cached_property, partial
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from mibuilder.core.arrays import Matrix, Samples
from mibuilder.core.errors import BrokenRecording
from mibuilder.core.records import Piece
from mibuilder.formats.mne_raw import blaming_the_file
from mibuilder.formats.native import (
    MOST_CHANNELS,
    MOST_EVENTS,
    Channel,
    Decoded,
    Event,
    NativeFile,
    UntimedEvent,
    is_cut_short,
    require_at_most,
    require_rate,
)
from mibuilder.formats.units import MICROVOLTS, parse_unit

_TYPES = {"int16": "<i2", "int32": "<i4", "float32": "<f4"}
_CUES = ("StimulusCode", "TargetCode")
_STATE = re.compile(r"(?m)^(\w+) +(\d+) +\d+ +(\d+) +(\d+) *\r?$")
_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(\D*)")


class Bci2000File(NativeFile):
    """A BCI2000 recording. Its state variables follow the signal as non-EEG channels."""

    def __init__(self, path: Path) -> None:
        with blaming_the_file(path.parent):
            self._read(path)

    def _read(self, path: Path) -> None:
        size = path.stat().st_size
        with path.open("rb") as file:
            first = dict(re.findall(r"(\w+)=\s*(\S+)", file.readline(256).decode("latin-1")))
            length, count = int(first["HeaderLen"]), int(first["SourceCh"])
            width = int(first.get("StatevectorLen") or first["StateVectorLength"])
            require_at_most(count, MOST_CHANNELS, "channels")
            if not file.tell() <= length <= size or width > size:
                raise BrokenRecording("truncated", "its header claims more than the file holds")
            header = file.read(length - file.tell()).decode("latin-1")
        kind = _TYPES[first.get("DataFormat", "int16")]
        frame = np.dtype([("signal", kind, (count,)), ("states", "u1", (width,))])
        if not (samples := (size - length) // frame.itemsize):
            raise BrokenRecording("empty", "it holds a header and no signal")
        self._frames = np.memmap(path, frame, "r", length, (samples,))
        stated = re.search(r"\sSamplingRate=\s*([\d.]+)(k?)", header)
        require_rate(rate := float(stated[1]) * (1000 if stated[2] else 1) if stated else 0)
        gains, offsets = _listed(header, "SourceChGain"), _listed(header, "SourceChOffset")
        if min(len(gains), len(offsets)) < count:
            raise BrokenRecording("unreadable", "its header lacks some channel's gain or offset")
        self._gains = np.array([_microvolts(gain) for gain in gains[:count]])
        self._offsets = np.array(offsets[:count], dtype=float)
        states = _STATE.findall(header.partition("[ Parameter Definition")[0])
        self._states = [(8 * int(byte) + int(bit), int(bits)) for _, bits, byte, bit in states]
        if any(bits > 64 or at + bits > 8 * width for at, bits in self._states):
            raise BrokenRecording("truncated", "its header claims more states than a sample holds")
        names = _listed(header, "ChannelNames")[:count]
        names += [f"Channel {i + 1}" for i in range(len(names), count)]
        self.channels = [
            *(Channel(name, rate, "uV") for name in names),
            *(Channel(name, rate, "uV", typed_eeg=False) for name, *_ in states),
        ]

    def annotations(self) -> list[Event]:
        return self._events

    def triggers(self) -> list[Event]:
        return []

    @cached_property
    def _events(self) -> list[Event]:
        """The events of `StimulusCode`, or else of the feedback task's `TargetCode`."""
        labels, rate = [channel.label for channel in self.channels], self.channels[0].rate
        for name in (name for name in _CUES if name in labels):
            codes = self._values(labels.index(name), 0, len(self._frames))
            firsts = np.r_[0, np.flatnonzero(np.diff(codes)) + 1]
            require_at_most(len(firsts) // 2, MOST_EVENTS, "events")
            lengths = np.diff(firsts, append=len(codes))
            runs = zip(firsts.tolist(), lengths.tolist(), strict=True)
            events = [Event(i / rate, n / rate, f"{codes[i]:.0f}") for i, n in runs if codes[i]]
            if codes[0] and is_cut_short(codes[firsts], lengths):
                events[0] = UntimedEvent(*events[0])
            if events:
                return events
        return []

    def pieces(self, indices: Sequence[int], units: Sequence[str]) -> list[Piece]:
        return [Piece(0.0, Decoded(len(self._frames), partial(self._decode, indices, units)))]

    def _decode(
        self, indices: Sequence[int], units: Sequence[str], start: int, stop: int
    ) -> Samples:
        pairs = zip(indices, units, strict=True)
        with np.errstate(over="ignore", invalid="ignore"):  # `admit` reports what is not finite
            rows = [self._values(i, start, stop) * MICROVOLTS[unit] for i, unit in pairs]
            return np.array(rows, dtype=np.float32)

    def _values(self, index: int, start: int, stop: int) -> Matrix:
        frames = self._frames[start:stop]
        if index < len(self._gains):
            numbers = frames["signal"][:, index]
            return np.asarray((numbers - self._offsets[index]) * self._gains[index])
        at, bits = self._states[index - len(self._gains)]
        octets = frames["states"][:, at // 8 : (at + bits + 7) // 8]
        unpacked = np.unpackbits(octets, axis=1, bitorder="little")[:, at % 8 : at % 8 + bits]
        return np.asarray(unpacked @ 2.0 ** np.arange(bits))


def _listed(header: str, name: str) -> list[str]:
    """Return a list's values. They follow its length, or its labels in braces."""
    found = re.search(rf"\s{name}= *(?:(\d+)|\{{([^}}]*)\}})(.*)", header)
    if not found:
        return []
    count = int(found[1]) if found[1] else len(found[2].split())
    return [unquote(word) for word in found[3].partition("//")[0].split()[:count]]


def _microvolts(gain: str) -> float:
    found = _QUANTITY.fullmatch(gain)
    if not found or not (unit := parse_unit(found[2] or "uV")):
        raise BrokenRecording("unreadable", f"its header gives a channel the gain '{gain[:20]}'")
    return float(found[1]) * MICROVOLTS[unit]
