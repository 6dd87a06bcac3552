"""Choosing a file's scalp channels, from their labels, their positions and the recipe."""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from mibuilder.core.decisions import DecisionLog
from mibuilder.core.errors import BrokenRecording, some
from mibuilder.core.records import Origin
from mibuilder.dsp.signals import read_chunks
from mibuilder.formats.native import NativeFile
from mibuilder.sources.channels.caps import cap_at, fitting_caps, identify_on
from mibuilder.sources.channels.electrodes import (
    UNKNOWN,
    Identity,
    common_reference,
    identify,
    identify_all,
    is_eog,
    renamed,
    tidy,
    told_apart,
)
from mibuilder.sources.channels.positions import identify_by_position, require_agreement

_SLOWEST_EEG = 64.0  # hertz; a slower channel cannot hold the beta band, and is more likely a trend
_A_SMALL_CAP = 8  # with fewer named electrodes among many numbered ones, the names are chance
_NAMES_SHOWN = 40


@dataclass
class Choice:
    """What each of a file's channels is, and how that was decided."""

    labels: list[str]
    """Made unique, as `rename` and the manifest name them."""
    identities: list[Identity]
    by_user: set[int] = field(default_factory=set)
    namings: dict[int, str] = field(default_factory=dict)
    """How each channel got its name, if not from its label."""
    flags: dict[str, str] = field(default_factory=dict)
    rate: float = 0.0
    eog: dict[int, str] = field(default_factory=dict)
    """The name of each EOG channel that the file does not mark as bad."""

    @property
    def scalp(self) -> list[int]:
        return [i for i, identity in enumerate(self.identities) if identity.name]

    def record(self, origin: Origin, log: DecisionLog) -> None:
        for reason, detail in self.flags.items():
            log.note("recording", origin, "flagged", reason, detail)
        for i, (label, identity) in enumerate(zip(self.labels, self.identities, strict=True)):
            if identity.reason:
                log.note("channel", origin, "dropped", identity.reason, identity.detail, item=label)
            elif i in self.namings:
                detail = f"it is {identity.name}"
                log.note("channel", origin, "kept", self.namings[i], detail, item=label)


def choose_channels(
    file: NativeFile,
    rename: Mapping[str, str] | None = None,
    montage: str | None = None,
    known: Mapping[str, Identity] | None = None,
) -> Choice:
    """Choose and name the scalp channels. `known` gives, by label, identities to use as given."""
    own = [channel.label for channel in file.channels]
    labels = told_apart([label.strip(" \0") for label in own])
    choice = Choice(labels, identify_all(labels, [c.typed_eeg for c in file.channels]))
    meant = renamed(own, rename) if rename else {}
    by_user = {i: identify(name) for key, name in (rename or {}).items() for i in meant[key]}
    by_user |= {i: known[label] for i, label in enumerate(own) if known and label in known}
    choice.by_user = set(by_user)
    for i, identity in by_user.items():
        choice.identities[i] = identity
    if reference := common_reference(labels):
        choice.flags["common_reference"] = (
            f"its channels are measured against {reference}, so each is named for its first "
            f"electrode, and {reference} itself is not measured"
        )
    _name_by_cap(choice, montage, "named_by_montage")
    fault = _name_by_position(choice, file)
    _choose_rate(choice, file)
    _resolve_duplicates(choice, file)
    _require_enough(choice, fault)
    given = {i: name for key, name in (rename or {}).items() for i in meant[key]}
    for i, channel in enumerate(file.channels):
        name = given.get(i, labels[i])
        at_eyes = is_eog(name) or (channel.typed_eog and i not in given)
        if at_eyes and not choice.identities[i].name and not channel.marked_bad:
            choice.eog[i] = labels[i] if name.upper() == "EOG" else name
    return choice


def _name_by_cap(choice: Choice, cap: str | None, how: str) -> None:
    if cap is None:
        return
    # A socket that the user has left out may be one that the cap does not have.
    left_out = {i for i in choice.by_user if not choice.identities[i].name}
    labels = [label for i, label in enumerate(choice.labels) if i not in left_out]
    _adopt(choice, identify_on(cap, labels), how)


def _adopt(choice: Choice, found: Mapping[str, Identity], how: str) -> None:
    """Give unknown channels these identities, without reusing another channel's name."""
    taken = {identity.name for identity in choice.identities} - {""}
    for i, label in enumerate(choice.labels):
        if label in found and i not in choice.by_user and choice.identities[i].reason == UNKNOWN:
            identity = found[label]
            if identity.name in taken and identity.direction:
                identity = identity._replace(name=f"#{label}")
            choice.identities[i], choice.namings[i] = identity, how


