"""FIF files of continuous signal or of epochs, through MNE. No projector is applied.

The file's tags are checked first, because MNE follows their pointers and trusts their sizes.
"""

import struct
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from gzip import GzipFile
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from mibuilder.core.errors import BrokenRecording
from mibuilder.formats.epochs import EpochedFile, EpochEvent
from mibuilder.formats.mne_raw import MneFile, blaming_the_file
from mibuilder.formats.native import (
    MOST_CHANNELS,
    MOST_EPOCHS,
    NativeFile,
    most_unpacked,
    require_at_most,
    require_rate,
)
from mibuilder.formats.siblings import names_beside

_CONTINUOUS = frozenset([102, 112, 119])
_EPOCHS = 373
_FARTHEST_CUE = 3600  # seconds outside its epoch
_TAG = struct.Struct(">iIii")
_FILE_ID, _DIRECTORY, _BLOCK_START, _BLOCK_END = 100, 102, 104, 105
_ROLE, _FILE_NUMBER, _FILE_NAME = 115, 117, 118
_CHANNELS, _BUFFER, _SKIP = 200, 300, 301
_READ = (_DIRECTORY, _BLOCK_START, _ROLE, _FILE_NUMBER, _FILE_NAME, _CHANNELS, _SKIP)
_NEXT_FILE = 2
_DEEPEST = 64


class _Outline(NamedTuple):
    blocks: frozenset[int]
    next_part: str | None


def open_fif(path: Path) -> NativeFile:
    with blaming_the_file(path.parent):
        blocks = _outline(path).blocks
        fif_companions(path, names_beside(path))
        if _EPOCHS in blocks:
            return _epochs(path)
        if not blocks & _CONTINUOUS:
            raise BrokenRecording(
                "empty", "it is a FIF file with neither continuous signal nor epochs in it"
            )
        return _continuous(path)


def fif_companions(path: Path, siblings: Collection[str]) -> list[str]:
    """Return the later parts of a split file. Its tags decide: `run-1.fif` may be another run."""
    parts = [path.name]
    with blaming_the_file(path.parent):
        while name := _outline(path.with_name(parts[-1])).next_part:
            if name not in siblings or name in parts:
                raise BrokenRecording(
                    "truncated",
                    f"it is split, and the part after {parts[-1]} is missing. "
                    "The parts must keep the names that they were saved with",
                )
            parts.append(name)
    return parts[1:]


@contextmanager
def _for_mne(path: Path) -> Iterator[tuple[Path | GzipFile, bool]]:
    """Yield what MNE should open, and whether it is gzipped. MNE knows only lower-case `.gz`."""
    with _open_fif_bytes(path) as file:
        if isinstance(file, GzipFile):
            yield path if path.suffix == ".gz" else file, True
        else:
            yield path, False


def _continuous(path: Path) -> NativeFile:
    import mne

    with _for_mne(path) as (source, is_packed):
        # MaxShield distorts only the MEG channels. MNE would unpack a file anew for each span.
        raw = mne.io.read_raw_fif(source, "yes", preload=is_packed, verbose="error")
    require_rate(raw.info["sfreq"])
    return MneFile(raw, path.parent)


def _epochs(path: Path) -> NativeFile:
    import mne

    with _for_mne(path) as (source, _):
        epochs = mne.read_epochs(source, proj=False, verbose="error")
    rate = epochs.info["sfreq"]
    require_rate(rate)
    require_at_most(len(epochs), MOST_EPOCHS, "epochs")
    require_at_most(round(abs(epochs.tmin)), _FARTHEST_CUE, "seconds between cue and epoch")
    if not len(epochs):
        raise BrokenRecording("empty", "all of its epochs were dropped")
    values = epochs.get_data(copy=False).swapaxes(0, 1).reshape(len(epochs.ch_names), -1)
    glued = MneFile(mne.io.RawArray(values, epochs.info, verbose="error"), path.parent)
    names, zero = {code: name for name, code in epochs.event_id.items()}, -epochs.tmin * rate
    events = [
        EpochEvent(i, zero, 0.0, str(names.get(code, code)), i + 1)
        for i, code in enumerate(epochs.events[:, 2].tolist())
    ]
    return EpochedFile(glued, len(epochs.times), zero, events)


