"""A cleaned unit of work in the cache. Its rows are read only on demand."""

import io
import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from mibuilder.core.arrays import Matrix
from mibuilder.core.decisions import Alignment, DecisionLog
from mibuilder.core.files import sha256_of_file, sha256_of_json
from mibuilder.core.records import Decision, Origin, Row, Shape
from mibuilder.core.unit.overview import OVERVIEW, Overview
from mibuilder.core.unit.probes import PROBE_FILES, Features, read_features
from mibuilder.core.unit.summaries import SUMMARY_FILES, StoredTrace, Summary, read_summaries

SHARD = "signal.parquet"
COVARIANCES = "covariances.f64"
_ALIGNMENTS = "alignments.npy"
_LEDGER = "ledger.json"
INDEX = "index.json"
FILES = (SHARD, COVARIANCES, _ALIGNMENTS, _LEDGER, INDEX, OVERVIEW, *SUMMARY_FILES, *PROBE_FILES)


class Ledger(NamedTuple):
    found: list[Row]
    stored: list[Row]
    """The rows in the signal file, in that file's order."""
    decisions: list[Decision]
    scores: dict[str, dict[str, float]]


@dataclass(frozen=True)
class CleanedUnit:
    folder: Path
    source: str
    subject: str
    sessions: tuple[str, ...]
    shape: Shape | None
    """None if nothing was stored."""
    score_names: tuple[str, ...]
    aligned: tuple[Origin, ...]
    hashes: dict[str, str]
    event_codes: tuple[tuple[str, ...], ...] = ()
    code: Sequence[Any] = ()
    """Identifies the code that cleaned it; empty in caches from early versions of mibuilder."""
    rates: tuple[float, ...] = ()
    other_codes: tuple[tuple[str, int], ...] = ()

    @staticmethod
    def write(
        folder: Path,
        log: DecisionLog,
        stored: list[Row],
        shape: Shape | None,
        code: Sequence[Any] = (),
    ) -> None:
        """Write the log's contents next to the signal file, and an index of every file's hash."""
        origins = [decision.origin for decision in log.decisions]
        ledger = [log.found, [row.id for row in stored], log.decisions, log.scores]
        (folder / _LEDGER).write_text(json.dumps(ledger), encoding="utf-8")
        if log.alignments:
            # When NumPy writes straight to a file, it misses a full disk during the last write.
            buffer = io.BytesIO()
            for alignment in log.alignments:
                np.save(buffer, [alignment.matrix, alignment.inverse])
            (folder / _ALIGNMENTS).write_bytes(buffer.getvalue())
        index = {
            "source": origins[0].source,
            "subject": origins[0].subject,
            "sessions": list(dict.fromkeys(origin.session for origin in origins)),
            "shape": shape,
            "score_names": list(log.scores),
            "aligned": [alignment.origin for alignment in log.alignments],
            "event_codes": sorted(log.event_codes),
            "other_codes": sorted((+log.other_codes).items()),
            "code": code,
            "rates": sorted(log.rates),
            "hashes": {path.name: sha256_of_file(path) for path in sorted(folder.iterdir())},
        }
        (folder / INDEX).write_text(json.dumps([index, sha256_of_json(index)]), encoding="utf-8")

    @classmethod
    def open(cls, folder: Path) -> Self:
        """Read the index. Raises ValueError if it is damaged."""
        index: dict[str, Any]
        index, checksum = json.loads((folder / INDEX).read_bytes())
        if sha256_of_json(index) != checksum:
            raise ValueError(f"{folder / INDEX} does not match its hash")
        shape = index["shape"]
        return cls(
            folder=folder,
            source=index["source"],
            subject=index["subject"],
            sessions=tuple(index["sessions"]),
            shape=shape and Shape(_interned(tuple(shape[0])), *shape[1:]),
            score_names=tuple(index["score_names"]),
            aligned=tuple(Origin(*origin) for origin in index["aligned"]),
            hashes=index["hashes"],
            event_codes=tuple(_interned(tuple(pair)) for pair in index["event_codes"]),
            code=[_interned(tuple(x)) if isinstance(x, list) else x for x in index.get("code", ())],
            rates=tuple(index.get("rates", ())),
            other_codes=tuple((code, count) for code, count in index.get("other_codes", ())),
        )

    def ledger(self) -> Ledger:
        found, stored, decisions, scores = json.loads((self.folder / _LEDGER).read_bytes())
        rows = [Row(id, Origin(*origin), *rest) for id, origin, *rest in found]
        by_id = {row.id: row for row in rows}
        return Ledger(
            rows,
            [by_id[id] for id in stored],
            [Decision(level, Origin(*origin), *rest) for level, origin, *rest in decisions],
            scores,
        )

    def covariances(self) -> Matrix:
        """Return the (trials, channels, channels) covariances of the stored, labelled trials."""
        channels = len(self.shape.channels) if self.shape else 0
        values = np.fromfile(self.folder / COVARIANCES, dtype="<f8")
        return values.reshape(-1, channels, channels)

    def summaries(self) -> list[tuple[Summary, StoredTrace]]:
        """Return each recording's signal statistics. They contain no labels."""
        return read_summaries(self.folder) if self.shape else []

    def overview(self) -> Overview:
        """Return the statistics for the figures. They use labels, even for held-out subjects."""
        return Overview.read(self.folder)

    def probes(self) -> list[Features]:
        """Return the `audit_shortcuts` features of some trials, before and after cleaning."""
        return read_features(self.folder)

    def alignments(self) -> list[Alignment]:
        if not self.aligned:
            return []
        with (self.folder / _ALIGNMENTS).open("rb") as file:
            return [Alignment(origin, *np.load(file)) for origin in self.aligned]


@cache
def _interned(names: tuple[str, ...]) -> tuple[str, ...]:
    """Return a shared copy of the tuple, so that many units do not each keep their own."""
    return names
