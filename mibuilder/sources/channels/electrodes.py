"""What a file's channel labels say: which are scalp electrodes, and their standard names."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from mibuilder.core.arrays import Matrix
from mibuilder.core.vocabulary.montage import EARS, electrode, electrode_positions

UNKNOWN = "unknown_channel"

_DASHES = re.compile("[\u2010-\u2015\u2212]")
_DECORATION = re.compile(
    r"^(?:EEG|RAW)[ _.:(\[-]*|[ _.(\[-]+(?:EEG|[munμ]V|microvolts?)[)\]]?$", re.IGNORECASE
)
_PARTS = re.compile(r"([^ _:/(\[-]+)[ _:/(\[-]*(.*)")
_GLUED_EAR = re.compile(r"(.{2,}?)((?:[AM][12]){1,2}|REF)", re.IGNORECASE)
_COMMON_REFERENCE = re.compile(
    r"(?:[AM][12]){1,2}2?|[AM]12|AA|[LR]M|C?LE|LER|[CV]?REF[12]?|REFERENCE|CMS|AR|AV[EGR]?|"
    r"AVERAGE|CAR|GND|G2|"
)
_POLYGRAPHIC = re.compile(r"POL[ _]+(.*)", re.IGNORECASE)
_NOT_EEG = re.compile(
    r"EOG|ECG|EKG|EMG|[HV]EO|S[AP]O2|QUALITY|IMPED|TRIG|MARKER|EVENT|STATUS|COUNTER|BATTERY|"
    r"ACCEL|GYR|TIME|PLETH|(?<![A-Z])(?:STIM?|TRG|MKR|RESP\w*|PHOTIC|PULSE|[LR]OC|[LRIS]O(?=[12])|"
    r"EYE\w*|CHIN|LEG|ACC[XYZ]?|MAG[XYZ]?|MOT|AUX|EXG(?= ?\d$)|DC|ERGO?|GSR|EDA|PPG|TEMP\w*|"
    r"CQ|EQ|HSI|POW|IMP|DELTA|THETA|ALPHA|BETA|GAMMA)(?![A-Z])",
    re.IGNORECASE,
)
_EOG = re.compile(r"EOG|(?<![A-Z])(?:[HV]EO|(?:[LR]OC|[LRIS]O[12])(?![A-Z]))", re.IGNORECASE)
_SOCKET = re.compile(r"(?:\d-)?([A-Z])(\d{1,3})", re.IGNORECASE)
_BANKS = "ABCDEFGHI"
_OLDER_SITES = EARS | {"T1", "T2", "O9", "O10"}
_FEWEST_SHARING = 3  # two pairs with one electrode in common may be links of a chain


class Identity(NamedTuple):
    """A channel's standard name, or else the reason why it is left out."""

    name: str = ""
    reason: str = ""
    direction: tuple[float, ...] | None = None
    """Where it was measured to be, if not at its name's standard place."""
    detail: str = ""

    @property
    def position(self) -> Matrix:
        return np.array(self.direction or electrode_positions([self.name])[0])


@lru_cache(maxsize=4096)
def tidy(label: str) -> str:
    """Return a label without its padding, and with plain spaces and dashes."""
    text = unicodedata.normalize("NFKC", label.partition("\0")[0]).strip()
    text = re.sub("[\u200b-\u200f\ufeff]", "", _DASHES.sub("-", text))
    quoted = len(text) > 2 and text[0] == text[-1] and text[0] in "'\""
    return " ".join((text[1:-1] if quoted else text).split()).strip(" .")


@lru_cache(maxsize=4096)
def bare(label: str) -> str:
    """Return a label without the `EEG` and the unit that recorders put around it."""
    return _DECORATION.sub("", tidy(label)).strip(" .)]")


@lru_cache(maxsize=4096)
def _derivation(label: str) -> tuple[str, str]:
    """Return the site that a label names, and what it was measured against."""
    text = bare(label)
    match = _PARTS.fullmatch(text)
    site, reference = match.groups() if match else (text, "")
    if not reference and (glued := _GLUED_EAR.fullmatch(site)) and electrode(glued[1]):
        site, reference = glued.groups()
    return site.strip("."), re.sub(r"[ _.+&/()\[\]-]", "", reference).upper().removeprefix("EEG")


@lru_cache(maxsize=4096)
def identify(label: str) -> Identity:
    """Identify one channel by its label alone."""
    site, reference = _derivation(label)
    name = electrode(site)
    if name and _COMMON_REFERENCE.fullmatch(reference):
        return Identity(name)
    if _NOT_EEG.search(tidy(label)):
        return Identity(reason="not_eeg")
    if name and (electrode(reference) or reference in _OLDER_SITES):
        return Identity(reason="bipolar")
    return Identity(reason="ear" if site.upper() in EARS else UNKNOWN)


def is_eog(label: str) -> bool:
    """Return whether a label names an electrode at the eyes, as `EOG2`, `HEOL` and `LOC` do."""
    return bool(_EOG.search(tidy(label)))


