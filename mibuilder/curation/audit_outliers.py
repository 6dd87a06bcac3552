from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import groupby
from typing import Literal

import numpy as np
from pydantic import Field

from mibuilder.core.records import Level, Origin
from mibuilder.core.unit.summaries import Summary
from mibuilder.curation.base import CurationStep, Finding
from mibuilder.curation.corpus import Corpus, CurationLog
from mibuilder.curation.methods.outliers import FEWEST_PEERS, distances


class AuditOutliers(CurationStep):
    """Find recordings and sessions that differ strongly from the rest of their source.

    Recordings are compared after filtering and before Euclidean alignment, on four measures:
    amplitude, spectral shape, the pattern of correlations between channels (which pure noise
    lacks), and the variance of any motion sensors. For a subject with at least three recordings,
    the first three are also compared within that subject.

    Each threshold is a multiple of the median distance among the training recordings, of which
    there must be at least six. A session is reported if most of its recordings are outliers. If a
    source has conditions, such as treadmill speeds, each condition is checked separately.

    The step reads no labels, so it works on unlabelled windows too.
    """

    name = "audit_outliers"
    action: Literal["flag", "exclude"] = Field(
        "flag",
        description="Whether to flag or exclude an outlier. In held-out subjects it is only "
        "ever flagged.",
    )

    def apply(self, corpus: Corpus, log: CurationLog) -> None:
        for _, subjects in groupby(sorted(corpus.subjects), key=lambda subject: subject.source):
            conditions: dict[tuple[tuple[str, float], ...], list[Summary]] = defaultdict(list)
            for summary, _ in (one for subject in subjects for one in corpus.summaries(subject)):
                if not log.excludes(summary.origin):
                    conditions[tuple(sorted(summary.columns.items()))].append(summary)
            for peers in conditions.values():
                self._audit(peers, corpus, log)

    def _audit(self, peers: Sequence[Summary], corpus: Corpus, log: CurationLog) -> None:
        usual = np.array([corpus.split(one.origin) == "train" for one in peers])
        if usual.sum() < FEWEST_PEERS:
            detail = f"finding outliers needs {FEWEST_PEERS} training recordings of one kind"
            for subject in dict.fromkeys(one.origin.of_subject() for one in peers):
                log.note("subject", subject, "kept", "not_audited", detail)
            return
        found: dict[Origin, list[Finding]] = defaultdict(list)
        for reason, wording, values, limit in distances(peers, usual):
            for i in np.flatnonzero(values > limit).tolist():
                finding = Finding(reason, wording.format(values[i]), values[i], limit)
                found[peers[i].origin].append(finding)
        totals = Counter(one.origin.of_session() for one in peers)
        for session, origins in groupby(sorted(found), key=Origin.of_session):
            worst = {origin: _worst(found[origin]) for origin in origins}
            for origin, finding in worst.items():
                self._record("recording", origin, finding, corpus, log)
            if len(worst) > totals[session] / 2:
                reason = Counter(one.reason for one in worst.values()).most_common(1)[0][0]
                detail = f"{len(worst)} of its {totals[session]} recordings are outliers"
                finding = Finding(reason, detail, len(worst) / totals[session], 0.5)
                self._record("session", session, finding, corpus, log)

    def _record(
        self, level: Level, origin: Origin, finding: Finding, corpus: Corpus, log: CurationLog
    ) -> None:
        exclude = self.action == "exclude" and corpus.split(origin) == "train"
        finding.record(log, level, origin, exclude=exclude)


def _worst(findings: Sequence[Finding]) -> Finding:
    """Return the finding that exceeds its limit the most, with the details of all of them."""
    ranked = sorted(findings, key=lambda finding: -finding.score / finding.threshold)
    return ranked[0]._replace(detail="; ".join(finding.detail for finding in ranked))
