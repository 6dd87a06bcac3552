from collections.abc import Iterator, Sequence

import numpy as np
from pydantic import Field, NonNegativeInt

from mibuilder.core.arrays import Matrix, Samples
from mibuilder.core.decisions import DecisionLog
from mibuilder.core.records import Cue, Piece, Recording, seed_of
from mibuilder.core.vocabulary.montage import TEMPLATES, electrode_positions
from mibuilder.dsp.signals import InMemory
from mibuilder.sources.base import Entry, Listing, Paths, Source
from mibuilder.sources.facts import Facts, numbered
from mibuilder.sources.local_copy import LocalCopy

_CHANNELS = ("Fp1", "Fp2", *TEMPLATES["mi45"], "O1", "O2")
_RUNS = ("1", "2")
_TRIALS_PER_CLASS = 12  # in a run
_TRIAL_PERIOD = 6.0
_RATE = 200.0
_SECONDS = 150.0
_SUPPRESSION = 0.4

NO_RESPONSE = "07"
DEAD_CHANNEL = {"02": "FC3"}
WILD_TRIALS = {("03", "1"): (4, 17), ("05", "2"): (9,)}

_FACTS = Facts(
    title="Simulated motor imagery",
    summary="Simulated EEG, not recordings of people: the mu and beta rhythms weaken opposite the "
    "imagined hand.",
    license="cc0-1.0",
    labels=("left_hand", "right_hand"),
    subjects=numbered(10, width=2),
    rate=_RATE,
    channels=len(_CHANNELS),
    mains=50,
    task_seconds=4,
    caveats=(
        f"Faults are added on purpose: subject {NO_RESPONSE} shows no response to the task, "
        + ", ".join(f"subject {who}'s {name} is dead" for who, name in DEAD_CHANNEL.items())
        + f", and {sum(map(len, WILD_TRIALS.values()))} trials hold large bursts.",
    ),
    participants="simulated people",
    simulated=True,
)
_BACKGROUND_SOURCES = 40
_BACKGROUND_MICROVOLTS = 14.0
_RHYTHM_MICROVOLTS = 11.0
_SENSOR_MICROVOLTS = 1.2
_OPPOSITE_CORTEX = {"left_hand": "C4", "right_hand": "C3"}


class Demo(Source):
    """Simulated left and right hand imagery with planted faults. It needs no files."""

    name = "demo"
    seed: NonNegativeInt = Field(0, description="Another seed simulates other people.")

    @property
    def facts(self) -> Facts:
        return _FACTS

    def listing(self, labels: Sequence[str], copy: LocalCopy) -> Listing:
        trials = dict.fromkeys(_FACTS.labels, (_TRIALS_PER_CLASS, _TRIALS_PER_CLASS))
        return Listing(
            [
                Entry(subject, "0", run, (), _RATE, trials, _SECONDS)
                for subject in _FACTS.subjects or ()
                for run in _RUNS
            ]
        )

    def read(self, entry: Entry, paths: Paths, log: DecisionLog) -> Iterator[Recording]:
        head = np.random.default_rng(seed_of(self.seed, entry.subject))
        run = np.random.default_rng(seed_of(self.seed, entry.subject, entry.run))
        labels = run.permutation(_FACTS.labels * _TRIALS_PER_CLASS).tolist()
        cues = tuple(
            Cue(3 + i * _TRIAL_PERIOD, label, _FACTS.task_seconds) for i, label in enumerate(labels)
        )
        positions = electrode_positions(_CHANNELS)
        suppression = 0.0 if entry.subject == NO_RESPONSE else _SUPPRESSION
        signal = simulate_run(head, run, positions, cues, _RATE, _SECONDS, suppression)

        for trial in WILD_TRIALS.get((entry.subject, entry.run), ()):
            start = round((cues[trial].onset + 1.5) * _RATE)
            signal[:, start : start + 100] += run.normal(scale=400, size=(len(signal), 100))
        if entry.subject in DEAD_CHANNEL:
            signal[_CHANNELS.index(DEAD_CHANNEL[entry.subject])] = 0
        pieces = (Piece(0.0, InMemory(signal)),)
        yield Recording(self.origin(entry), _CHANNELS, positions, _RATE, pieces, cues, _FACTS.mains)


def simulate_run(
    head: np.random.Generator,
    run: np.random.Generator,
    positions: Matrix,
    cues: Sequence[Cue],
    rate: float,
    seconds: float,
    suppression: float,
) -> Samples:
    """Return (channels, samples) microvolts.

    `head` draws the properties that are the same in all of a subject's runs. During a task the mu
    and beta rhythms opposite the imagined hand lose the share `suppression` of their amplitude.
    """
    samples = round(seconds * rate)
    times = np.arange(samples) / rate
    hertz = np.fft.rfftfreq(samples, 1 / rate)

    places = head.normal(size=(_BACKGROUND_SOURCES, 3))
    places[:, 2] = np.abs(places[:, 2]) - 0.2
    mixing = _footprints(positions, places / np.linalg.norm(places, axis=1, keepdims=True), 0.6)
    mixing *= _BACKGROUND_MICROVOLTS / np.linalg.norm(mixing, axis=1, keepdims=True)
    signal = mixing @ _coloured(run, _BACKGROUND_SOURCES, samples, np.maximum(hertz, 1) ** -0.6)

    peak = head.uniform(9.5, 12)
    spectrum = np.exp(-((hertz - peak) ** 2) / 2) + 0.3 * np.exp(-((hertz - 2 * peak) ** 2) / 8)
    for label, site in _OPPOSITE_CORTEX.items():
        envelope = np.ones(samples)
        for cue in (cue for cue in cues if cue.label == label):
            inside = np.minimum(times - cue.onset, cue.onset + (cue.task_seconds or 0) - times)
            envelope -= suppression * np.clip(inside / 0.3, 0, 1)
        place = electrode_positions([site]) + head.normal(scale=0.04, size=3)
        rhythm = _RHYTHM_MICROVOLTS * envelope * _coloured(run, 1, samples, spectrum)
        signal += _footprints(positions, place, 0.35) @ rhythm

    signal += _SENSOR_MICROVOLTS * run.standard_normal(signal.shape, dtype=np.float32)
    return np.asarray(head.uniform(0.7, 1.4) * signal, dtype=np.float32)


def _footprints(electrodes: Matrix, sources: Matrix, width: float) -> Matrix:
    distances = np.linalg.norm(electrodes[:, None] - sources[None], axis=-1)
    return np.asarray(np.exp(-((distances / width) ** 2) / 2))


def _coloured(rng: np.random.Generator, count: int, samples: int, spectrum: Matrix) -> Matrix:
    phases = rng.standard_normal((count, len(spectrum), 2)).view(np.complex128)[..., 0]
    noise = np.fft.irfft(phases * spectrum, samples)
    return np.asarray(noise / noise.std(axis=1, keepdims=True))