def _name_by_position(choice: Choice, file: NativeFile) -> str:
    """Name a cap that is mostly numbered. Return why its positions are unusable, if they are."""
    identities, labels = choice.identities, choice.labels
    unknown = [i for i, identity in enumerate(identities) if identity.reason == UNKNOWN]
    points = {
        labels[i]: at for i in sorted(unknown + choice.scalp) if (at := file.channels[i].position)
    }
    placed = sum(labels[i] in points for i in unknown)
    # If most channels have standard names, the few others are probably eyes, ears and neck.
    if placed < 3 or 2 * placed <= len(choice.scalp):
        return ""
    how = "named_by_position"
    if cap := cap_at(points):
        _name_by_cap(choice, cap, how)
        choice.flags[how] = (
            f"its channel positions match a {cap} net, so they are named after that net"
        )
        return ""
    names = {labels[i]: identities[i].name for i in choice.scalp if not identities[i].direction}
    try:
        found = identify_by_position(list(points), np.array(list(points.values())), names)
        require_agreement(found, names)
    except BrokenRecording as fault:
        choice.flags[fault.reason] = fault.detail
        return fault.detail
    _adopt(choice, {labels[i]: Identity(reason="no_position") for i in unknown} | found, how)
    pairs = [
        f"{labels[i]} is {identities[i].name}"
        for i in unknown
        if identities[i].name in ("C3", "C4")
    ]
    choice.flags[how] = f"{placed} channels are named by where the file puts them" + (
        f": {some(pairs)}" if pairs else ""
    )
    return ""


def _choose_rate(choice: Choice, file: NativeFile) -> None:
    rates = Counter(file.channels[i].rate for i in choice.scalp)
    choice.rate = max(rates, key=lambda r: (r >= _SLOWEST_EEG, rates[r], r), default=0.0)
    for i in choice.scalp:
        if (rate := file.channels[i].rate) < min(choice.rate, _SLOWEST_EEG):
            detail = f"it is sampled at {rate:g} Hz and the EEG at {choice.rate:g} Hz"
            choice.identities[i] = Identity(reason="other_rate", detail=detail)


def _resolve_duplicates(choice: Choice, file: NativeFile) -> None:
    """Keep the one that the user named, or one of exact copies. Otherwise drop them all."""
    by_name = defaultdict(list)
    for i in choice.scalp:
        by_name[choice.identities[i].name].append(i)
    for name, twins in ((name, twins) for name, twins in by_name.items() if len(twins) > 1):
        first, *rest = [i for i in twins if i in choice.by_user] or twins
        if all(_same_samples(file, first, other) for other in rest):
            twins.remove(first)
            why = "holds the same samples" if rest else f"is {name} by `rename`"
            detail = f"{choice.labels[first]} {why}, and is kept"
        else:
            line = _line(choice.labels[first], name)
            detail = (
                f"{' and '.join(choice.labels[i] for i in twins)} are each {name}, but their "
                f"samples differ. Pick the true one, as in {line}"
            )
        for i in twins:
            choice.identities[i] = Identity(reason="duplicate_channel", detail=detail)


def _same_samples(file: NativeFile, one: int, other: int) -> bool:
    pair = [file.channels[i] for i in (one, other)]
    if pair[0].rate != pair[1].rate:
        return False
    pieces = file.pieces([one, other], [channel.unit for channel in pair])
    chunks = chain.from_iterable(read_chunks(piece.signal, 2**16) for piece in pieces)
    return all(np.array_equal(a, b, equal_nan=True) for _, (a, b) in chunks)


def _require_enough(choice: Choice, fault: str) -> None:
    """Refuse a file in which very few channels are recognised, unless the user named them."""
    named, labels = choice.scalp, choice.labels
    unresolved = [
        label
        for label, identity in zip(labels, choice.identities, strict=True)
        if identity.reason in ("bipolar", "duplicate_channel")
        or (identity.reason == UNKNOWN and re.search(r"\d", label))
    ]
    if named and len(unresolved) <= max(2, len(named)):
        return
    names, remedy = some(choice.identities[i].name for i in named), _remedy(choice, unresolved)
    are_strays = len(named) < _A_SMALL_CAP and len(unresolved) >= max(6, 3 * len(named))
    if named and (not are_strays or choice.by_user.intersection(named)):
        choice.flags["few_known_channels"] = (
            f"of its {len(labels)} channels only {names} can be used, and not {some(unresolved)}. "
            f"{remedy}"
        )
        return
    but = f" but {names}" if named else ""
    detail = (
        f"none of its channels{but} is recognised as a scalp electrode of the 10-05 system: "
        f"{some(map(tidy, labels), _NAMES_SHOWN)}. {remedy}"
    )
    if named:
        line = _line(labels[named[0]], choice.identities[named[0]].name)
        detail += f". To go on with so few, write {line}"
    if fault:
        raise BrokenRecording("unusable_positions", f"{detail}. Or else fix the file: {fault}")
    raise BrokenRecording("no_known_channels", detail)


def _remedy(choice: Choice, unresolved: Sequence[str]) -> str:
    example = _line(next(iter(unresolved or choice.labels), "Channel 1"), "NAME")
    by_rename = f"their standard names under the source's `rename` key, in the form {example}"
    if caps := fitting_caps(choice.labels):
        lines = " or ".join(f"`montage: {cap}`" for cap in caps)
        return f"Add {lines} to the source, if that is the cap. Or else give {by_rename}"
    reasons = Counter(identity.reason for identity in choice.identities)
    if 2 * reasons["bipolar"] > len(unresolved):
        return (
            "A bipolar channel is the difference between two electrodes, not the signal of "
            "either. Export the recording against one reference, or treat pairs as electrodes "
            f"with {example}"
        )
    if 2 * reasons["duplicate_channel"] > len(unresolved):
        detail = next(v.detail for v in choice.identities if v.reason == "duplicate_channel")
        return f"The channels {detail}"
    return f"Give {by_rename}"


def _line(label: str, name: str) -> str:
    return f"`rename: {{{json.dumps(tidy(label), ensure_ascii=False)}: {name}}}`"