def _open_fif_bytes(path: Path) -> IO[bytes] | GzipFile:
    with path.open("rb") as file:
        is_packed = file.read(2) == b"\x1f\x8b"
    return GzipFile(path) if is_packed else path.open("rb")


def _outline(path: Path) -> _Outline:
    allowance = most_unpacked(path.stat().st_size)
    try:
        with _open_fif_bytes(path) as file:
            tags = _walk(file, allowance)
    except EOFError as error:
        raise _cut_short() from error
    blocks, depth, buffer, skipped = set(), 0, 0, 0
    for kind, size, content in tags:
        depth += (kind == _BLOCK_START) - (kind == _BLOCK_END)
        require_at_most(depth, _DEEPEST, "blocks inside each other")
        if kind == _BLOCK_START:
            blocks.add(_integer(content))
        elif kind == _CHANNELS:
            require_at_most(_integer(content), MOST_CHANNELS, "channels")
        elif kind == _BUFFER:
            buffer = max(buffer, size)
        elif kind == _SKIP and buffer:  # a skip before the first buffer only moves the clock
            skipped += abs(_integer(content))
    if depth > 0:
        raise _cut_short()
    require_at_most(skipped * buffer, allowance, "bytes of skipped signal")
    return _Outline(frozenset(blocks), _next_part(path, tags))


def _walk(file: IO[bytes] | GzipFile, allowance: int) -> list[tuple[int, int, bytes]]:
    """Return each tag's kind and size, and the content of the few that the outline needs."""
    tags: list[tuple[int, int, bytes]] = []
    sizes: dict[int, int] = {}
    at = 0
    while at >= 0 and (head := _read_at(file, at, _TAG.size)):
        if not tags and head[:4] != _FILE_ID.to_bytes(4):
            raise BrokenRecording("unreadable", "it does not begin as FIF files do")
        if len(head) < _TAG.size:
            raise _cut_short()
        kind, _, size, following = _TAG.unpack(head)
        end = at + _TAG.size + size
        if not any(head):
            break  # zero padding; if the file is incomplete, the unclosed block is detected later
        if at in sizes or size < 0:
            raise _damaged()
        content = file.read(min(size, 2**24)) if kind in _READ else b""
        if end > allowance or (size > len(content) and not _read_at(file, end - 1, 1)):
            raise _cut_short()
        sizes[at] = size
        tags.append((kind, size, content))
        at = following or end
    last = max(sizes, default=0)
    for content in (content for kind, _, content in tags if kind == _DIRECTORY):
        entries = np.frombuffer(content, ">i4", len(content) // 16 * 4).reshape(-1, 4).tolist()
        if any(size > last or sizes.get(at, size) != size for _, _, size, at in entries[:-1]):
            raise _damaged()
    return tags


def _next_part(path: Path, tags: list[tuple[int, int, bytes]]) -> str | None:
    role, name = 0, None
    for kind, _, content in tags:
        if kind in (_ROLE, _BLOCK_END):
            role = _integer(content) if kind == _ROLE else 0
        elif role == _NEXT_FILE and kind == _FILE_NAME:
            name = content.decode("latin-1")
        elif role == _NEXT_FILE and kind == _FILE_NUMBER and name is None:
            stem, _, suffix = path.name.partition(".")
            number = _integer(content)
            name = f"{stem.removesuffix(f'-{number - 1}')}-{number}.{suffix}"
    return name


def _read_at(file: IO[bytes] | GzipFile, at: int, size: int) -> bytes:
    file.seek(at)
    return file.read(size)


def _integer(content: bytes) -> int:
    return int.from_bytes(content[:4], signed=True)


def _cut_short() -> BrokenRecording:
    return BrokenRecording("truncated", "it is shorter than its tags declare")


def _damaged() -> BrokenRecording:
    return BrokenRecording("unreadable", "its tags contradict each other")
