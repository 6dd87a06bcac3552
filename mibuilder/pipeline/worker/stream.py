"""Running the steps over a unit's recordings, as a stream of batches."""

import gc
import pickle
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import chain, groupby
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, NamedTuple, Self

from mibuilder.core.decisions import NO_CHOSEN_CUES, DecisionLog
from mibuilder.core.errors import BrokenRecording
from mibuilder.core.records import Origin, Recording, Row, Trials
from mibuilder.formats.units import in_unit
from mibuilder.pipeline.worker.overview import Sampler
from mibuilder.pipeline.worker.stored_hum import HumWatch
from mibuilder.pipeline.worker.summaries import Summariser
from mibuilder.pipeline.worker.unit import Unit
from mibuilder.sources.base import Entry
from mibuilder.sources.checks import admit, check_recording, check_trials
from mibuilder.steps.base import CalibratedStep, CutStep, GroupStep, RecordingStep, Step, TrialStep

_LARGE_BYTES = 2**24  # for smaller files, garbage collection takes longer than reading them
MEMORY_BYTES = 64 * 2**20


class _Stage(NamedTuple):
    """A step that works on whole recordings, bound to any calibration data from its unit."""

    name: str
    apply: Callable[[Recording, DecisionLog], Recording]


def clean(
    unit: Unit,
    log: DecisionLog,
    scratch: Path,
    summariser: Summariser | None = None,
    sampler: Sampler | None = None,
) -> Iterator[Trials]:
    """Yield the unit's cleaned trials. The log is complete once the iterator is exhausted."""
    steps = [placed.item for placed in unit.cleaning.steps]
    at, cutter = next((i, step) for i, step in enumerate(steps) if isinstance(step, CutStep))
    read: dict[Origin, list[Row]] = {}
    before = _stages(unit, steps[:at])
    watch = HumWatch(steps, log.at(cutter.name))
    stream: Iterable[Trials] = chain.from_iterable(
        _entry_trials(unit, entry, before, cutter, read, log, summariser, sampler, watch)
        for entry in unit.entries
    )
    # Where possible, audits and figures measure the trials before the first step that rescales
    # them.
    rescales = _first_to_rescale(unit)
    observed = max(rescales, at + 1)
    for step in steps[at + 1 : observed]:
        stream = _through(step, stream, log.at(step.name), scratch)
    if summariser:
        stream = summariser.passing(stream)
    if sampler:
        stream = sampler.passing(stream, in_microvolts=rescales > at)
    # Whitening spreads hum thinly over all channels and hides it. So hum is measured before
    # rescaling, unless a filter comes later.
    filters_late = any("trials" not in s.takes or s.name == "resample" for s in steps[observed:])
    stream = stream if filters_late else watch.passing(stream)
    for step in steps[observed:]:
        stream = _through(step, stream, log.at(step.name), scratch)
    yield from watch.passing(stream) if filters_late else stream
    for origin, rows in read.items():
        _conclude(origin, rows, bool(unit.classes), log.at(cutter.name))


def _first_to_rescale(unit: Unit) -> int:
    """Return the index of the first step whose output is not in microvolts, or else the count."""
    entry, steps = unit.entries[0], unit.cleaning.steps
    for i in range(len(steps)):
        so_far = replace(unit, cleaning=replace(unit.cleaning, steps=steps[: i + 1]))
        if so_far.check(entry, entry.rate).unit != "uV":
            return i
    return len(steps)


def _stages(unit: Unit, steps: Sequence[Step]) -> list[_Stage]:
    stages: list[_Stage] = []
    for step in steps:
        assert isinstance(step, RecordingStep)
        stages.append(_stage(unit, step, tuple(stages)))
    return stages


def _stage(unit: Unit, step: RecordingStep, before: Sequence[_Stage]) -> _Stage:
    if not isinstance(step, CalibratedStep):
        return _Stage(step.name, step.apply_to_recording)
    calibration = cache(partial(_calibration, unit, step, before))
    return _Stage(step.name, lambda one, log: step.apply_calibrated(one, calibration, log))


def _calibration(unit: Unit, step: CalibratedStep, before: Sequence[_Stage]) -> Recording | None:
    aside = DecisionLog()  # discarded: each recording is logged when it is cleaned itself
    for entry in unit.entries:
        for recording in filter(step.calibrates_on, _recordings(unit, entry, aside)):
            try:
                cleaned = admit(recording, aside)
                for stage in before:
                    cleaned = stage.apply(cleaned, aside)
            except BrokenRecording:
                continue
            return cleaned
    return None


def _entry_trials(
    unit: Unit,
    entry: Entry,
    before: Sequence[_Stage],
    cutter: CutStep,
    read: dict[Origin, list[Row]],
    log: DecisionLog,
    summariser: Summariser | None,
    sampler: Sampler | None,
    watch: HumWatch,
) -> Iterator[Trials]:
    recorded = len(log.decisions), len(read)
    for recording in _recordings(unit, entry, log):
        yield from _cut(recording, before, cutter, read, log, sampler, watch)
        if summariser and recording.origin in read:
            summariser.note_motion(recording)
        del recording  # or it would stay in memory while the next one is read
    if recorded == (len(log.decisions), len(read)):
        log.note("recording", unit.source.origin(entry), "dropped", "empty", "it holds no run")
    if sum(unit.paths[file].stat().st_size for file in entry.files) > _LARGE_BYTES:
        gc.collect()  # MNE's Raw has a reference cycle, which would keep its samples in memory


