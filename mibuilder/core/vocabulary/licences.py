"""Licences by their ids on the Hugging Face Hub, and what each allows."""

import re
from dataclasses import dataclass


@dataclass(frozen=True)
class Terms:
    id: str
    """An id that the Hub accepts in a card's metadata."""
    title: str
    url: str = ""
    attribution: bool = True
    no_derivatives: bool = False
    share_alike: bool = False
    non_commercial: bool = False
    agreement: bool = False
    unknown: bool = False

    @property
    def may_publish(self) -> bool:
        """Whether anyone may share cleaned signals, which are a derivative."""
        return not (self.no_derivatives or self.agreement or self.unknown)

    @property
    def sentence(self) -> str:
        """What the licence requires of a user."""
        if self.unknown:
            return "No licence is known to allow sharing the data or what is derived from it."
        if self.agreement:
            return "An agreement with the provider binds each user, who may not pass the data on."
        duties = (
            (self.attribution, "Credit the authors."),
            (self.non_commercial, "Use it for non-commercial purposes only."),
            (self.share_alike, "Share what you derive from it under the same licence."),
            (self.no_derivatives, "Do not share what you derive from it."),
        )
        return " ".join(duty for applies, duty in duties if applies) or "Use it for any purpose."


def _creative_commons(elements: str, version: str) -> Terms:
    return Terms(
        f"cc-{elements}-{version}",
        f"CC {elements.upper()} {version}",
        f"https://creativecommons.org/licenses/{elements}/{version}/",
        no_derivatives="nd" in elements,
        share_alike="sa" in elements,
        non_commercial="nc" in elements,
    )


# The Hub has an id for these versions only.
_CREATIVE_COMMONS = {
    "by": ("2.0", "2.5", "3.0", "4.0"),
    "by-sa": ("3.0", "4.0"),
    "by-nc": ("2.0", "3.0", "4.0"),
    "by-nc-sa": ("2.0", "3.0", "4.0"),
    "by-nd": ("4.0",),
    "by-nc-nd": ("3.0", "4.0"),
}
_ODC, _GNU = "https://opendatacommons.org/licenses", "https://www.gnu.org/licenses"
_CC0 = "https://creativecommons.org/publicdomain/zero/1.0/"
_UNKNOWN = Terms("unknown", "an unknown licence", unknown=True)
_LICENCES = {
    terms.id: terms
    for terms in (
        *(_creative_commons(kind, v) for kind, known in _CREATIVE_COMMONS.items() for v in known),
        Terms("cc0-1.0", "CC0 1.0", _CC0, attribution=False),
        Terms("pddl", "PDDL 1.0", f"{_ODC}/pddl/1-0/", attribution=False),
        Terms("odc-by", "ODC-By 1.0", f"{_ODC}/by/1-0/"),
        Terms("odbl", "ODbL 1.0", f"{_ODC}/odbl/1-0/", share_alike=True),
        Terms("gpl-2.0", "GPL 2.0", f"{_GNU}/old-licenses/gpl-2.0.html", share_alike=True),
        Terms("gpl-3.0", "GPL 3.0", f"{_GNU}/gpl-3.0.html", share_alike=True),
        Terms("mit", "MIT", "https://opensource.org/license/mit"),
        Terms("apache-2.0", "Apache 2.0", "https://www.apache.org/licenses/LICENSE-2.0"),
        Terms("bsd-3-clause", "BSD 3-Clause", "https://opensource.org/license/bsd-3-clause"),
        Terms("other", "a data use agreement", agreement=True),
        _UNKNOWN,
    )
}

_ABBREVIATIONS = {
    "creative commons": "cc",
    "open data commons": "odc",
    "open database": "odbl",
    "public domain dedication and": "pddl",
    "general public": "gpl",
    "attribution": "by",
    "non ?commercial": "nc",
    "share ?alike": "sa",
    "no ?deriv(ative)?s": "nd",
    "zero": "0",
    "the|gnu|version|international|universal|unported|generic|(public )?licen[cs]e": "",
}
_ALIASES = {
    "cc0": "cc0-1.0",
    "odcby1": "odc-by",
    "odbl1": "odbl",
    "odcodbl": "odbl",
    "odcodbl1": "odbl",
    "pddl1": "pddl",
    "odcpddl": "pddl",
    "odcpddl1": "pddl",
}


def _key(spelling: str) -> str:
    """Normalise a licence's name. Unknown words are kept, since they may be extra conditions."""
    words = re.sub(r"[\s_,\u2010-\u2015-]+", " ", spelling.casefold()).strip(" .")
    if address := re.fullmatch(r"(?:https?://)?(?:www\.)?(\S+\.org/[\S ]+?)/?", words):
        return address[1]
    for long, short in _ABBREVIATIONS.items():
        words = re.sub(rf"\b(?:{long})\b", short, words)
    return re.sub(r"v(?=\d)|(?<=\d)\.0\b| ", "", words)


_IDS = _ALIASES | {
    _key(spelling): id for id, terms in _LICENCES.items() for spelling in (id, terms.url or id)
}


def hub_id(stated: str | None) -> str:
    """Return the Hub's id for a licence name such as `CC BY 4.0`, or else `unknown`.

    If a licence has several versions, the name must include the version.
    """
    # "Creative Commons Attribution 4.0 (CC BY 4.0)" is one licence only if both halves agree.
    both = re.fullmatch(r"([^()]+)\(([^()]+)\)[\s.]*", stated or "")
    ids = {_IDS.get(_key(part), "unknown") for part in (both.groups() if both else [stated or ""])}
    return ids.pop() if len(ids) == 1 else "unknown"


def terms_of(license: str) -> Terms:
    """Return a licence's terms. Text that names no licence known here gives `unknown`."""
    return _LICENCES[hub_id(license)]
