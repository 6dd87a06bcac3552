"""Cleaning steps that suit the recordings' rates, channels and lengths."""

import math
from collections import Counter
from collections.abc import Sequence
from statistics import median

from mibuilder.core.vocabulary.montage import TEMPLATES, electrode
from mibuilder.drafting.scan.findings import CodeTally, likely_cues
from mibuilder.drafting.scan.recordings import Sighting
from mibuilder.drafting.sections.quotes import comment, indented, wrapped
from mibuilder.dsp.hum import alias
from mibuilder.sources.checks import hum_in

_SECONDS = 4.0
_FASTEST_UNSTATED = 1024  # hertz
_SHORTEST_READ = 0.5  # seconds
SAMPLES_OF_A_TRIAL = _SECONDS * _FASTEST_UNSTATED
"""A file of unknown rate with fewer samples than this may be shorter than the usual trial."""
_SHORTEST_UNSTATED = 1.0  # seconds; trials of rapid stimuli are allowed to overlap
_RATE = 250
_MOST_NOTCHES = 4
_HIGHEST_KEPT_RATE = 256
_MOST_OF_A_CAP = 0.8
_ENOUGH_TO_INTERPOLATE = 2 / 3
_MOST_BAD = 0.25  # of the channels; with a few more, `mend_channels` drops every trial
_FEWEST_COMPARED = 8  # channels; with fewer, a bad one cannot be found or interpolated


def cleaning_lines(
    sightings: Sequence[Sighting], tallies: Sequence[CodeTally], is_sample: bool, has_label: bool
) -> list[str]:
    has_cues = has_label or any(t.duration or t.count > len(t.files) for t in tallies)
    usable = [seen for seen in sightings if not seen.fault]
    rates = [seen.rate for seen in usable if seen.rate]
    template, channels = _channels(usable, is_sample)
    steps = [
        *_notch(usable),
        *_bandpass(rates, has_cues),
        f"- resample: {{rate: {_RATE if template == 'mi45' else _rate(rates)}}}",
        *_cuts(usable, tallies, has_label),
        *_mending(usable),
        "- reject_amplitude",
        *channels,
        "- {when: labelled, align: {by: session}}  # remove this to keep microvolts",
    ]
    return ["cleaning:", *indented(steps)]


def _mending(sightings: Sequence[Sighting]) -> list[str]:
    counts = [len(seen.channels or seen.unresolved) for seen in sightings]
    if not counts or min(counts) < _FEWEST_COMPARED:
        return []
    if 2 * sum(seen.bad_share > _MOST_BAD for seen in sightings) < len(sightings):
        return ["- mend_channels"]
    share = median(seen.bad_share for seen in sightings)
    why = f"{share:.0%} of the channels are flat or noisy, too many to interpolate"
    return [f"# - mend_channels  # left out: {why}"]


def _notch(sightings: Sequence[Sighting]) -> list[str]:
    """Add a notch if there is hum.

    A band-pass alone leaves some strong hum in, and the hum makes it ring at a recording's ends.
    """
    found = set()
    for seen in sightings:
        line = seen.mains.hertz if seen.mains and seen.mains.kind == "line" else None
        if seen.rate and (mains := hum_in(seen.decisions) or line):
            found.add(round(alias(mains, seen.rate)))
    if not found:
        return []
    listed = ", ".join(map(str, sorted(found)[-_MOST_NOTCHES:]))
    frequency = f"[{listed}]" if len(found) > 1 else listed
    return [f"- notch: {{frequency: {frequency}}}  # removes the recordings' mains hum"]


def _bandpass(rates: Sequence[float], has_cues: bool) -> list[str]:
    low, high = (8, 30) if has_cues else (1, 40)
    why = (
        "Hz, for motor imagery; evoked responses need 0.5 to 40"
        if has_cues
        else "Hz; motor imagery needs only 8 to 30"
    )
    if not rates:
        return [f"- bandpass: {{low: {low}, high: {high}, above_nyquist: skip}}  # {why}"]
    if (highest := math.floor(0.45 * min(rates))) < high:
        low, high = (low if highest >= 2 * low else 1), highest
        why = f"limited by the sampling rate of {min(rates):g} Hz"
    return [f"- bandpass: {{low: {low}, high: {high}}}  # {why}"] if high > low else []


