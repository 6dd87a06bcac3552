"""The band, window, rate and unit of a dataset's rows, for its card, summary and report."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from mibuilder.core.formatting import counted
from mibuilder.report.description import FILTERS, band_of, bands_of, steps_in
from mibuilder.steps.base import STEPS
from mibuilder.store.record import BuildRecord

_AGAINST_MAINS = ("notch", "zapline")
_ALIGNMENTS = {"euclidean": "Euclidean alignment", "riemannian": "Riemannian re-centring"}


class RowFact(NamedTuple):
    name: str
    words: str
    brief: str
    """A short form for the server's catalogue, which lists many datasets in one table."""


def row_facts(record: BuildRecord) -> list[RowFact]:
    custom = [name for name, _ in steps_in(record.recipe) if not STEPS.is_built_in(name)]
    window = _window(record.recipe, record.kind, record.samples, record.rate)
    values = _values(record.recipe, record.unit, bool(custom))
    facts = [_band(record), window, _rate(record), values]
    if custom:
        names = ", ".join(dict.fromkeys(custom))
        words = f"{names}, which may have changed the band, the timing or the values further"
        facts.append(RowFact("Custom steps", words, f"custom steps: {names}"))
    return facts


def briefs_of_trials(
    recipe: Mapping[str, Any],
    samples: int,
    rate: float,
    band: tuple[float, float] | None,
    unit: str | None,
) -> list[str]:
    """Describe the band, window and unit of a checkpoint's input. Old ones give only a window."""
    return [
        *([_hertz(band)] if band else []),
        _window(recipe, "trials", samples, rate).brief,
        *([_values(recipe, unit).brief] if unit else []),
    ]


def _band(record: BuildRecord) -> RowFact:
    names = {name for name, _ in steps_in(record.recipe)}
    widest = band_of(record)
    brief = words = _hertz(widest)
    if not names.intersection(FILTERS):
        brief += ", no band-pass"
        words += ", as recorded and sampled; the recipe has no band-pass filter"
    if narrower := sorted(set(bands_of(record)) - {widest}):
        brief += ", or narrower"
        words += f"; some recordings hold only {' or '.join(map(_hertz, narrower))}"
    if against_mains := [name for name in _AGAINST_MAINS if name in names]:
        words += f"; mains hum is filtered by {' and '.join(against_mains)}"
    return RowFact("Band", words, brief)


def _hertz(band: tuple[float, float]) -> str:
    return f"{band[0]:g} to {band[1]:g} Hz"


def _window(recipe: Mapping[str, Any], kind: str, samples: int, rate: float) -> RowFact:
    seconds = samples / rate
    cut = dict(steps_in(recipe)).get(kind)
    # Resampling can change the length by a sample. A larger change must come from a custom step.
    if cut and abs(cut["duration"] - seconds) * rate <= 1:
        seconds = cut["duration"]
    else:
        cut = None
    if kind == "windows":
        brief = f"{seconds:g} s, no cue"
        return RowFact("Window", f"{seconds:g} s of continuous EEG, without a cue or label", brief)
    if not cut:
        words = f"{seconds:g} s, timed relative to the cue by a custom step"
        return RowFact("Window", words, f"{seconds:g} s")
    start, end = (round(t, 6) + 0 for t in (cut["start"], cut["start"] + seconds))
    if start >= 0:
        words = f"{start:g} to {end:g} s after the cue"
    elif end <= 0:
        words = f"{-start:g} to {abs(end):g} s before the cue"
    else:
        words = f"{-start:g} s before the cue to {end:g} s after it"
    return RowFact("Window", words, words)


def _rate(record: BuildRecord) -> RowFact:
    words = f"{record.rate:g} Hz"
    recorded = sorted({rate for source in record.sources for rate in source.rates})
    if recorded and recorded != [record.rate]:
        many = len(recorded) > 3
        rates = [f"{rate:g}" for rate in ((recorded[0], recorded[-1]) if many else recorded)]
        words += f" (recorded at {(' to ' if many else ' or ').join(rates)} Hz)"
    return RowFact("Rate", words, f"{record.rate:g} Hz")


def _values(recipe: Mapping[str, Any], unit: str, has_custom_steps: bool = False) -> RowFact:
    if unit == "uV":
        doubt = ", unless a custom step rescaled them" * has_custom_steps
        return RowFact("Values", f"microvolts{doubt}", "microvolts")
    steps, done = dict(steps_in(recipe)), {}
    if align := steps.get("align"):
        method = _ALIGNMENTS[align["mean"]]
        is_calibrated = align.get("calibration_run") or align.get("calibration_trials")
        fit = ", fitted on its calibration trials alone" if is_calibrated else ""
        done["aligned"] = method, f"whitened by {method}, for each {align['by']}{fit}"
    if "standardise" in steps:
        words = "standardised by each channel's moving mean and standard deviation"
        done["standardised"] = "standardised", words
    if unit not in done:
        done[unit] = unit, f"{unit}, by a custom step"
    briefs, words_of_each = zip(*done.values(), strict=True)
    return RowFact("Values", f"not microvolts: {', then '.join(words_of_each)}", ", ".join(briefs))


def remarks(record: BuildRecord) -> list[str]:
    """Return warnings for someone who is about to score a model on the dataset."""
    return list(filter(None, [remark_on_test(record), folds_advice(record)]))


def folds_advice(record: BuildRecord) -> str:
    """Say which config to cross-validate on, if it matters. Backticks mark the configs' names."""
    if not (count := record.counts.excluded_by_labels):
        return ""
    return (
        "Cross-validate on the config `unpruned`. Curation used labels to leave "
        f"{counted(count, record.kind)} out of `default`, so cross-validation on `default` can "
        "score too high."
    )


def remark_on_test(record: BuildRecord) -> str:
    tally = record.counts.splits.get("test")
    if not tally or not tally.kept:
        return (
            "The `test` split is empty, so there is nobody for a final score. "
            "Build more subjects, or hold some out with the recipe's `splits`."
        )
    if tally.subjects == 1:
        return (
            "The `test` split has only one subject, so a score on it says little about other "
            "people. Build more subjects, or hold more out with the recipe's `splits`."
        )
    return ""
