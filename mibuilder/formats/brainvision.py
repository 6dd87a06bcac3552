"""BrainVision recordings: a header, a marker file and a data file.

MNE's reader opens the old files that a renamed header still names, and accepts neither upper-case
extensions nor several layouts that Analyzer exports. The tests compare the two readers.
"""

import math
from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mibuilder.core.encodings import TextError, decode_text
from mibuilder.core.errors import BrokenRecording
from mibuilder.formats.brainvision_header import Sections, find_companions
from mibuilder.formats.epochs import EpochedFile, EpochEvent
from mibuilder.formats.flat import FlatFile, Loaded, OnDisk, Store
from mibuilder.formats.native import (
    MOST_CHANNELS,
    MOST_EPOCHS,
    MOST_EVENTS,
    Channel,
    Event,
    NativeFile,
    as_position,
    require_at_most,
    require_rate,
    too_short,
)
from mibuilder.formats.siblings import missing_data, names_beside
from mibuilder.formats.units import parse_unit

_LATE_MARKER = 1.0  # seconds; Recorder may note a marker just after the last block that it saves
_TYPES = {
    "INT_16": "i2",
    "UINT_16": "u2",
    "INT_32": "i4",
    "IEEE_FLOAT_32": "f4",
    "IEEE_FLOAT_64": "f8",
}


class _Marker(NamedTuple):
    kind: str
    name: str
    sample: float
    samples: float

    @property
    def code(self) -> str:
        return f"{self.kind}/{self.name}"

    def is_a(self, kind: str) -> bool:
        return self.kind.casefold() == kind


def open_brainvision(path: Path) -> NativeFile:
    header = Sections(path)
    _require_recording(header)
    interval = header.number(header.text("SamplingInterval"), "SamplingInterval")
    rate = 1e6 / interval if interval else 0.0
    require_rate(rate)
    channels, resolutions = _channels(header, rate)
    files = find_companions(path, header, set(names_beside(path)))
    if not files.data:
        raise missing_data(path, ".eeg", files.borrowed)
    # The data file of an `.ahdr` header has one more channel than is listed.
    stored = len(channels) + (path.suffix.lower() == ".ahdr")
    store = _open_samples(path.with_name(files.data), header, stored, rate)
    markers = _markers(path.with_name(files.markers)) if files.markers else []
    if (last := max((m.sample for m in markers), default=0)) > store.samples + _LATE_MARKER * rate:
        raise BrokenRecording(
            "truncated",
            f"{files.markers} has a marker at {last / rate:g} s, but {files.data} holds "
            f"{store.samples / rate:g} s",
        )
    events = [
        Event(m.sample / rate, m.samples / rate, m.code)
        for m in markers
        if m.sample > 0 or not m.is_a("new segment")
    ]
    glued = FlatFile(channels, store, events, resolutions)
    file = _in_segments(glued, header, markers, store.samples) or glued
    if not files.markers:
        file.missing_events = f"Its marker file is missing. Put it beside it as {path.stem}.vmrk"
    return file


def brainvision_companions(path: Path, siblings: Collection[str]) -> list[str]:
    files = find_companions(path, Sections(path), siblings)
    return sorted({name for name in (files.data, files.markers) if name})


def _require_recording(header: Sections) -> None:
    if not header.has("Common Infos"):
        raise BrokenRecording("unreadable", "it has no [Common Infos], as a BrainVision header has")
    if header.text("DataType").upper() not in ("", "TIMEDOMAIN"):
        raise BrokenRecording("unreadable", "it holds spectra. Export the signal itself")
    if header.text("Averaged").upper() == "YES":
        raise BrokenRecording("unreadable", "it holds an average. Export the single segments")


