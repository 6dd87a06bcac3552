"""From a recording's events to its cues, matching the file's codes with the recipe's."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

from mibuilder.core.decisions import UNLABELLED_EVENTS, DecisionLog
from mibuilder.core.errors import BrokenRecording, nearest, some
from mibuilder.core.formatting import counted
from mibuilder.core.records import Cue, Decision, Origin, Recording
from mibuilder.formats.native import Event, NativeFile, UntimedEvent
from mibuilder.sources.recordings import is_break

LONGEST_PULSE = 0.1  # seconds; a shorter event has the length of its marker, not of a task
_CODES_NOTED = 50
_CODES_NAMED = 12
_CODE = re.compile(r"(?!.*\d[-/.:]\d+[-/.:]\d).{1,24}")
_ALREADY_ON = "its marker is already on where the signal begins or resumes, so its onset is unknown"
_WHOLE = re.compile(r"([+-]?\d+)[.,]0+")
_MARKER_TYPE = re.compile(r"^(?:stimulus|response|comment)/")


def all_events(file: NativeFile) -> list[Event]:
    """Return annotations and triggers, but an event that the file has in both forms only once."""
    annotations = file.annotations()
    return annotations + other_triggers(file, annotations)


def other_triggers(file: NativeFile, annotations: Sequence[Event]) -> list[Event]:
    """Return the triggers that no annotation repeats."""
    if not (triggers := file.triggers()):
        return []
    rate = max(channel.rate for channel in file.channels)
    same = match_codes((e.code for e in annotations), {e.code for e in triggers})
    known = {
        (round(e.onset * rate) + slip, same.get(e.code)) for e in annotations for slip in (-1, 0, 1)
    }
    return [e for e in triggers if (round(e.onset * rate), e.code) not in known]


def labelled_cues(
    events: Sequence[Event], labels: Mapping[str, str], task_seconds: float | None = None
) -> list[Cue]:
    """Turn a file's events into cues.

    Args:
        events: The events, such as `file.annotations()`.
        labels: The class of each event code. Events with other codes are ignored.
        task_seconds: How long each task lasts. By default it is the event's own duration, if that
            is over 0.1 s.

    Returns:
        A cue for each event whose code is in `labels`.

    Raises:
        BrokenRecording: No event has one of the codes.
    """
    meant = match_codes((event.code for event in events), labels)
    cues = []
    for event in events:
        if event.code in meant:
            stated = event.duration if event.duration > LONGEST_PULSE else None
            cue = Cue(event.onset, labels[meant[event.code]], task_seconds or stated)
            is_untimed = isinstance(event, UntimedEvent)
            cues.append(replace(cue, timed=False, doubt=_ALREADY_ON) if is_untimed else cue)
    if not cues:
        raise BrokenRecording(
            "no_cues", f"it has none of the events {some(labels)}. Its events: {listed(events)}"
        )
    return cues


def listed(events: Sequence[Event]) -> str:
    found = Counter(event.code for event in events).most_common()
    return some((f"{code!r} ({count})" for code, count in found), 12) or "none"


def checked_cues(
    recording: Recording,
    events: Sequence[Event],
    labels: Mapping[str, str],
    task_seconds: float | None,
    log: DecisionLog,
) -> list[Cue]:
    """Return the cues for `labels` that a user typed, and log likely typing errors in them."""
    _note_codes(recording, Counter(e.code for e in events if not is_break(e)), labels, log)
    cues = sorted(labelled_cues(events, labels, task_seconds), key=lambda cue: cue.onset)
    # Give cues within one sample the same onset, so that the `trials` step compares them.
    for i in range(1, len(cues)):
        if cues[i].onset - cues[i - 1].onset <= 1.001 / recording.rate:
            cues[i] = replace(cues[i], onset=cues[i - 1].onset)
    return cues


def match_codes(found: Iterable[str], wanted: Collection[str]) -> dict[str, str]:
    """Map each found code to the wanted code that it matches, where that is unambiguous.

    Differences in padding, Unicode form and a trailing `.0` are ignored, unless the recipe has both
    spellings. So are letter case, inner spaces and leading zeros, unless the recipe or the file has
    both.
    """
    codes = list(dict.fromkeys(found))
    matched = {code: code for code in codes if code in wanted}
    for spelling in (_tidy, _plain):
        by_key = _grouped(wanted, spelling)
        for code in codes:
            if code not in matched and len(fits := by_key.get(spelling(code), [])) == 1:
                matched[code] = fits[0]
    by_key = _grouped(wanted, _loose)
    for key, alike in _grouped(codes, _loose).items():
        if len(fits := by_key.get(key, [])) == 1 and len(set(map(_plain, alike))) == 1:
            matched |= dict.fromkeys(alike, fits[0])
    return matched


def review_codes(source: str, pairs: Collection[tuple[str, str]]) -> list[Decision]:
    """Flag the problems with codes that show only across all of a source's recordings.

    Each pair is a code of a file and the code of the recipe that it matched, or "" for none.
    """
    matched = {found: wanted for found, wanted in sorted(pairs) if found and wanted}
    unlabelled = sorted(found for found, wanted in pairs if not wanted)
    absent = sorted({wanted for _, wanted in pairs if wanted} - set(matched.values()))
    details = {}
    if absent:
        close = {code: _nearest_code(code, unlabelled) for code in absent}
        named = (f"'{c}'" + (f" (the nearest is '{n}')" if n else "") for c, n in close.items())
        details["unmatched_label"] = f"no recording has the event {some(named)}. Check `labels`"
    if torn := [f"'{code}' for '{matched[code]}'" for code in unlabelled if code in matched]:
        details["ambiguous_code"] = (
            f"some recordings have only one spelling, and there {some(torn)} is accepted, but "
            "other recordings have both. Check that they mean the same, and name both under "
            "`labels`"
        )
    origin = Origin(source)
    return [Decision("subject", origin, "flagged", "read", *item) for item in details.items()]


def left_out_codes(source: str, counts: Counter[str]) -> list[Decision]:
    """Count the events that `labels` does not name.

    A technician's note may name a person or a day, so only what looks like a code is quoted.
    """
    if not (total := counts.total()):
        return []
    ranked = sorted(counts.items(), key=lambda item: (-item[1], item[0]))
    codes = [(c, n) for c, n in ranked if _CODE.fullmatch(c) and (n > 1 or " " not in c)]
    named = [f"{code!r} ({count:,})" for code, count in codes[:_CODES_NAMED]]
    if named and (rest := total - sum(count for _, count in codes[:_CODES_NAMED])):
        named.append(f"{rest:,} more")
    detail = f"`labels` leaves out {counted(total, 'event')}" + f": {', '.join(named)}" * bool(
        named
    )
    return [
        Decision("subject", Origin(source), "kept", "read", UNLABELLED_EVENTS, detail, score=total)
    ]


def _note_codes(
    recording: Recording, found: Counter[str], wanted: Collection[str], log: DecisionLog
) -> None:
    meant, alike = match_codes(found, wanted), _lookalikes(found, wanted)
    others = [code for code, _ in found.most_common() if code and code not in meant]
    log.event_codes.update(meant.items(), (("", code) for code in wanted))
    log.event_codes.update((code, "") for code in [*others[:_CODES_NOTED], *alike])
    log.other_codes.update({code: found[code] for code in others[:_CODES_NOTED]})
    log.other_codes[""] += sum(found[code] for code in others[_CODES_NOTED:])
    if alike:
        pairs = (f"{code!r} ({found[code]}) is not {near!r}" for code, near in alike.items())
        log.flag_recording_once(
            recording.origin,
            "similar_code",
            f"the event {some(pairs)}, so it gives no trials. If it should, add it to `labels`",
        )


def _lookalikes(found: Counter[str], wanted: Collection[str]) -> dict[str, str]:
    """Return the found codes that match nothing, but may be other spellings or typing errors."""
    matched, alike = match_codes(found, wanted), {}
    by_key = {_bare(code): code for code in wanted}
    words = [key for key in by_key if key.isalpha() and len(key) >= 4]
    usual = max((found[code] for code in matched), default=0)
    for code in (code for code in found if code not in matched):
        key = _bare(code)
        if key not in by_key and key.isalpha() and 2 * found[code] <= usual:
            key = nearest(key, words, cutoff=0.75) or key
        if key in by_key:
            alike[code] = by_key[key]
    return alike


def _bare(code: str) -> str:
    """Leave out stray marks around a code, but not a number's sign."""
    return _loose(re.sub(r"^[^\w+-]+|[\W_]+$", "", code) or code)


