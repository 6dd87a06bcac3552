"""The `trials` and `manifest` tables of a release without signals.

For a source under a data use agreement, names are replaced by keyed hashes. Of its other columns,
only those listed here are published, so that a column added later cannot leak anything.
"""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

from mibuilder.core.records import Origin
from mibuilder.core.shortcuts import SHORTCUTS
from mibuilder.core.vocabulary.montage import electrode
from mibuilder.replay.encryption import Keys
from mibuilder.store.columns import trial_features
from mibuilder.store.parquet import TableWriter, read_features, read_rows, row_count
from mibuilder.store.record import BuildRecord

_Values = dict[str, Any]
_AS_THEY_ARE = ("source", "level", "action", "split", "status", "step")
_ONLY_IN_OTHER_SOURCES = ("label_name", "onset")
_COMPONENT = re.compile(r"IC\d{3}")
_PILES = 64  # sorted one at a time, so that a corpus's manifest need not fit in memory


def masked_reason(reason: str, labels: Sequence[str]) -> str:
    """Withhold a reason that contains a class name, as one from a plug-in might."""
    return "withheld" if any(f"_{label}_" in f"_{reason}_" for label in labels) else reason


def tells_a_class(level: str, action: str) -> bool:
    """Check whether a decision reveals a label. `prune` logs `kept` only for scarce classes."""
    return (level, action) == ("trial", "kept")


@dataclass(frozen=True)
class TableHasher:
    dataset: Path
    record: BuildRecord
    keys: Keys

    def write_trials(self, path: Path) -> None:
        table = self.dataset / self.record.table("trials")
        features = read_features(table)
        scores = features.keys() - trial_features(self.record.columns).keys()
        # A score could reveal a trial's class, so publish scores only for unlabelled windows.
        numbers = () if self.record.labels else scores
        if all(source.name in self.keys.sources for source in self.record.sources):
            left_out = {*_ONLY_IN_OTHER_SOURCES, *self.record.columns, *scores} - {*numbers}
            features = {name: kind for name, kind in features.items() if name not in left_out}
        with TableWriter(path, features) as writer:
            self._write(writer, read_rows(table), lambda row: self._hashed(row, numbers))

    def write_manifest(self, path: Path, closing_rows: int) -> None:
        table = self.dataset / self.record.table("manifest")
        first = row_count(table) - closing_rows
        # The last rows, from planning and curation, may name another subject in `detail`.
        rows = (
            row | {"detail": None} if place >= first else row
            for place, row in enumerate(read_rows(table))
        )
        with TableWriter(path, read_features(table)) as writer:
            self._write(writer, rows, self._decision)

    def _write(
        self,
        writer: TableWriter,
        rows: Iterable[_Values],
        hashed: Callable[[_Values], _Values | None],
    ) -> None:
        def secret_rows() -> Iterator[_Values]:
            for row in rows:
                if row["source"] not in self.keys.sources:
                    writer.add(row)
                elif cells := hashed(row):
                    yield cells

        for cells in _in_order_of_hashes(secret_rows()):
            writer.add(cells)

    def _decision(self, row: _Values) -> _Values | None:
        if tells_a_class(row["level"], row["action"]):
            return None
        is_harmless = not self.record.labels or row["level"] == "subject"
        cells = self._hashed(row, ("score", "threshold") if is_harmless else ())
        if item := row["item"]:
            is_standard = _COMPONENT.fullmatch(item) or electrode(item) or item in SHORTCUTS
            cells["item"] = item if is_standard else self._token(row, "item", item)
        return cells

    def _hashed(self, row: _Values, numbers: Iterable[str]) -> _Values:
        names = {
            "subject": (),
            "session": ("session", row["session"]),
            "run": ("run", row["session"], row["run"]),
            "recording": ("recording", row["recording"]),
            "id": ("id", row["id"]),
        }
        return {
            **{key: row[key] and self._token(row, *parts) for key, parts in names.items()},
            **{key: row[key] for key in (*_AS_THEY_ARE, *sorted(numbers)) if key in row},
            "reason": row["reason"] and masked_reason(row["reason"], self.record.labels),
        }

    def _token(self, row: Mapping[str, Any], *names: str) -> str:
        return self.keys.token(Origin(row["source"], row["subject"] or ""), *names)


def _in_order_of_hashes(rows: Iterable[_Values]) -> Iterator[_Values]:
    """Sort by hash, since the dataset's own order would reveal which subject or trial a row is."""
    with ExitStack() as stack:
        piles = [stack.enter_context(TemporaryFile()) for _ in range(_PILES)]
        for row in rows:
            place = int((row["subject"] or "00")[:2], 16) * _PILES // 256
            piles[place].write(json.dumps(row).encode() + b"\n")
        for pile in piles:
            pile.seek(0)
            yield from map(json.loads, sorted(pile))
