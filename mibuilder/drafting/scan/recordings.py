"""Opening a sample of the recordings as a build would, and noting what each shows."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import yaml

from mibuilder.core.arrays import Samples
from mibuilder.core.decisions import DecisionLog
from mibuilder.core.errors import BrokenRecording
from mibuilder.core.records import Decision, Piece, Recording
from mibuilder.core.vocabulary.montage import TEMPLATES
from mibuilder.drafting.pattern.names import suffix_of
from mibuilder.drafting.scan.headsets import CAPS, headset_of
from mibuilder.drafting.scan.mains import MainsSign, mains_evidence
from mibuilder.drafting.scan.sources import FoundFile
from mibuilder.dsp.signals import Cropped, read_all
from mibuilder.formats.epochs import EpochedFile
from mibuilder.formats.flat import FlatFile
from mibuilder.formats.native import LONGEST_TRIAL, Event, NativeFile, UntimedEvent
from mibuilder.formats.readers import open_file
from mibuilder.formats.xdf.streams import eeg_streams
from mibuilder.sources.bids.events import USUAL_COLUMNS, EventsFile
from mibuilder.sources.bids.layout import EVENTS, kind_of
from mibuilder.sources.catalog.bids import Bids
from mibuilder.sources.catalog.files import Files
from mibuilder.sources.channels.electrodes import identify_all, told_apart
from mibuilder.sources.checks import admit
from mibuilder.sources.events.cues import all_events
from mibuilder.sources.events.discovery import TableFinder
from mibuilder.sources.events.settings import EventSettings, table_settings
from mibuilder.sources.events.times import time_axis
from mibuilder.sources.recordings import is_break
from mibuilder.steps.mend_channels import MendChannels

MOST_OPENED = 100
_FEWEST_OPENED = 8
_MOST_BYTES = 2**30
_EXCERPT_SECONDS = 240
_EXCERPT_VALUES = 2**22
_SPECTRUM_SAMPLES = 4096
_STAND_IN_RATE = 250.0
_ASKED_FOR = {
    **dict.fromkeys(["no_rate", "wrong_rate"], "rate"),
    **dict.fromkeys(["no_stream", "several_streams"], "stream"),
    "unclear_variable": "variable",
    "unclear_axes": "axes",
}
_GOLDEN = (math.sqrt(5) - 1) / 2
UNRESOLVED = ("unknown_channel", "bipolar", "duplicate_channel", "no_position")


@dataclass
class Sighting:
    """What was found in one recording. If it has an error, this may be incomplete."""

    file: str
    task: str = ""
    needs: dict[str, str] = field(default_factory=dict)
    """The source keys that must be set before it can be built, each with the reader's message."""
    fault: str = ""
    """An error that no recipe key can fix."""
    streams: list[str] = field(default_factory=list)
    """The streams to choose from, if it needs `stream`."""
    choices: dict[str, list[str]] = field(default_factory=dict)
    """The values to choose from, as YAML, if it needs `variable` or `axes`."""
    headset: str = ""
    """A headset whose standard cap would fit its numbered channels."""
    is_array: bool = False
    """Whether it has no header, so that the user must list the channel names."""
    has_own_cues: bool = False
    """Whether it contains cues in addition to the class in its path."""
    samples: int = 0
    """The length of its longest continuous stretch."""
    bad_share: float = 0.0
    """The share of its channels that are flat, or far noisier than the others."""
    channels: tuple[str, ...] = ()
    """Empty if the channels need `rename`."""
    unresolved: list[str] = field(default_factory=list)
    decisions: list[Decision] = field(default_factory=list)
    rate: float | None = None
    spans: list[tuple[float, float]] = field(default_factory=list)
    """The unbroken stretches, in seconds."""
    mains: MainsSign | None = None
    is_measured: bool = False
    events: list[Event] = field(default_factory=list)
    event_table: str = ""
    event_column: str = ""
    """The BIDS events column with the codes, if it is not one that a build reads by default."""
    label_columns: list[str] = field(default_factory=list)
    """The channels that may contain classes, but that a build does not read by default."""
    event_fault: str = ""
    event_units: list[str] = field(default_factory=list)
    """The units to choose from, if the unit of its event table's times is ambiguous."""


def spread_sample(root: Path, recordings: Sequence[FoundFile]) -> list[FoundFile]:
    """Sample files of every kind from across the list, up to a limit on number and size."""
    count = len(recordings)
    firsts = {(one.source.alias, suffix_of(one.file), one.task): one for one in recordings[::-1]}
    # A fixed stride could pick the same run of every subject; the golden ratio has no period.
    scattered = [recordings[int(i * _GOLDEN % 1 * count)] for i in range(4 * MOST_OPENED)]
    chosen: dict[str, FoundFile] = {}
    size = 0
    for one in [*firsts.values(), *scattered, *recordings[:MOST_OPENED]]:
        if len(chosen) == MOST_OPENED or (size > _MOST_BYTES and len(chosen) >= _FEWEST_OPENED):
            break
        if one.file not in chosen:
            chosen[one.file] = one
            size += (root / one.file).stat().st_size if (root / one.file).is_file() else 0
    return sorted(chosen.values(), key=lambda one: one.file)