def _channels(header: Sections, rate: float) -> tuple[list[Channel], list[float]]:
    count, entries = header.count("NumberOfChannels"), header.entries("Channel Infos", "ch")
    require_at_most(count, MOST_CHANNELS, "channels")
    if not count or sorted(number for number, _ in entries) != list(range(1, count + 1)):
        raise BrokenRecording(
            "unreadable",
            f"its header gives {count} as NumberOfChannels, but its {len(entries)} channel lines "
            f"are not Ch1 to Ch{count}",
        )
    rows = [_padded(fields) for _, fields in sorted(entries)]
    places = dict(header.entries("Coordinates", "ch"))
    channels = []
    for number, (label, (*_, stated)) in enumerate(zip(_labels(rows), rows, strict=True), start=1):
        unit = parse_unit(stated or "uV")
        place = _position(places.get(number, []))
        is_eeg = unit is not None or stated.casefold() == "n/a"
        channels.append(Channel(label, rate, unit or "V", is_eeg, position=place))
    return channels, [header.number(row[2] or "1", "a channel's resolution") for row in rows]


def _padded(fields: list[str]) -> list[str]:
    """Return a name, reference, resolution and unit. A decimal comma splits the resolution."""
    if len(fields) > 3 and fields[2].isdecimal() and fields[3].isdecimal():
        fields = [*fields[:2], f"{fields[2]}.{fields[3]}", *fields[4:]]
    return [*fields, "", "", ""][:4]


def _labels(rows: Sequence[Sequence[str]]) -> list[str]:
    """Name a channel as a pair if it has a reference that most others do not share."""
    common, sharing = Counter(reference for _, reference, *_ in rows).most_common(1)[0]
    usual = ("", common) if 2 * sharing > len(rows) else ("",)
    return [name if other in usual else f"{name}-{other}" for name, other, *_ in rows]


def _position(fields: Sequence[str]) -> tuple[float, float, float] | None:
    """Convert a radius, an angle from the vertex and an angle from the right ear."""
    try:
        radius, theta, phi = map(float, fields)
        theta, phi = math.radians(theta), math.radians(phi)
        flat = radius * math.sin(theta)
        return as_position(flat * math.cos(phi), flat * math.sin(phi), radius * math.cos(theta))
    except ValueError:
        return None  # the position then comes from the channel's name, or is reported as missing


def _markers(path: Path) -> list[_Marker]:
    file = Sections(path, path.name)
    if not file.has("Marker Infos"):
        raise BrokenRecording("unreadable", f"{path.name} has no [Marker Infos]")
    entries = file.entries("Marker Infos", "mk")
    require_at_most(len(entries), MOST_EVENTS, "markers")
    markers = []
    for number, fields in entries:
        kind, name, position, size = [*fields, "", "", ""][:4]
        sample = file.number(position, f"the position of Mk{number}") - 1
        samples = float(size) if size.isdecimal() and len(size) < 16 else 0.0
        markers.append(_Marker(kind, name, sample, samples))
    return markers


