"""A dataset's shape and splits, as the summary, the cards and the report give them."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from math import inf
from typing import Any

from pydantic import ValidationError

from mibuilder.core.errors import SettingError
from mibuilder.core.formatting import counted
from mibuilder.dsp.filters import usable_edge
from mibuilder.recipe.stored import sources_in
from mibuilder.sources.base import SOURCES
from mibuilder.sources.facts import Facts
from mibuilder.store.record import BuildRecord, Outcome

FILTERS = ("bandpass", "butterworth")


def steps_in(recipe: Mapping[str, Any], stage: str = "cleaning") -> list[tuple[str, Any]]:
    """Return the name and the settings of each step of a stored recipe."""
    return [item for step in recipe[stage] for item in step.items()]


def band_of(record: BuildRecord) -> tuple[float, float]:
    """Return the frequency band of the stored rows, in Hz. It begins at 0 without a high-pass.

    If recordings differ, for example in sampling rate, this is the band that covers all of them.
    """
    lows, highs = zip(*bands_of(record), strict=True)
    return min(lows), max(highs)


def bands_of(record: BuildRecord) -> Iterator[tuple[float, float]]:
    """Yield the band for each source, and for each rate that it was recorded at."""
    is_old = not any(source.rates for source in record.sources)
    for source, settings in zip(record.sources, sources_in(record.recipe), strict=True):
        rates, published = source.rates, source.band
        if is_old:
            facts = _installed_facts(settings)
            stated = settings.get("rate") or (facts and facts.rate) or _rate_of_skips(record)
            rates, published = [stated or inf], facts.band if facts else None
        for rate in rates:
            low, high = published or (0.0, None)
            high = min(high or inf, rate / 2)
            for name, step in steps_in(record.recipe):
                if name in FILTERS:
                    low = max(low, usable_edge(rate, step["low"]) or 0)
                    high = min(high, usable_edge(rate, step["high"]) or inf)
                elif name == "resample":
                    rate, high = step["rate"], min(high, step["rate"] / 2)
            high = min(high, record.rate / 2)
            yield float(min(low, high)), float(high)


def mains_of(record: BuildRecord) -> float | None:
    """Return the mains frequency in Hz, if every recording is known to have the same one."""
    found = set()
    for source, settings in zip(record.sources, sources_in(record.recipe), strict=True):
        if isinstance(stated := settings.get("mains"), list):
            found.update(stated)
        elif source.rates:
            found.add(stated or source.mains)
        elif not any(one.rates for one in record.sources):
            facts = _installed_facts(settings)
            found.add(stated or (facts.mains if facts else None))
    return found.pop() if len(found) == 1 else None


def _installed_facts(settings: Mapping[str, Any]) -> Facts | None:
    # MOABB is slow to import, and may not be installed.
    if settings["name"] != "moabb" and (kind := SOURCES.get(settings["name"])):
        known = {key: value for key, value in settings.items() if key in kind.model_fields}
        with suppress(ValidationError, SettingError):  # such as a list that a release withholds
            return kind.model_validate(known).facts
    return None


def _rate_of_skips(record: BuildRecord) -> float | None:
    """Return the rate named in the `edge_skipped` flag, if every recording has that flag."""
    for outcome in record.counts.decisions:
        if outcome.reason == "edge_skipped" and outcome.count >= record.counts.recordings.kept:
            rate = re.match(r"at ([\d.]+) Hz", outcome.detail)
            return float(rate[1]) if rate else None
    return None


def shape_of(record: BuildRecord) -> str:
    return f"{counted(len(record.channels), 'channel')} x {record.samples} samples"


def channels_in(outcome: Outcome) -> str:
    """Say how many distinct channels an outcome affects, and in how many recordings."""
    if not outcome.channels:
        return "1 channel" if outcome.count == 1 else f"{outcome.count:,} times a channel"
    where = f" in {counted(outcome.recordings, 'recording')}" if outcome.recordings else ""
    return counted(outcome.channels, "channel") + where


def split_table(record: BuildRecord) -> list[list[str]]:
    """Return the kept subjects and rows of each split, under a header."""
    rows = [
        [split, *(f"{n:,}" for n in (tally.subjects, tally.kept, *tally.labels.values()))]
        for split, tally in record.counts.splits.items()
        if tally.kept
    ]
    return [["split", "subjects", record.kind, *record.labels], *rows]


def why_not_pruned(record: BuildRecord) -> str | None:
    """Explain why `prune` excluded nothing, if it chose a cut of zero or could not run."""
    # Version 1 of `prune` records only numbers, with no explanation.
    if record.steps.get("prune", 1) == 1 or any(o.step == "prune" for o in record.counts.losses):
        return None
    for outcome in record.counts.decisions:
        if outcome.reason in ("cut_chosen", "not_pruned") and outcome.detail:
            return f"Pruning removed nothing: {outcome.detail.partition('. ')[0]}"
    return None