def _recordings(unit: Unit, entry: Entry, log: DecisionLog) -> Iterator[Recording]:
    source, found = unit.source, Counter[str]()
    reads_eog = any(placed.item.reads_eog for placed in unit.cleaning.steps)
    try:
        for recording in source.read(entry, unit.paths, log):
            unit.check(entry, recording.rate)
            check_recording(recording, entry, source.facts, log)
            found.update(cue.label for cue in recording.cues)
            cues = tuple(replace(cue, chosen=cue.label in unit.classes) for cue in recording.cues)
            if recording.eog and not reads_eog:
                pieces = tuple(replace(piece, eog=None) for piece in recording.pieces)
                recording = replace(recording, pieces=pieces, eog=())
            yield replace(in_unit(recording, source.unit), cues=cues)
            del recording
    except BrokenRecording as fault:
        log.note("recording", source.origin(entry), "dropped", fault.reason, fault.detail)
    else:
        check_trials(found, entry, source.origin(entry), unit.classes, log)


def _found(recording: Recording, cutter: CutStep, log: DecisionLog) -> list[Row]:
    columns = dict(recording.columns) or None
    return [row._replace(columns=columns) for row in cutter.find(recording, log)]


def _cut(
    recording: Recording,
    before: Sequence[_Stage],
    cutter: CutStep,
    read: dict[Origin, list[Row]],
    log: DecisionLog,
    sampler: Sampler | None,
    watch: HumWatch,
) -> Iterator[Trials]:
    here, earlier = log, len(log.decisions)
    try:
        cleaned = raw = admit(recording, here)
        for stage in before:
            cleaned = stage.apply(cleaned, here := log.at(stage.name))
    except BrokenRecording as fault:
        here.note("recording", recording.origin, "dropped", fault.reason, fault.detail)
        for row in _found(recording, cutter, DecisionLog()):
            log.found.append(row)
            here.drop_row(row, fault.reason, "its recording is dropped")
        return
    here = log.at(cutter.name)
    rows = read[recording.origin] = _found(cleaned, cutter, here)
    log.found += rows
    wanted = [row for row in rows if row.id not in log.dropped]
    log.rates.update([raw.rate] if wanted else [])
    watch.note_recording(raw, wanted, log.decisions[earlier:])
    if sampler:
        sampler.note_recording(raw, wanted, log)
    del raw
    yield from watch.flagging(cutter.cut(cleaned, wanted, here))


def _through(
    step: Step, stream: Iterable[Trials], log: DecisionLog, scratch: Path
) -> Iterator[Trials]:
    if isinstance(step, TrialStep):
        yield from filter(len, (step.apply(trials, log) for trials in stream))
        return
    assert isinstance(step, GroupStep)
    fields = {"recording": len(Origin._fields), "session": 3, "subject": 2}[step.scope]
    for _, group in groupby(stream, key=lambda trials: trials.origin[:fields]):
        with Spool(scratch) as spool:
            spool.fill(group)
            yield from filter(len, step.apply_to_group(spool, log))


def _conclude(origin: Origin, rows: Sequence[Row], labelled: bool, log: DecisionLog) -> None:
    """Add the manifest row that says whether a recording was kept or dropped."""
    drops = [log.dropped[row.id] for row in rows if row.id in log.dropped]
    kind = "trials" if labelled else "windows"
    if len(drops) < len(rows):
        detail = f"{len(rows) - len(drops)} of {len(rows)} {kind} are stored"
        log.at("read").note("recording", origin, "kept", "read", detail)
    elif drops:
        reason = Counter(drop.reason for drop in drops).most_common(1)[0][0]
        first = next(drop for drop in drops if drop.reason == reason)
        detail = f"all of its {len(rows)} {kind} are dropped: {first.detail}"
        log.at(first.step).note("recording", origin, "dropped", reason, detail)
    elif labelled:
        log.note("recording", origin, "dropped", NO_CHOSEN_CUES, "its cues are of other classes")
    else:
        detail = "it has no unbroken stretch as long as a window"
        log.note("recording", origin, "dropped", "too_short", detail)


class Spool:
    """Stores batches for repeated reading: the first in memory, the rest in a temporary file.

    The file is private to this object, so unpickling from it is safe.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._held: list[Trials] = []
        self._offsets: list[int] = []
        self._file: IO[bytes] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self._held.clear()
        if self._file:
            self._file.close()

    def fill(self, batches: Iterable[Trials]) -> None:
        size = 0
        for trials in batches:
            size += trials.signal.nbytes
            if size <= MEMORY_BYTES:
                self._held.append(trials)
                continue
            self._file = self._file or TemporaryFile(dir=self._folder)  # noqa: SIM115
            self._offsets.append(self._file.tell())
            pickle.dump(trials, self._file, protocol=pickle.HIGHEST_PROTOCOL)

    def __iter__(self) -> Iterator[Trials]:
        yield from self._held
        for offset in self._offsets:
            assert self._file
            self._file.seek(offset)
            yield pickle.load(self._file)
