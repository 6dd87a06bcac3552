"""A writer of simulated XDF files, laid out as a recorder does it: chunks in order of time."""

import gzip
import struct
from dataclasses import dataclass, field

import numpy as np

_TYPES = {"float32": "<f4", "double64": "<f8", "int16": "<i2", "int32": "<i4", "int8": "i1"}


@dataclass
class Stream:
    name: str
    stamps: object
    values: object
    """(samples, channels) numbers, or a list of texts for each sample."""
    rate: float = 0
    kind: str = "EEG"
    format: str = "float32"
    channels: list = field(default_factory=list)
    """The XML inside each `channel` element."""
    offsets: list = field(default_factory=list)
    """(time on the stream's clock, what to add to get the recorder's) pairs."""
    chunk: int = 64
    stamps_every_sample: bool = True
    claimed_channels: int | None = None
    claimed_samples: int | None = None


def described(labels, unit="microvolts", kind="EEG"):
    return [f"<label>{name}</label><unit>{unit}</unit><type>{kind}</type>" for name in labels]


def markers(stamps, codes, name="Cues", **others):
    values = [[code] for code in codes]
    return Stream(name, stamps, values, **{"kind": "Markers", "format": "string"} | others)


def length(number):
    if number < 256:
        return bytes([1, number])
    return (
        b"\4" + struct.pack("<I", number) if number < 2**32 else b"\10" + struct.pack("<Q", number)
    )


def chunk(tag, content, stream=None):
    body = struct.pack("<H", tag) + (b"" if stream is None else struct.pack("<I", stream)) + content
    return length(len(body)) + body


def xdf_bytes(streams, footers=True):
    head = [b"XDF:", chunk(1, b'<?xml version="1.0"?><info><version>1.0</version></info>')]
    body, tail = [], []
    for number, stream in enumerate(streams, 1):
        head.append(chunk(2, _header(stream).encode(), number))
        count = len(stream.stamps)
        for start in range(0, count, stream.chunk):
            body.append((start / count, chunk(3, _samples(stream, start), number)))
        for i, pair in enumerate(stream.offsets):
            body.append((i / len(stream.offsets), chunk(4, struct.pack("<dd", *pair), number)))
        footer = f"<info><sample_count>{stream.claimed_samples or count}</sample_count></info>"
        tail.append(chunk(6, footer.encode(), number))
    body.sort(key=lambda pair: pair[0])
    return b"".join([*head, *(data for _, data in body), *(tail if footers else [])])


def write_xdf(path, streams, footers=True):
    data = xdf_bytes(streams, footers)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(gzip.compress(data, 1) if path.suffix.lower() == ".xdfz" else data)
    return path


def _header(stream):
    width = stream.claimed_channels or (len(stream.values[0]) if len(stream.values) else 1)
    channels = "".join(f"<channel>{inner}</channel>" for inner in stream.channels)
    return (
        f"<info><name>{stream.name}</name><type>{stream.kind}</type>"
        f"<channel_count>{width}</channel_count><nominal_srate>{stream.rate}</nominal_srate>"
        f"<channel_format>{stream.format}</channel_format>"
        f"<desc><channels>{channels}</channels></desc></info>"
    )


def _samples(stream, start):
    stop = min(start + stream.chunk, len(stream.stamps))
    parts = [length(stop - start)]
    for row in range(start, stop):
        is_stamped = stream.stamps_every_sample or row == start
        parts.append(b"\10" + struct.pack("<d", stream.stamps[row]) if is_stamped else b"\0")
        if stream.format == "string":
            parts += [length(len(text.encode())) + text.encode() for text in stream.values[row]]
        else:
            parts.append(np.asarray(stream.values[row], _TYPES[stream.format]).tobytes())
    return b"".join(parts)
