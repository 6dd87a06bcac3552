"""Flagging recordings that are mostly mains hum after cleaning, and rows with filter ringing."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from mibuilder.core.decisions import DecisionLog
from mibuilder.core.records import Decision, Origin, Recording, Row, Trials
from mibuilder.dsp.hum import LOWEST_LINE, MAINS, alias, line_shares
from mibuilder.pipeline.worker.ringing import ringing_rows
from mibuilder.pipeline.worker.stretches import evenly
from mibuilder.sources.checks import hum_in
from mibuilder.steps.base import Step

_MOST_HUM = 0.5  # of a row's power
_QUANTILE = 0.75  # so a recording is flagged if a quarter of its rows are mostly hum
_ROWS_MEASURED = 4  # of each batch
_SECONDS_MEASURED = 4.0
_SHORTEST = 0.5  # seconds; a shorter row has too little frequency resolution to identify a line
_HARMONICS = 5


class _Line(NamedTuple):
    mains: float
    recorded: float
    """The frequency at which the line appears in the recording, after any aliasing."""
    is_folded: bool


class HumWatch:
    def __init__(self, steps: Sequence[Step], log: DecisionLog) -> None:
        self._steps = steps
        self._notches = [step for step in steps if step.name == "notch"]
        self._log = log
        self._recordings: dict[Origin, tuple[float, float | None]] = {}
        self._ringing: dict[str, str] = {}

    def note_recording(
        self, raw: Recording, rows: Sequence[Row], decisions: Sequence[Decision]
    ) -> None:
        """Note a raw recording's hum from the decisions about it, and find the rows that ring."""
        mains = hum_in(decisions)
        self._recordings[raw.origin] = raw.rate, mains
        if not mains:
            return
        size = next(one.score or 0.0 for one in decisions if one.reason == "mains_hum")
        recorded = alias(mains, raw.rate)
        remedy = self._remedy(_Line(mains, recorded, recorded != mains), raw.mains)
        hum = f"{size:,.0f} µV of mains hum"
        if _left_to_zapline(self._steps, mains, raw.mains):
            detail = (
                f"`zapline` leaves part of {hum}, most of it where the signal begins or ends. "
                f"{remedy}"
            )
            self._log.note("recording", raw.origin, "flagged", "hum_ringing", detail, score=size)
        detail = (
            f"{hum} makes a filter ring where the signal begins or ends, and the ringing reaches "
            f"into this row. {remedy}"
        )
        ringing = ringing_rows(self._steps, raw, rows, mains, size)
        self._ringing = {row.id: detail for row in ringing}

    def flagging(self, stream: Iterable[Trials]) -> Iterator[Trials]:
        """Flag ringing rows as they are cut, before a later step drops them for their amplitude."""
        for trials in stream:
            for row in trials.rows:
                if detail := self._ringing.pop(row.id, None):
                    self._log.flag_row(row, "hum_ringing", detail)
            yield trials

    def passing(self, stream: Iterable[Trials]) -> Iterator[Trials]:
        for origin, batches in groupby(stream, key=lambda trials: trials.origin):
            shares = []
            for trials in batches:
                lines, mains = self._lines(trials), trials.mains
                samples = round(_SECONDS_MEASURED * trials.rate)
                rows = trials.signal[evenly(range(len(trials)), _ROWS_MEASURED), :, :samples]
                shares.append(line_shares(rows, trials.rate, list(lines)))
                yield trials
            by_line = np.concatenate(shares)
            share = float(np.quantile(by_line.sum(axis=1), _QUANTILE))
            if share > _MOST_HUM:
                seen, line = list(lines.items())[int(by_line.sum(axis=0).argmax())]
                self._flag(origin, share, seen, line, mains)

    def _lines(self, trials: Trials) -> dict[float, _Line]:
        """Return the mains lines to look for, keyed by their frequency in these rows.

        An aliased line may coincide with a brain rhythm or an SSVEP frequency, so it is included
        only if the recording is known to have that hum.
        """
        rate, known = self._recordings.get(trials.origin, (trials.rate, None))
        found: dict[float, _Line] = {}
        for k in range(1, _HARMONICS + 1):
            for mains in dict.fromkeys(one for one in (known, trials.mains, *MAINS) if one):
                recorded = alias(k * mains, rate)
                seen = alias(recorded, trials.rate)
                is_plain = seen == k * mains >= LOWEST_LINE and trials.seconds >= _SHORTEST
                if is_plain or (mains == known and (k == 1 or seen >= LOWEST_LINE)):
                    found.setdefault(seen, _Line(mains, recorded, recorded != k * mains))
        return found

    def _flag(
        self, origin: Origin, share: float, seen: float, line: _Line, stated: float | None
    ) -> None:
        where = "" if seen == line.mains else f", seen at {seen:g} Hz"
        detail = (
            f"after cleaning, {share:.0%} of the power is mains hum of {line.mains:g} Hz{where}, "
            f"and not EEG. {self._remedy(line, stated)}"
        )
        self._log.note(
            "recording", origin, "flagged", "stored_hum", detail, score=share, threshold=_MOST_HUM
        )

    def _remedy(self, line: _Line, stated: float | None) -> str:
        wanted = {line.mains, line.recorded} if line.is_folded else {line.mains}
        present = {one for step in self._notches for one in step.frequencies(stated)}  # type: ignore[attr-defined]
        if wanted <= present:
            return (
                "`notch` must be the first step. If it is, the hum is not steady, as when samples "
                "are lost or the sampling rate is wrong"
            )
        if not present and wanted == {stated}:
            return "Use `--set cleaning.notch={}`, or make `notch` the recipe's first step"
        listed = ",".join(f"{one:g}" for one in sorted(wanted | present, reverse=True))
        value = f"[{listed}]" if "," in listed else listed
        typed = f'"{value}"' if "," in listed else value  # double quotes work in every shell
        return (
            f"Use `--set cleaning.notch.frequency={typed}`, or make "
            f"`notch: {{frequency: {value}}}` the recipe's first step. In a pool, list the other "
            "sources' frequencies too"
        )


def _left_to_zapline(steps: Sequence[Step], mains: float, stated: float | None) -> bool:
    names = [step.name for step in steps]
    return (
        "zapline" in names
        and not any(
            step.name == "notch" and mains in step.frequencies(stated)  # type: ignore[attr-defined]
            for step in steps[: names.index("zapline")]
        )
    )