def examine(root: Path, listed: FoundFile, finder: TableFinder) -> Sighting:
    """Open one recording and note what it contains. `finder` caches the folder listings."""
    seen = Sighting(listed.file, listed.task)
    try:
        if not ((root / listed.file).is_file() or (root / listed.file).is_dir()):
            raise BrokenRecording("missing", "it is not a file, or it is a broken link")
        source, file = _opened(listed.source, root / listed.file, seen)
        listed = listed._replace(source=source)
        _note_events(listed, root, file, finder, seen)
        _note_signal(_recording(listed, root, file, seen), seen)
    except BrokenRecording as fault:
        if fault.reason == "implausible_amplitude":
            seen.needs["unit"] = fault.detail
        elif not seen.needs:
            seen.fault = fault.detail
    except OSError as error:
        seen.fault = f"it cannot be read: {error.strerror}"
    return _without_stand_ins(_in_own_names(seen))


def _in_own_names(seen: Sighting) -> Sighting:
    """Replace the placeholder electrode names with the file's own labels."""
    if "rename" not in seen.needs or not seen.unresolved:
        return seen
    labels = dict(zip(TEMPLATES["mi45"], seen.unresolved, strict=False))
    stand_in = re.compile(rf"\b(?:{'|'.join(labels)})\b")

    def own(text: str) -> str:
        return stand_in.sub(lambda name: labels[name[0]], text)

    def note(one: Decision) -> Decision:
        item = labels.get(one.item or "", one.item)
        return one._replace(item=item, detail=own(one.detail))

    needs = {key: own(text) if key == "unit" else text for key, text in seen.needs.items()}
    return replace(seen, needs=needs, decisions=list(map(note, seen.decisions)))


def _without_stand_ins(seen: Sighting) -> Sighting:
    """Drop the findings that depend on a placeholder for `rate` or `stream`."""
    if "stream" in seen.needs:
        needs = {"stream": seen.needs["stream"]}
        seen = replace(seen, needs=needs, channels=(), unresolved=[], decisions=[], rate=None)
    if seen.needs.keys() & {"variable", "axes"}:
        seen = replace(seen, decisions=[], spans=[], mains=None, is_measured=False)
        seen.needs.pop("unit", None)
    if "rate" in seen.needs:
        events = [event._replace(onset=0.0, duration=0.0) for event in seen.events]
        seen = replace(seen, events=events, rate=None, spans=[], mains=None, is_measured=False)
    return seen


def _opened(source: Files | Bids, path: Path, seen: Sighting) -> tuple[Files | Bids, NativeFile]:
    """Open the file, with a placeholder for any key that its reader needs, to see the rest."""
    if isinstance(source, Bids):
        return source, open_file(path, source.engine)
    try:
        return source, source.open(path)
    except BrokenRecording as fault:
        key = _ASKED_FOR.get(fault.reason)
        if not key or key in seen.needs or f"`{key}" not in fault.detail:
            raise
        seen.needs[key] = fault.detail
        if key == "rate":
            offered = re.search(r"`rate: ([\d.]+)`", fault.detail)
            stand_in: object = float(offered[1]) if offered else _STAND_IN_RATE
        elif key != "stream":
            seen.choices[key] = re.findall(rf"`{key}: ([^`]+)`", fault.detail)
            stand_in = yaml.safe_load(seen.choices[key][0])
        elif streams := eeg_streams(path):
            seen.streams, stand_in = streams, streams[0]
        else:
            raise
        return _opened(source.model_copy(update={key: stand_in}), path, seen)


def _note_events(
    listed: FoundFile, root: Path, file: NativeFile, finder: TableFinder, seen: Sighting
) -> None:
    try:
        if isinstance(listed.source, Files):
            events = _own_events(listed.source, root / listed.file, file, finder, seen)
        else:
            events = _bids_events(listed, root, file, seen)
    except BrokenRecording as fault:
        events, seen.event_fault = [], fault.detail
    seen.events = sorted(event for event in events if event.code.strip() and not is_break(event))
    if all(isinstance(event, UntimedEvent) for event in seen.events):
        seen.events = []  # a constant code gives no trial, and must not hide an event table
    seen.label_columns = file.label_columns()
    if not seen.events:
        seen.event_fault = seen.event_fault or file.missing_events


def _own_events(
    source: Files, path: Path, file: NativeFile, finder: TableFinder, seen: Sighting
) -> list[Event]:
    """Read the events. If their times have no clear unit, try one, so that they can be counted."""
    if source.has_label:
        is_long = not file.epoching and time_axis(file).seconds > LONGEST_TRIAL
        marks = [e for e in all_events(file) if not (is_break(e) or isinstance(e, UntimedEvent))]
        are_trials = file.epoching and len({event.code for event in marks}) > 1
        seen.has_own_cues = bool(are_trials or (is_long and marks))
    try:
        found = source.events_of(file, path, finder)
    except BrokenRecording as fault:
        if not (units := re.findall(r"`unit: (\w+)`", fault.detail)):
            raise
        seen.event_fault, seen.event_units = fault.detail, units
        table = (table_settings(source.events) or EventSettings()).table
        told = source.model_copy(update={"events": EventSettings(table=table, unit=units[0])})
        found = told.events_of(file, path, finder)
    seen.event_table = found.table
    if len(seen.event_units) > 1:
        return [Event(0.0, 0.0, event.code) for event in found.events]
    return found.events


