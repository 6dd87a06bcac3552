"""The parts of a file's or folder's name, and what kind of part each is."""

import re
from functools import lru_cache
from typing import Literal, NamedTuple

from mibuilder.formats.readers import ALL_SUFFIXES
from mibuilder.sources.local.dates import DATE

TokenKind = Literal["subject", "session", "run", "date", "code", "number", "word", "common"]
"""`subject`, `session` and `run` tokens name their kind, as `Subject01` does. A `code` is like
`S01`. A `word` may be a person's name; a `common` word such as `left` or `raw` is not.
"""

_LETTER = r"[^\W\d_]"
_BEGINS = rf"(?:(?<!{_LETTER})|(?<=[a-z])(?=[A-Z])|(?=[A-Z][a-z]))"
_MARKED: dict[TokenKind, str] = {
    "subject": "subject subj sub sbj participant patient pat pt person user volunteer proband "
    "sujet sujeto soggetto pp vp id control ctrl ctl hc healthy",
    "session": "session sessao sesion sitzung sess ses day visit week night tag jour dia",
    "run": "run block blk trial part take rep",
}
_COMMON = frozenset(
    """left right both hand hands foot feet tongue fist lh rh rest resting baseline eyes open
    closed eo ec task motor imagery imagined imagination mi me movement execution executed real erp
    ssvep oddball sleep bci nback arithmetic relax relaxed focus active passive stim sham train
    training test testing eval evaluation validation calibration calib practice feedback online
    offline pre post before after retest followup morning evening am pm monday tuesday wednesday
    thursday friday saturday sunday first second third group groups control controls patient
    patients healthy stroke young old male female cohort site lab condition cond subject subjects
    participant participants session sessions ses run runs day eeg meg raw epo data dataset rec
    record recording recordings file files export exported original converted clean cleaned
    filtered preprocessed processed final copy new backup study experiment exp pilot sourcedata
    derivatives acq edf bdf gdf fif csv tsv xdf set eeglab brainvision muse mind monitor openbci
    emotiv epoc unicorn default brain flow recorder sample samples signal signals output result
    results trial trials epochs temp demo example old alpha beta theta neutral idle none nothing
    concentrating concentration meditation blink blinks clench jaw up down forward backward stop
    links rechts ruhe gauche droite repos izquierda derecha reposo""".split()
)
_SELF_NAMING = re.compile(
    "|".join(
        [
            rf"(?P<date>{DATE})",
            r"(?<![^\W_])(?:(?P<bids_subject>sub-[^\W_]+)|(?P<bids_session>ses-[^\W_]+)"
            r"|(?P<bids_run>(?:task|acq|run)-[^\W_]+))",
            *(
                rf"(?P<{kind}>{_BEGINS}(?i:{'|'.join(words.split())})[-_ .#]?(?:\d+|[A-Z]\b))"
                for kind, words in _MARKED.items()
            ),
        ]
    )
)
_PLAIN = re.compile(
    rf"(?P<code>(?<!{_LETTER})(?:[A-Z]{{1,4}}|[A-Za-z]{{1,2}}|[SPsp][-_ ])\d+)"
    rf"|(?P<number>\d+)|(?P<word>{_LETTER}(?:(?!(?<=[a-z])[A-Z]){_LETTER})*)"
)
_SUFFIX = re.compile(rf"(?:{'|'.join(map(re.escape, ALL_SUFFIXES))})\Z", re.IGNORECASE | re.ASCII)
_LONGEST_SUFFIX = max(map(len, ALL_SUFFIXES))


class Token(NamedTuple):
    kind: TokenKind
    start: int
    stop: int
    text: str


@lru_cache(maxsize=2**17)
def tokens(name: str) -> tuple[Token, ...]:
    found: list[Token] = []
    done = 0
    for match in _SELF_NAMING.finditer(name):
        found += map(_token, _PLAIN.finditer(name, done, match.start()))
        found.append(_token(match))
        done = match.end()
    return (*found, *map(_token, _PLAIN.finditer(name, done)))


def _token(match: re.Match[str]) -> Token:
    kind = str(match.lastgroup).removeprefix("bids_")
    if kind == "word" and match[0].casefold() in _COMMON:
        kind = "common"
    return Token(kind, match.start(), match.end(), match[0])  # type: ignore[arg-type]


def suffix_of(name: str) -> str:
    """Return the name's recording extension as it is spelt, or an empty string."""
    found = _SUFFIX.search(name, max(0, len(name) - _LONGEST_SUFFIX))
    return found[0] if found else ""


def levels_of(file: str) -> tuple[str, ...]:
    """Return a recording's folders, and then its name without the extension."""
    return tuple(file.removesuffix(suffix_of(file)).split("/"))