def _rate(rates: Sequence[float]) -> int:
    usual = Counter(map(round, rates)).most_common(1)[0][0] if rates else _RATE
    return max(1, usual) if usual <= _HIGHEST_KEPT_RATE else _RATE


def _cuts(
    sightings: Sequence[Sighting], tallies: Sequence[CodeTally], has_label: bool
) -> list[str]:
    longest = [max(b - a for a, b in seen.spans) for seen in sightings if seen.spans]
    untimed = [seen.samples for seen in sightings if seen.samples and not seen.spans]
    longest = sorted([*longest, *(max(_SHORTEST_READ, n / _FASTEST_UNSTATED) for n in untimed)])
    # A few very short recordings should not shorten the windows of all the others.
    window = _rounded(min(_SECONDS, longest[len(longest) // 4])) if longest else _SECONDS
    trial, why = _trial_seconds(likely_cues(tallies), window)
    if untimed and window < _SECONDS:
        trial, why = min(trial, window), "kept short while the rate is unknown: lengthen it"
    elif has_label and longest:
        trial = _rounded(min(_SECONDS, longest[len(longest) // 20]))
        why = f"from each file's start; files last {longest[0]:.3g} s or more"
    return [
        f"- {{when: labelled, trials: {{start: 0, duration: {trial:g}}}}}  # {why}",
        f"- {{when: unlabelled, windows: {{duration: {window:g}}}}}",
    ]


def _trial_seconds(cues: Sequence[CodeTally], window: float) -> tuple[float, str]:
    seconds, why = window, "a guess: fit it to your task"
    if stated := [tally.duration for tally in cues if tally.duration]:
        seconds, why = min(stated), f"the events last {min(stated):.3g} s"
    elif gaps := [tally.gap for tally in cues if tally.gap]:
        seconds = max(min(gaps), _SHORTEST_UNSTATED)
    rooms = [room for tally in cues for room in tally.rooms if room > 0]
    if rooms and median(rooms) < min(seconds, _SECONDS):
        return _rounded(median(rooms)), "the signal ends this soon after a cue"
    # A task of 4 s is often logged as 3.98.
    is_nearly = not rooms or median(rooms) >= 1.02 * seconds
    return _rounded(min(_SECONDS, seconds * (1.02 if is_nearly else 1))), why


def _rounded(seconds: float) -> float:
    step = 0.5 if seconds >= 2 else 0.25 if seconds >= 0.5 else 0.05
    return max(0.05, round(math.floor(seconds / step + 1e-6) * step, 2))


def _channels(sightings: Sequence[Sighting], is_sample: bool) -> tuple[str, list[str]]:
    """Return the template and the `channels` step, so that no file is mostly interpolated."""
    caps = [seen.channels for seen in sightings if seen.channels]
    motor = set(TEMPLATES["mi45"])
    unnamed = [len(seen.unresolved) for seen in sightings if not seen.channels]
    fewest = min([len(motor.intersection(cap)) for cap in caps] + unnamed, default=0)
    if caps and fewest >= _MOST_OF_A_CAP * len(motor):
        why = "the 45 that public datasets share; `source` keeps all"
        return "mi45", [f"- channels: {{template: mi45}}  # {why}"]
    counts = Counter(name for cap in caps for name in cap if electrode(name))
    # `rename` may yet add channels, and a file that was not opened may lack some.
    is_open = any(seen.unresolved for seen in sightings)
    is_listable = is_sample and not is_open and all(counts[name] for cap in caps for name in cap)
    if not counts or (len(set(caps)) == 1 and not unnamed and not is_listable):
        return "source", ["- channels: {template: source}  # keep the recordings' own channels"]
    names = [name for name, count in counts.items() if 2 * count > len(caps)]
    if len(names) < 3:
        names = [name for name in Counter(caps).most_common(1)[0][0] if counts[name]] or [*counts]
    least = min(len(set(names).intersection(cap)) for cap in caps)
    least = min([least, *unnamed])
    is_enough = least == len(names) or least >= max(3, _ENOUGH_TO_INTERPOLATE * len(names))
    why = (
        "missing channels are interpolated"
        if is_enough
        else "some files have too few to interpolate from, so missing channels are filled with "
        "zeros"
    )
    listed = wrapped(f"template: [{', '.join(names)}]", "      ", "        ")
    return "", [
        *comment(f"The channels that most files have; {why}."),
        "- channels:",
        *(line[2:] for line in listed),
        *([] if is_enough else ["    method: zero"]),
    ]
