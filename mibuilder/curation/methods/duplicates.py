"""Find recordings that are copies of each other, and subjects who are the same person."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from mibuilder.core.arrays import Indices, Samples
from mibuilder.core.records import Origin
from mibuilder.core.unit.summaries import StoredTrace, Summary
from mibuilder.curation.corpus import Corpus
from mibuilder.dsp.fingerprints import HERTZ, PATTERN_SIZE, overlap
from mibuilder.dsp.neighbours import exactly_nearest, nearest

AGREEMENT = 0.5
CERTAINTY = 8.0
ISOLATION = 0.6
RUN_TO_RUN = 1.25
_OTHERS_TRIED, _OWN_TRIED = 5, 2
_FEWEST_PEOPLE = 6
_FEWEST_CHANNELS = 16  # with fewer, different people can have the same pattern by chance
# If a source's people are typically closer together than this multiple of the run-to-run distance,
# their patterns cannot identify them.
_STRANGERS = 1.5
# A share of the source's median pattern size. Weaker patterns are noise, which looks the same for
# every subject.
_NOISE_PATTERN = 0.5


class Duplicate(NamedTuple):
    one: Origin
    other: Origin
    evidence: str
    score: float
    threshold: float


class Likeness(NamedTuple):
    """How near a subject is to the nearest other one."""

    one: Origin
    other: Origin
    isolation: float
    """Their distance, divided by the distance from either of them to the nearest third person."""
    run_to_run: float
    """Their distance, divided by the typical distance between one person's recordings."""


