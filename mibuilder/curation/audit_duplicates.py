from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Literal

from pydantic import Field

from mibuilder.core.errors import some
from mibuilder.core.records import Level, Origin
from mibuilder.curation.base import CurationStep, Finding
from mibuilder.curation.corpus import Corpus, CurationLog
from mibuilder.curation.methods.duplicates import Duplicate, Fingerprints

_Links = Mapping[Origin, Mapping[Origin, Duplicate]]


class AuditDuplicates(CurationStep):
    """Find the same recording, or the same person, under two names, within or across sources.

    Recordings are compared after filtering and before Euclidean alignment. Each is compared with
    those that have the most similar correlations between channels. Two recordings are copies if
    their power follows the same time course, at some time shift. This still works after rescaling,
    resampling or cropping.

    Two subjects count as one person if most recordings of one are copies of the other's. They also
    do if their channel correlations are as similar as those of one person's runs, and far more
    similar than to any other subject's. This second test needs 16 measured channels, six subjects
    in the source, and some subjects with two recordings. It can miss a duplicate, especially if the
    cap was put on again.

    Both names get a manifest row with the reason `duplicate`, which gives the other name. The step
    reads no labels, so it checks held-out subjects too: a copy in two splits would leak test data
    into training.
    """

    name = "audit_duplicates"
    action: Literal["flag", "exclude"] = Field(
        "flag",
        description="`flag` only records duplicates. `exclude` removes the training copies of "
        "anything held out; if all copies are in `train`, it keeps the one with the most trials. "
        "Held-out data is never removed.",
    )

    def apply(self, corpus: Corpus, log: CurationLog) -> None:
        prints = Fingerprints(corpus)
        copies = list(prints.copies())
        # Subjects come first, so that the copy that is kept never belongs to an excluded subject.
        self._record("subject", list(prints.same_people(copies)), prints.rows, corpus, log)
        self._record("recording", copies, prints.rows, corpus, log)

    def _record(
        self,
        level: Level,
        matches: list[Duplicate],
        rows: Mapping[Origin, int],
        corpus: Corpus,
        log: CurationLog,
    ) -> None:
        links: dict[Origin, dict[Origin, Duplicate]] = defaultdict(dict)
        for match in matches:
            links[match.one][match.other] = links[match.other][match.one] = match
        for family in _families(links):
            left = [origin for origin in family if not log.excludes(origin)]
            spare = [origin for origin in left if corpus.split(origin) == "train"]
            if spare and spare == left:
                spare.remove(max(spare, key=lambda origin: rows[origin]))
            for origin in family:
                *_, evidence, score, threshold = next(iter(links[origin].values()))
                others = some(_name(other, corpus) for other in sorted(links[origin]))
                kind = "person" if level == "subject" else "recording"
                detail = f"the same {kind} as {others}: {evidence}"
                exclude = self.action == "exclude" and origin in spare
                finding = Finding("duplicate", detail, score, threshold)
                finding.record(log, level, origin, exclude=exclude)


def _name(origin: Origin, corpus: Corpus) -> str:
    name = f"{origin.recording} of {origin.subject}" if origin.recording else origin.subject
    return f"{name} (in {corpus.split(origin)})"


def _families(links: _Links) -> Iterator[list[Origin]]:
    """Yield each group of names that are linked, directly or through others."""
    seen: set[Origin] = set()
    for first in sorted(links):
        if first not in seen:
            family = [first]
            seen.add(first)
            for origin in family:
                family += (new := links[origin].keys() - seen)
                seen |= new
            yield sorted(family)
