"""What an XDF file's streams are, by their descriptions."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from xml.etree.ElementTree import Element

from mibuilder.core.errors import BrokenRecording, some
from mibuilder.core.formatting import yaml_text
from mibuilder.formats.native import Channel, as_position
from mibuilder.formats.units import parse_unit
from mibuilder.formats.xdf.chunks import Stream, survey

_MARKERS = re.compile(r"mark|event|trig|stim|annot|\bcue", re.IGNORECASE)
_NOT_SIGNAL = re.compile(r"qual|imped|power|band|metric|fft|psd", re.IGNORECASE)
_EEG_TYPES = ("eeg", "exg")
_VAGUE_TYPES = ("", "signal", "data", "raw", "unknown")
_POWERS_OF_TEN = {"0": "V", "-3": "mV", "-6": "uV", "-9": "nV"}  # as MNE-LSL writes units
_SLOWEST_EEG = 50


def eeg_streams(path: Path) -> list[str]:
    """Return the values of the `stream` key that name EEG in this file."""
    return _eeg_names(by_name(survey(path)))


def by_name(streams: Sequence[Stream]) -> dict[str, Stream]:
    """Name the streams that have samples. The second of one name is `name (2)`."""
    seen: Counter[str] = Counter()
    named = {}
    for stream in (stream for stream in streams if stream.samples and stream.channels):
        seen[name := stream.text("name") or "unnamed"] += 1
        named[name if seen[name] == 1 else f"{name} ({seen[name]})"] = stream
    return named


def choose_eeg(streams: Mapping[str, Stream], wanted: str | None) -> Stream:
    if not streams:
        raise BrokenRecording("empty", "none of its streams holds a sample")
    if wanted is None:
        names = _eeg_names(streams)
    else:
        numeric = [name for name, stream in streams.items() if stream.width]
        names = [name for name in numeric if name == wanted] or [
            name for name in numeric if name.casefold() == wanted.strip().casefold()
        ]
    if len(names) == 1:
        return streams[names[0]]
    listed = some((_described(name, streams[name]) for name in names or streams), 12)
    if names:
        raise BrokenRecording(
            "several_streams",
            f"it has {len(names)} EEG streams: {listed}. "
            f"Name one in the source, as in `stream: {yaml_text(names[0])}`",
        )
    lacking = f"no stream of numbers named '{wanted}'" if wanted else "no stream of the type EEG"
    raise BrokenRecording(
        "no_stream", f"it has {lacking}. Name one under the source's `stream` key: {listed}"
    )


def carries_markers(stream: Stream) -> bool:
    """Return whether a stream carries markers, not a mouse's or an eye tracker's samples."""
    kind = stream.text("type")
    if _MARKERS.search(kind) or (not stream.width and not stream.rate):
        return True
    is_vague = kind.casefold() in _VAGUE_TYPES
    is_sparse = not stream.rate and stream.channels == 1
    return is_vague and (is_sparse or bool(_MARKERS.search(stream.text("name"))))


def channels_of(stream: Stream, rate: float) -> list[Channel]:
    described = stream.header.findall("desc/channels/channel") or stream.header.findall(
        "desc/channel"
    )
    if len(described) != stream.channels:  # the labels cannot be matched to the channels
        described = [Element("channel")] * stream.channels
    return [_channel(element, number, rate) for number, element in enumerate(described, 1)]


def _channel(element: Element, number: int, rate: float) -> Channel:
    label, name, kind, unit = (
        (element.findtext(tag) or "").strip() for tag in ("label", "name", "type", "unit")
    )
    try:
        position = as_position(*(float(element.findtext(f"location/{a}", "")) for a in "XYZ"))
    except ValueError:
        position = None
    return Channel(
        label or name or f"Channel {number}",
        rate,
        _POWERS_OF_TEN.get(unit) or parse_unit(unit) or "uV",
        kind.casefold() in (*_EEG_TYPES, *_VAGUE_TYPES),
        position=position,
        typed_eog="eog" in kind.casefold(),
    )


def _eeg_names(streams: Mapping[str, Stream]) -> list[str]:
    kinds = {name: s.text("type").casefold() for name, s in streams.items() if s.width}
    fast = [
        name
        for name in kinds
        if streams[name].rate >= _SLOWEST_EEG and not carries_markers(streams[name])
    ]
    typed = [name for name, kind in kinds.items() if kind in _EEG_TYPES]
    return (
        [name for name in typed if name in fast]
        or typed
        or [
            name
            for name in fast
            if (kinds[name] in _VAGUE_TYPES or "eeg" in kinds[name])
            and not _NOT_SIGNAL.search(f"{name} {kinds[name]}")
        ]
    )


def _described(name: str, stream: Stream) -> str:
    rate = f"{stream.rate:g} Hz" if stream.rate else "irregular"
    return f"'{name}' ({stream.text('type') or 'no type'}, {stream.channels} channels, {rate})"