def _bids_events(listed: FoundFile, root: Path, file: NativeFile, seen: Sighting) -> list[Event]:
    if not (tables := [name for name in listed.entry.files if kind_of(name) == EVENTS]):
        return all_events(file)
    table = EventsFile(root / tables[0])
    if (column := table.telling_column()) not in USUAL_COLUMNS:
        seen.event_column = column
    return table.events(column) if table.codes(column) else []


def _recording(listed: FoundFile, root: Path, file: NativeFile, seen: Sighting) -> Recording:
    """Read the recording. Give unknown channels placeholder names, to see the rest of it."""
    source, entry = listed
    paths, log = {name: root / name for name in entry.files}, DecisionLog()
    seen.decisions = log.decisions
    try:
        recording = next(source.read(entry, paths, log))
    except BrokenRecording as fault:
        if fault.reason not in ("no_known_channels", "unusable_positions"):
            raise
        seen.needs["rename"] = fault.detail
        seen.unresolved = _unresolved(file)
        seen.headset = headset_of(root / listed.file, file)
        if seen.headset:  # any further columns are an accelerometer's, and would skew the amplitude
            del seen.unresolved[len(CAPS[seen.headset]) :]
        labels = [channel.label for channel in file.channels]
        is_numbered = labels == [f"Channel {i + 1}" for i in range(len(labels))]
        seen.is_array = is_numbered and isinstance(file, FlatFile | EpochedFile)
        stand_ins = dict(zip(seen.unresolved, TEMPLATES["mi45"], strict=False))
        renamed = source.model_copy(update={"rename": stand_ins})
        return next(renamed.read(entry, paths, DecisionLog()))
    seen.channels = recording.channels
    seen.unresolved = [d.item for d in log.decisions if d.item and d.reason in UNRESOLVED]
    return recording


def _unresolved(file: NativeFile) -> list[str]:
    labels = told_apart([channel.label.strip(" \0") for channel in file.channels])
    identities = identify_all(labels, [channel.typed_eeg for channel in file.channels])
    pairs = zip(labels, identities, strict=True)
    return [label for label, identity in pairs if identity.name or identity.reason in UNRESOLVED]


def _note_signal(recording: Recording, seen: Sighting) -> None:
    rate = seen.rate = recording.rate
    seen.spans = [(p.start, p.start + p.signal.samples / rate) for p in recording.pieces]
    if not recording.pieces:
        raise BrokenRecording("empty", "it holds no samples")
    excerpt = _excerpt(recording)
    longest = max((piece.signal for piece in excerpt.pieces), key=lambda signal: signal.samples)
    seen.samples = max(piece.signal.samples for piece in recording.pieces)
    values = read_all(longest)
    seen.mains, seen.is_measured = mains_evidence(values, rate), True
    seen.bad_share = _bad_share(values[:, :_SPECTRUM_SAMPLES], rate)
    log = DecisionLog()
    try:
        admit(excerpt, log)
    except BrokenRecording as fault:
        if excerpt is recording or fault.reason == "implausible_amplitude":
            raise
        admit(recording, log)  # the problem may be limited to the excerpt
    seen.decisions += log.decisions


def _bad_share(values: Samples, rate: float) -> float:
    """Estimate from 8 to 30 Hz how many channels `mend_channels` would have to replace."""
    steps = np.diff(np.nan_to_num(values).astype(float), axis=1, prepend=values[:, :1])
    hertz = np.fft.rfftfreq(steps.shape[1], 1 / rate)
    spectrum = np.fft.rfft(steps * np.hanning(steps.shape[1]))[:, (hertz >= 8) & (hertz <= 30)]
    spread, limits = np.linalg.norm(spectrum, axis=1), MendChannels()
    if not (spread > 0).any():
        return 0.0
    relative = spread / np.median(spread[spread > 0])
    return float(((relative < limits.flat) | (relative > limits.noisy)).mean())


def _excerpt(recording: Recording) -> Recording:
    """Return a short recording whole, and the middle of a long one."""
    most = min(round(_EXCERPT_SECONDS * recording.rate), _EXCERPT_VALUES // len(recording.channels))
    if sum(piece.signal.samples for piece in recording.pieces) <= most:
        return recording
    pieces = []
    for piece in sorted(recording.pieces, key=lambda piece: -piece.signal.samples):
        if length := min(most, piece.signal.samples):
            first = (piece.signal.samples - length) // 2
            middle = Cropped(piece.signal, first, length)
            pieces.append(Piece(piece.start + first / recording.rate, middle, piece.measured))
            most -= length
    return replace(recording, pieces=tuple(sorted(pieces, key=lambda piece: piece.start)))