def _in_segments(
    glued: FlatFile, header: Sections, markers: Sequence[_Marker], samples: int
) -> NativeFile | None:
    """Return an export of segments around markers as epochs, which may overlap."""
    kind = header.text("SegmentationType").upper()
    size = header.count("SegmentDataPoints") if kind not in ("", "NOTSEGMENTED") else 0
    zeros = [m.sample for m in markers if m.is_a("time 0")]
    if not size and zeros and len(zeros) == sum(m.is_a("new segment") for m in markers):
        size = samples // len(zeros)
        if samples % len(zeros) or not size or len({zero % size for zero in zeros}) > 1:
            return None
    if not size:
        return None
    if samples % size:
        raise BrokenRecording("truncated", f"it ends inside a segment of {size:,} samples")
    require_at_most(samples // size, MOST_EPOCHS, "segments")
    rate = glued.channels[0].rate
    events = [
        EpochEvent(int(m.sample // size), m.sample % size, m.samples / rate, m.code)
        for m in markers
        if 0 <= m.sample < samples and (m.sample % size or not m.is_a("new segment"))
    ]
    return EpochedFile(glued, size, zeros[0] % size if zeros else 0, events)


def _open_samples(path: Path, header: Sections, channels: int, rate: float) -> Store:
    orientation = _choice(header, "DataOrientation", ("MULTIPLEXED", "VECTORIZED"))
    by_channel = orientation == "VECTORIZED"
    # The format's default is ASCII, but a header with binary settings describes binary data.
    usual = ("BINARY", "ASCII") if header.has("Binary Infos") else ("ASCII", "BINARY")
    is_text = _choice(header, "DataFormat", usual) == "ASCII"
    store = (_text if is_text else _binary)(path, header, channels, by_channel)
    promised = header.count("DataPoints")
    if store.samples < promised:
        raise too_short(promised / rate, store.samples / rate, path.name)
    if not store.samples:
        raise BrokenRecording("empty", f"{path.name} holds no signal")
    if by_channel and promised and promised != store.samples:
        raise BrokenRecording(
            "unreadable",
            f"its header gives {promised:,} DataPoints, but {path.name} holds {store.samples:,}, "
            "so where each channel begins is unknown",
        )
    return store


def _choice(header: Sections, key: str, known: tuple[str, ...], section: str = "") -> str:
    value = header.text(key, section or "Common Infos").upper() or known[0]
    if value not in known:
        raise BrokenRecording(
            "unreadable", f"its header's {key} is {value[:20]!r}, not one of {', '.join(known)}"
        )
    return value


def _binary(path: Path, header: Sections, channels: int, by_channel: bool) -> Store:
    section = "Binary Infos"
    order = ">" if header.text("UseBigEndianOrder", section).upper() == "YES" else "<"
    dtype = np.dtype(order + _TYPES[_choice(header, "BinaryFormat", tuple(_TYPES), section)])
    for key in ("SegmentHeaderSize", "ChannelOffset"):
        if header.count(key, section):
            raise BrokenRecording("unreadable", f"it has a {key}. Export it again without one")
    offset = header.count("DataOffset", section)
    size = max(0, path.stat().st_size - offset - header.count("TrailerSize", section))
    samples, rest = divmod(size, channels * dtype.itemsize)
    if rest and samples >= header.count("DataPoints"):
        raise BrokenRecording(
            "truncated",
            f"the {size:,} bytes of {path.name} are not whole samples of {channels} "
            "channels: it was cut short, or belongs to another header",
        )
    return OnDisk(path, dtype, channels, samples, by_channel, offset)


def _text(path: Path, header: Sections, channels: int, by_channel: bool) -> Store:
    section = "ASCII Infos"
    lines, columns = (header.count(key, section) for key in ("SkipLines", "SkipColumns"))
    comma = "." if header.text("DecimalSymbol", section) == "," else " "
    try:
        text = decode_text(path.read_bytes())
    except TextError as error:
        raise BrokenRecording("unreadable", f"{path.name} is not the text it should be") from error
    rows = []
    for number, line in enumerate(text.split("\n"), start=1):
        fields = line.replace(",", comma).replace(";", " ").split()
        if number <= lines or not fields:
            continue
        try:
            rows.append(np.array(fields[min(columns, len(fields)) :], dtype=float))
        except ValueError as error:
            raise BrokenRecording(
                "unreadable", f"line {number} of {path.name} holds something other than numbers"
            ) from error
        expected = len(rows[0]) if by_channel else channels
        if len(rows[-1]) != expected:
            raise BrokenRecording(
                "truncated" if len(rows[-1]) < expected else "unreadable",
                f"line {number} of {path.name} has {len(rows[-1])} numbers, not {expected}",
            )
    if by_channel and len(rows) != channels:
        raise BrokenRecording(
            "truncated", f"its header gives {channels} channels, but {path.name} has {len(rows)}"
        )
    return Loaded(np.array(rows) if by_channel else np.array(rows).reshape(-1, channels).T)