class Fingerprints:
    """Fingerprints of all recordings. A subject name shared by two sources is one person."""

    def __init__(self, corpus: Corpus) -> None:
        self.origins: list[Origin] = []
        self.rows: Counter[Origin] = Counter()
        self._traces: list[StoredTrace] = []
        points, measured = bytearray(), []
        for subject in sorted(corpus.subjects, key=lambda who: (who.subject, who.source)):
            for summary, trace in corpus.summaries(subject):
                self.origins.append(summary.origin)
                self.rows.update({summary.origin: summary.rows, subject: summary.rows})
                self._traces.append(trace)
                points += _point(summary).tobytes()
                measured.append(summary.measured)
        self._points = np.frombuffer(points, np.float32).reshape(-1, PATTERN_SIZE + len(HERTZ))
        self._patterns = self._points[:, :PATTERN_SIZE]
        self._measured = np.array(measured)
        sizes = [len(list(own)) for _, own in groupby(self.origins, key=lambda one: one.subject)]
        self._people = np.repeat(np.arange(len(sizes)), sizes)
        self._spans = [
            slice(stop - n, stop) for stop, n in zip(np.cumsum(sizes), sizes, strict=True)
        ]
        self._own = np.full((len(self.origins), _OWN_TRIED), -1)
        for span in self._spans:
            own = nearest(self._points[span], np.arange(span.stop - span.start), _OWN_TRIED)
            self._own[span] = np.where(own < 0, -1, own + span.start)

    def copies(self) -> Iterator[Duplicate]:
        """Yield the pairs of recordings that share a stretch of signal."""
        tried = np.hstack([nearest(self._points, self._people, _OTHERS_TRIED), self._own])
        for i, one in enumerate(self.origins):
            trace = self._traces[i].read()
            for j in tried[i][tried[i] >= 0]:
                other = self.origins[j]
                shared_person = one.subject == other.subject and one.source != other.source
                if shared_person or (j < i and i in tried[j]):
                    continue
                found = overlap(trace, self._traces[j].read())
                if found.agreement >= AGREEMENT and found.certainty >= CERTAINTY:
                    evidence = "their signals take the same course"
                    yield Duplicate(one, other, evidence, found.agreement, AGREEMENT)

    def same_people(self, copies: list[Duplicate]) -> Iterator[Duplicate]:
        """Yield the pairs of subjects who are one person, by copies or else by their patterns."""
        copied = list(self._mostly_copied(copies))
        yield from copied
        # A misfiled recording makes two people look alike, so pairs that share a copy are skipped.
        linked = {frozenset((match.one.subject, match.other.subject)) for match in copies}
        for one, other, isolation, _ in _exceptional(list(self.likenesses())):
            pair = frozenset((one.subject, other.subject))
            if pair not in linked:
                linked.add(pair)
                evidence = "their channels correlate as in one person's runs, and as nobody else's"
                yield Duplicate(one, other, evidence, isolation, ISOLATION)

    def _mostly_copied(self, copies: list[Duplicate]) -> Iterator[Duplicate]:
        totals = Counter(origin.of_subject() for origin in self.origins)
        shared: dict[tuple[Origin, Origin], set[Origin]] = defaultdict(set)
        for match in copies:
            first, second = sorted((match.one, match.other))
            if first.subject != second.subject:
                shared[first.of_subject(), second.of_subject()] |= {first, second}
        for (one, other), origins in shared.items():
            counts = Counter(origin.of_subject() for origin in origins)
            share = max(counts[who] / totals[who] for who in (one, other))
            if share > 0.5:
                yield Duplicate(one, other, "most recordings of one are the other's", share, 0.5)

    def likenesses(self) -> Iterator[Likeness]:
        """Yield each person's likeness to the nearest other, where the data suffices."""
        if len(self._spans) < _FEWEST_PEOPLE:
            return
        who = [self.origins[span.start].of_subject() for span in self._spans]
        means = np.array([self._patterns[span].mean(axis=0) for span in self._spans])
        near, apart = _two_nearest(means)
        steps, clear = self._usual_steps(), self._clear(who, means)
        for i, j in enumerate(near[:, 0]):
            step = min(steps.get(who[i].source, 0), steps.get(who[j].source, 0))
            third = min(apart[i, 1], apart[j, int(near[j, 0] == i)])
            if clear[i] and clear[j] and step and third:
                distance = float(apart[i, 0])
                yield Likeness(who[i], who[j], distance / float(third), distance / step)

    def _usual_steps(self) -> dict[str, float]:
        """Return each source's median distance from a recording to its subject's nearest one."""
        steps: dict[str, list[float]] = defaultdict(list)
        for origin, pattern, j in zip(self.origins, self._patterns, self._own[:, 0], strict=True):
            if j >= 0:
                steps[origin.source].append(float(np.linalg.norm(pattern - self._patterns[j])))
        return {source: float(np.median(values)) for source, values in steps.items()}

    def _clear(self, who: list[Origin], means: Samples) -> list[bool]:
        """Return whether each person has enough peers, enough channels and a non-noise pattern."""
        sizes = np.linalg.norm(means, axis=1)
        sources = np.array([one.source for one in who])
        clear = np.zeros(len(who), dtype=bool)
        for source in set(sources):
            if (peers := sources == source).sum() >= _FEWEST_PEOPLE:
                clear[peers] = sizes[peers] > _NOISE_PATTERN * np.median(sizes[peers])
        channels = np.array([self._measured[span].mean() for span in self._spans])
        return list(clear & (channels >= _FEWEST_CHANNELS))


def _point(summary: Summary) -> Samples:
    """Return a recording's vector for the search. The spectrum helps if channels are few."""
    flattened = summary.spectrum * HERTZ
    shape = np.sqrt(flattened / (flattened.sum() or 1))
    return np.concatenate([summary.pattern, 2 * shape], dtype=np.float32)


def _two_nearest(means: Samples) -> tuple[Indices, Samples]:
    """Return the (people, 2) nearest others, and their distances."""

    def distances() -> Samples:
        return np.stack([np.linalg.norm(means - means[at], axis=1) for at in near.T], axis=1)

    people = np.arange(len(means))
    near = nearest(means, people, 2)
    # The search is approximate, and missing a third person would make a pair seem isolated.
    first, second = distances().T
    isolated = np.flatnonzero(first <= ISOLATION * second)
    checked = np.union1d(isolated, near[isolated, 0])
    near[checked] = exactly_nearest(means, people, 2, checked)
    return near, distances()


def _exceptional(likenesses: list[Likeness]) -> Iterator[Likeness]:
    """Yield the pairs that are close and isolated, if their source's people usually are not."""
    by_source: dict[str, list[Likeness]] = defaultdict(list)
    for likeness in likenesses:
        by_source[likeness.one.source].append(likeness)
    for peers in by_source.values():
        if np.median([one.run_to_run for one in peers]) >= _STRANGERS:
            yield from (p for p in peers if p.isolation <= ISOLATION and p.run_to_run <= RUN_TO_RUN)
