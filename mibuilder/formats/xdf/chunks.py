"""A first pass over an XDF file, which checks each chunk's declared length against the file's size.

pyxdf allocates whatever a chunk claims, and skips what it cannot parse.
"""

import gzip
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from io import BufferedIOBase, BytesIO
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, fromstring

from mibuilder.core.errors import BrokenRecording
from mibuilder.formats.native import MOST_CHANNELS, most_unpacked, require_at_most

_HEADER, _STREAM, _SAMPLES, _OFFSET, _FOOTER = 1, 2, 3, 4, 6
_WIDTHS = {"int8": 1, "int16": 2, "int32": 4, "int64": 8, "float32": 4, "double64": 8, "string": 0}
_LARGEST_XML = 2**24
_MOST_STREAMS = 1000


@dataclass
class Stream:
    number: int
    header: Element
    channels: int
    rate: float
    """0 for a stream with irregular sampling."""
    width: int
    """The bytes of a value, or 0 for text."""
    samples: int = 0
    promised: int = 0
    """The samples that its footer counts, if it has one."""
    offsets_after: list[int] = field(default_factory=list)
    """For each clock offset, how many of the stream's samples precede it in the file."""

    def text(self, path: str) -> str:
        return (self.header.findtext(path) or "").strip()


@contextmanager
def unpacked(path: Path) -> Iterator[BufferedIOBase]:
    with path.open("rb") as file:
        if file.peek(2)[:2] != b"\x1f\x8b":
            yield file
            return
        try:
            with gzip.GzipFile(fileobj=file) as packed:
                yield packed
        except EOFError as error:
            raise BrokenRecording("truncated", "its compressed data are cut short") from error
        except (gzip.BadGzipFile, zlib.error) as error:
            raise BrokenRecording("unreadable", "its compressed data are damaged") from error


def survey(path: Path) -> list[Stream]:
    """Return the file's streams, if every chunk is whole."""
    streams: dict[int, Stream] = {}
    size = path.stat().st_size
    with unpacked(path) as file:
        if file.read(4) != b"XDF:":
            raise BrokenRecording("unreadable", "it does not begin as an XDF file does")
        is_packed = isinstance(file, gzip.GzipFile)
        while file.peek(1):  # type: ignore[attr-defined]
            start = file.tell()
            try:
                end = _length(file) + file.tell()
                if is_packed:
                    require_at_most(end, most_unpacked(size), "bytes when unpacked")
                elif end > size:
                    raise EOFError
                _check_chunk(file, end, streams)
            except EOFError as error:
                raise BrokenRecording(
                    "truncated", f"its chunk at byte {start:,} claims more than the file holds"
                ) from error
            except ValueError as error:
                raise BrokenRecording(
                    "unreadable", f"its chunk at byte {start:,} is damaged: {error}"
                ) from error
    return list(streams.values())


def _check_chunk(file: BufferedIOBase, end: int, streams: dict[int, Stream]) -> None:
    (tag,) = struct.unpack("<H", _exactly(file, 2))
    if tag == _HEADER:
        _xml(file, end)
    elif tag in (_STREAM, _SAMPLES, _OFFSET, _FOOTER):
        (number,) = struct.unpack("<I", _exactly(file, 4))
        if (number in streams) == (tag == _STREAM):
            raise ValueError("its stream has no header, or two")
        if tag == _STREAM:
            require_at_most(len(streams) + 1, _MOST_STREAMS, "streams")
            streams[number] = _stream(number, _xml(file, end))
        else:
            _check_content(file, end, tag, streams[number])
    if file.tell() > end:
        raise ValueError("it is shorter than its own fields")
    if file.tell() < end:
        file.seek(end - 1)
        _exactly(file, 1)


def _check_content(file: BufferedIOBase, end: int, tag: int, stream: Stream) -> None:
    if tag == _FOOTER:
        text = (_xml(file, end).findtext("sample_count") or "").strip()
        stream.promised = int(text) if text.isdecimal() and len(text) < 30 else 0
    elif tag == _OFFSET:
        if end - file.tell() != 16:
            raise ValueError("it is not a clock offset")
        stream.offsets_after.append(stream.samples)
    else:
        count = _length(file)
        size = end - file.tell()
        stamps, rest = divmod(size - count * (1 + stream.channels * stream.width), 8)
        fits = (not rest and 0 <= stamps <= count) if stream.width else count * 3 <= size
        if not fits or not (stream.width or _holds_texts(file, size, count, stream.channels)):
            raise ValueError(
                f"{size:,} bytes are not {count:,} samples of {stream.channels:,} channels"
            )
        stream.samples += count


def _holds_texts(file: BufferedIOBase, size: int, count: int, channels: int) -> bool:
    content = BytesIO(_exactly(file, size))
    try:
        for _ in range(count):
            _exactly(content, 8 if _exactly(content, 1)[0] else 0)
            for _ in range(channels):
                _exactly(content, min(_length(content), size))
    except EOFError:
        return False
    return content.tell() == size


def _stream(number: int, header: Element) -> Stream:
    try:
        channels = int(header.findtext("channel_count", ""))
        rate = float(header.findtext("nominal_srate", ""))
        width = _WIDTHS[header.findtext("channel_format", "")]
    except (ValueError, KeyError) as error:
        raise ValueError("it lacks a stream's channel count, rate or format") from error
    if channels < 0 or not 0 <= rate < float("inf") or header.find("name") is None:
        raise ValueError("its stream's name, channel count or rate is impossible")
    require_at_most(channels, MOST_CHANNELS, "channels")
    return Stream(number, header, channels, rate, width)


def _xml(file: BufferedIOBase, end: int) -> Element:
    require_at_most(end - file.tell(), _LARGEST_XML, "bytes of description")
    text = _exactly(file, max(0, end - file.tell())).decode(errors="replace")
    if "<!ENTITY" in text:
        raise ValueError("its XML defines entities")
    try:
        return fromstring(text)
    except ParseError as error:
        raise ValueError("its XML cannot be parsed") from error


def _length(file: BufferedIOBase) -> int:
    width = _exactly(file, 1)[0]
    if width not in (1, 4, 8):
        raise ValueError("it has no valid length")
    return int.from_bytes(_exactly(file, width), "little")


def _exactly(file: BufferedIOBase, size: int) -> bytes:
    if len(data := file.read(size)) < size:
        raise EOFError
    return data
