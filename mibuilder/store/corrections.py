"""Which corrections a source has had since a dataset or a checkpoint was made from it."""

import logging
from collections.abc import Sequence

from mibuilder.sources.base import SOURCES, Source
from mibuilder.store.record import SourceCredit

_LOG = logging.getLogger(__name__)


def corrections_since(old: SourceCredit, new: SourceCredit | type[Source]) -> list[str]:
    """Return a sentence for each correction that `new` has and `old` lacks."""
    sentences = dict(new.corrections)
    if old.version and new.version:
        sentences.setdefault(new.version, "Its package does not say what changed.")
    return [
        f"{old.name} was corrected in its version {number}: {sentences[number]}"
        for number in sorted(sentences)
        if number > (old.version or 1)
    ]


def warn_of_corrections(old: Sequence[SourceCredit], names: Sequence[str], remedy: str) -> None:
    """Warn if any of these sources has been corrected since `old` was recorded.

    `names` gives each source's name in the recipe, and `remedy` ends the warning.
    """
    pairs = zip(old, map(SOURCES.get, names), strict=True)
    if sentences := [s for then, now in pairs if now for s in corrections_since(then, now)]:
        _LOG.warning("%s", "\n".join([*sentences, remedy]))
