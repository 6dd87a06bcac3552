"""Read new recordings in the same way as the checkpoint's training files were read."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mibuilder.core.decisions import DecisionLog
from mibuilder.core.errors import BrokenRecording, InputError, some
from mibuilder.core.records import Cue, Origin, Recording
from mibuilder.decoding.checkpoint import Config
from mibuilder.dsp.signals import Picked
from mibuilder.formats.mne_raw import MneFile
from mibuilder.formats.units import in_unit
from mibuilder.sources.base import Entry, Listing, Paths, Source
from mibuilder.sources.checks import admit
from mibuilder.sources.facts import Facts
from mibuilder.sources.local_copy import LocalCopy
from mibuilder.steps.base import Step

CUE = "cue"
_FEWEST_NEEDED = 0.25  # of the channels that training measured; the rest may be interpolated


class Given(NamedTuple):
    name: str
    content: Path | Any
    """A file, or an MNE `Raw`."""


class NewRecordings(Source):
    """One subject's files: one session, unless a file itself contains several.

    All cues get the same placeholder class, so no step can see the true labels.
    """

    name = "new"
    _given: Sequence[Given] = ()
    _sources: Sequence[Source] = ()
    _config: Config
    _has_template: bool = False
    _needs_mains: bool = False

    @classmethod
    def of(
        cls,
        given: Sequence[Given],
        sources: Sequence[Source],
        config: Config,
        steps: Sequence[Step],
    ) -> "NewRecordings":
        new = cls().on(sources[0].engine)
        new._given, new._sources, new._config = given, sources, config
        new._has_template = any(getattr(step, "wanted", None) for step in steps)
        new._needs_mains = any(getattr(step, "needs_mains", False) for step in steps)
        return new

    @property
    def facts(self) -> Facts:
        known = self._sources[0].facts
        return replace(known, labels=(CUE,), rate=None, channels=None)

    def listing(self, labels: Sequence[str], copy: LocalCopy | None = None) -> Listing:
        return Listing([Entry("new", "0", str(i), ()) for i in range(len(self._given))])

    def origin(self, entry: Entry) -> Origin:
        return Origin(self.name, "new", "0", entry.run, self._given[int(entry.run)].name)

    def read(self, entry: Entry, paths: Paths, log: DecisionLog) -> Iterator[Recording]:
        given, origin = self._given[int(entry.run)], self.origin(entry)
        recordings = self._by_a_source(given, origin, log)
        has_sessions = len({recording.origin.session for recording in recordings}) > 1
        for number, recording in enumerate(recordings):
            # Keep the runs of a multi-run file separate, as a dataset does.
            run = f"{entry.run} {recording.origin.run if len(recordings) > 1 else ''} {number}"
            session = f"{entry.run} {recording.origin.session}" if has_sessions else origin.session
            recording = replace(recording, origin=origin._replace(session=session, run=run))
            cues = tuple(Cue(c.onset, CUE, timed=c.timed, doubt=c.doubt) for c in recording.cues)
            yield self._fitted(replace(recording, cues=cues))

    def _by_a_source(self, given: Given, origin: Origin, log: DecisionLog) -> list[Recording]:
        if isinstance(given.content, Path):
            for source in self._sources:
                if native := source.read_alone(given.content, log):
                    return [in_unit(recording, source.unit) for recording in native]
        readings, faults = [], []
        for source in self._sources:
            try:
                readings.append(self._as_standard_file(given.content, source, origin, log))
            except BrokenRecording as fault:
                faults.append(fault)
        if not readings:
            raise faults[0]
        return [_fitting(readings, self._needs_mains)]

    def _as_standard_file(
        self, content: Path | Any, source: Source, origin: Origin, log: DecisionLog
    ) -> Recording:
        # Use the cues of all classes; otherwise the set of returned rows would reveal labels.
        classes = dict.fromkeys([*self._config.classes, *source.facts.labels])
        if isinstance(content, Path):
            return source.read_standard(source.open(content), content, classes, origin, log)
        # A Raw in memory is in volts by MNE's convention, whatever the source's files were in.
        if type(content).__name__ == "RawArray":
            source = source.model_copy(update={"unit": None})
        return source.read_standard(MneFile(content), None, classes, origin, log)

    def _fitted(self, recording: Recording) -> Recording:
        config, name = self._config, recording.origin.recording
        usual = [
            c for c, share in zip(config.channels, config.measured, strict=True) if share >= 0.5
        ]
        needed = usual if self._has_template else config.channels
        lacking = [channel for channel in needed if channel not in recording.channels]
        if len(lacking) > (1 - _FEWEST_NEEDED) * len(needed) * self._has_template:
            raise InputError(
                f"{name} lacks {len(lacking)} of the {len(needed)} channels that the model needs: "
                f"{some(lacking, 12)}. Use a recording that has them, or train on fewer channels."
            )
        if self._has_template or list(recording.channels) == config.channels:
            return recording
        picks = np.array([recording.channels.index(channel) for channel in config.channels])
        return replace(
            recording,
            channels=tuple(config.channels),
            positions=recording.positions[picks],
            pieces=tuple(replace(p, signal=Picked(p.signal, picks)) for p in recording.pieces),
        )


def _fitting(readings: list[Recording], needs_mains: bool) -> Recording:
    """Choose which of a pool's sources reads a file best. Fail if equally good ones disagree."""
    if len({one.stored_unit for one in readings}) > 1:
        readings = list(filter(_is_admitted, readings)) or readings[:1]
    most = max((len(one.cues), len(one.channels)) for one in readings)
    best = [one for one in readings if (len(one.cues), len(one.channels)) == most]
    ways: dict[str, set[object]] = {
        "cues": {tuple(cue.onset for cue in one.cues) for one in best},
        "channel names": {one.channels for one in best},
        "unit": {one.stored_unit for one in best},
        "mains frequency": {one.mains for one in best if needs_mains},
    }
    if differing := [name for name, found in ways.items() if len(found) > 1]:
        raise InputError(
            f"{best[0].origin.recording} fits several of the model's sources, which differ in "
            f"their {some(differing)}. Use event codes that only one of the sources has, or train "
            "on that source alone."
        )
    return best[0]


def _is_admitted(recording: Recording) -> bool:
    try:
        admit(recording, DecisionLog())
    except BrokenRecording:
        return False
    return True