def _nearest_code(code: str, found: Iterable[str]) -> str | None:
    by_key = {_loose(other): other for other in found}
    close = nearest(_loose(code), by_key, cutoff=0.3)
    return None if close is None else by_key[close]


def _grouped(codes: Iterable[str], spelling: Callable[[str], str]) -> dict[str, list[str]]:
    groups = defaultdict(list)
    for code in codes:
        groups[spelling(code)].append(code)
    return dict(groups)


def _tidy(code: str) -> str:
    return " ".join(unicodedata.normalize("NFC", code).split())


@lru_cache(maxsize=4096)
def _plain(code: str) -> str:
    """MNE puts a BrainVision marker's type before its name, and reads EEGLAB's 1 as 1.0.

    In its exports, `@@` ties an event to a channel.
    """
    tidy = _tidy(code).partition("@@")[0].removeprefix("Stimulus/").strip()
    return whole[1] if (whole := _WHOLE.fullmatch(tidy)) else tidy


@lru_cache(maxsize=4096)
def _loose(code: str) -> str:
    folded = _plain(_MARKER_TYPE.sub("", unicodedata.normalize("NFKC", _tidy(code)).casefold()))
    folded = re.sub(r"(?<!\d) | (?!\d)", "", folded)
    return (folded.lstrip("0") or "0") if folded.isdecimal() else folded