def identify_all(labels: Sequence[str], typed_eeg: Sequence[bool]) -> list[Identity]:
    """Identify a file's channels together, by their labels and types. Two may get one name."""
    labels = _without_copy_numbers(labels)
    identities = [identify(label) for label in labels]
    for i, name in (_polygraphic(labels, identities) | _against_one_electrode(labels)).items():
        identities[i] = Identity(name)
    for i in sockets_among(labels):
        identities[i] = Identity(reason=UNKNOWN, detail="it is one of a bank of numbered sockets")
    return [
        identity if is_eeg or identity.reason == "not_eeg" else _of_another_type(identity)
        for identity, is_eeg in zip(identities, typed_eeg, strict=True)
    ]


def _of_another_type(identity: Identity) -> Identity:
    detail = "the file does not give it the type EEG. If it is, name it under `rename`"
    return Identity(reason="not_eeg", detail=detail if identity.name else "")


def told_apart(labels: Sequence[str]) -> list[str]:
    """Number the labels that repeat as MNE does: `C3-0`, `C3-1`."""
    counts, seen = Counter(labels), Counter[str]()
    unique = []
    for label in labels:
        unique.append(f"{label}-{seen[label]}" if counts[label] > 1 else label)
        seen[label] += 1
    return unique


def _without_copy_numbers(labels: Sequence[str]) -> list[str]:
    stems, present = [re.sub(r"-\d+$", "", label) for label in labels], set(labels)
    return [
        stem if {f"{stem}-0", f"{stem}-1"} <= present and _derivation(stem)[0] else label
        for label, stem in zip(labels, stems, strict=True)
    ]


def common_reference(labels: Sequence[str]) -> str | None:
    """Return the scalp electrode that most of a file's channels are measured against, if any."""
    labels = _without_copy_numbers(labels)
    pairs = [_derivation(label) for label in labels if identify(label).reason == "bipolar"]
    if not pairs:
        return None
    reference, count = Counter(second for _, second in set(pairs)).most_common(1)[0]
    others = len(set(pairs)) - count + sum(bool(identify(label).name) for label in labels)
    return electrode(reference) if count >= max(_FEWEST_SHARING, 3 * others) else None


def _against_one_electrode(labels: Sequence[str]) -> dict[int, str]:
    if not (shared := common_reference(labels)):
        return {}
    pairs = [[electrode(part) for part in _derivation(label)] for label in labels]
    return {i: a for i, (a, b) in enumerate(pairs) if a and b == shared and a != shared}


def _polygraphic(labels: Sequence[str], identities: Sequence[Identity]) -> dict[int, str]:
    """Name Nihon Kohden's `POL` inputs if they form a cap. `POL O2` alone may be a spare input."""
    taken = {identity.name for identity in identities}
    matches = {i: match for i, label in enumerate(labels) if (match := _POLYGRAPHIC.match(label))}
    names = {i: identify(match[1]).name for i, match in matches.items()}
    names = {i: name for i, name in names.items() if name and name not in taken}
    is_a_cap = any(not _SOCKET.fullmatch(name) for name in names.values())
    return names if is_a_cap else {}


@lru_cache(maxsize=4096)
def socket(label: str) -> tuple[str, int] | None:
    """Return the bank and the number of a label such as `A1`, `EEG B07-REF` or `1-C32`."""
    text = re.sub(r"^POL[ _]+", "", bare(label))
    match = _SOCKET.fullmatch(text) or _SOCKET.fullmatch(_derivation(text)[0])
    return (match[1].upper(), int(match[2])) if match else None


def sockets_among(labels: Sequence[str]) -> list[int]:
    """Recognise banks such as BioSemi's A1 ... H32, whose C3 and F4 are sockets and not sites."""
    found = {i: place for i, label in enumerate(labels) if (place := socket(label))}
    spelt = ((bank, f"{bank}{number}") for bank, number in set(found.values()))
    no_sites = Counter(b for b, text in spelt if not electrode(text) and text not in _OLDER_SITES)
    names = {identify(label).name for label in labels} - {""}
    certain = [name for name in names if not (name[0] in _BANKS and _SOCKET.fullmatch(name))]
    banks = {bank for bank, count in no_sites.items() if count >= 2 and f"{bank}z" not in names}
    # Bank E alone suggests an EGI net or a sleep study's EOG, so it is no evidence of other banks.
    telling = sum(no_sites[bank] for bank in _BANKS if bank != "E")
    if telling > len(certain) and (telling >= 6 or not certain):
        banks.update(_BANKS)
    return [
        i
        for i, (bank, _) in found.items()
        if bank in banks and identify(labels[i]).reason != "not_eeg"
    ]


def renamed(labels: Sequence[str], rename: Mapping[str, str]) -> dict[str, list[int]]:
    """Return the channels that each key of `rename` means, in whatever case and padding."""
    spellings = [told_apart(labels), labels, _without_copy_numbers(labels)]
    meant: dict[str, list[int]] = {key: [] for key in rename}
    taken: set[int] = set()
    # The closest match first, so that `c3` and `C3` can differ.
    for fold, texts in product((str.strip, _folded), spellings):
        folded = [fold(text) for text in texts]
        for key in [key for key, channels in meant.items() if not channels]:
            wanted = fold(key)
            meant[key] = [i for i, text in enumerate(folded) if text == wanted and i not in taken]
            taken.update(meant[key])
    return meant


def _folded(label: str, /) -> str:
    return tidy(label).replace(" ", "").casefold()
