"""The sections of a card on its sources: what they are, their faults, licences and citations."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from mibuilder.core.vocabulary.licences import terms_of
from mibuilder.report.cards.markdown import bullets, link, prose, table, text
from mibuilder.report.description import channels_in
from mibuilder.sources.facts import Facts
from mibuilder.store.record import Counts, Outcome, SourceCredit

LICENCE_FILE = "LICENSE"
_VERIFIED = {
    "real files": "mibuilder's reader for this source is tested on the source's real files.",
    "real tables": "mibuilder's reader for this source is tested on simulated signals that follow "
    "the source's real event tables, never on its real signals. Each build flags trial and channel "
    "counts that differ from those expected.",
    "replicas": "mibuilder's reader for this source is tested on simulated replicas of its files "
    "only, never on the real ones. Each build flags sampling rates and counts that differ from "
    "those expected.",
    "not reviewed": "We have not reviewed how this source is read.",
}
_LOCAL = (
    "The readers of these file formats are tested on real files, but the labels and units are as "
    "the recipe states."
)


def credit(name: str, facts: Facts) -> SourceCredit:
    return SourceCredit(
        name=name,
        title=facts.title,
        summary=facts.summary,
        license=facts.license,
        terms=facts.terms,
        citations=[
            f'{c.authors} ({c.year}), "{c.title}"' + (f", https://doi.org/{c.doi}" if c.doi else "")
            for c in facts.citations
        ],
        homepage=facts.homepage,
        caveats=list(facts.caveats),
        simulated=facts.simulated,
        mended=list(facts.mended),
        verified=facts.verified,
        band=facts.band,
        mains=facts.mains,
    )


def licence_metadata(sources: Sequence[SourceCredit]) -> dict[str, object]:
    """Return the keys of a card's front matter. With `other`, add `licence_files` to the folder."""
    ids = list(dict.fromkeys(terms_of(source.license).id for source in sources))
    if "other" in ids:
        name = "data-use-agreement" if len(ids) == 1 else "per-source"
        return {"license": "other", "license_name": name, "license_link": LICENCE_FILE}
    return {"license": ids[0] if len(ids) == 1 else ids}


def licence_files(sources: Sequence[SourceCredit]) -> dict[str, bytes]:
    """Return the file that the Hub asks for with the licence `other`, or none."""
    if "license_link" not in licence_metadata(sources):
        return {}
    parts = ["Each row is under the terms of its source. This summary does not replace them."]
    for source in sources:
        terms = terms_of(source.license)
        lines = f"{source.title} ({source.name}): {terms.title}", terms.sentence, source.terms
        parts.append("\n".join(filter(None, [*lines, terms.url or source.homepage])))
    return {LICENCE_FILE: ("\n\n".join(parts) + "\n").encode()}


def credit_sections(
    sources: Sequence[SourceCredit], recipe: Mapping[str, Any], counts: Counts | None = None
) -> list[str]:
    """Return known faults, licence and citation as blocks of Markdown.

    With `counts` the faults include the build's flags, whose examples name subjects and files.
    """
    settings = recipe.get("sources") or [recipe["source"]]
    pairs = list(zip(sources, settings, strict=True))
    return [*_faults(pairs, counts), *_licences(pairs), *_citations(pairs)]


def verification(source: SourceCredit) -> str:
    return "" if source.simulated else _VERIFIED.get(source.verified, "")


def licence_title(source: SourceCredit) -> str:
    """Return the licence's name in Markdown, linked to its text."""
    terms = terms_of(source.license)
    stated = f" (stated as {text(source.license)})" * (terms.unknown and source.license != terms.id)
    return link(terms.title, terms.url) + stated


def licence_paragraph(source: SourceCredit) -> str:
    sentence = terms_of(source.license).sentence
    return f"Under {licence_title(source)}. {sentence} {prose(source.terms)}".strip()


_Pairs = Sequence[tuple[SourceCredit, Mapping[str, Any]]]


def _faults(pairs: _Pairs, counts: Counts | None) -> Iterator[str]:
    yield "## Known faults"
    for source, settings in pairs:
        if len(pairs) > 1:
            yield f"### {text(source.name)}"
        if source.caveats:
            yield bullets(map(prose, source.caveats))
        if source.mended:
            yield "What we fix:"
            yield bullets(map(prose, source.mended))
        if source.corrections:
            yield "Corrections to how this source is read, by version of its reader:"
            yield bullets(f"Version {n}: {prose(what)}" for n, what in source.corrections.items())
        if checked := _LOCAL if settings["name"] in ("files", "bids") else verification(source):
            yield checked
    if counts is None:
        return
    if len(pairs) > 1:
        yield "### This build"
    if flags := [outcome for outcome in counts.decisions if outcome.action == "flagged"]:
        yield (
            "The following were kept, but flagged with a warning. The `manifest` config lists each "
            "case."
        )
        rows = [[f.level, f.reason, _count(f), f.where, f.detail] for f in flags]
        yield table([["level", "reason", "count", "example", "detail"], *rows])
    else:
        yield "This build flagged nothing that it kept."


def _count(outcome: Outcome) -> str:
    return channels_in(outcome) if outcome.level == "channel" else f"{outcome.count:,}"


def _licences(pairs: _Pairs) -> Iterator[str]:
    sources = [source for source, _ in pairs]
    if len(sources) == 1:
        yield "## Licence"
        yield licence_paragraph(sources[0])
    else:
        yield "## Licences"
        yield "Each row is under the licence of its `source`."
        yield bullets(f"**{text(s.name)}**: {licence_paragraph(s)}" for s in sources)
    for term, meaning in (
        ("non_commercial", "**Non-commercial.** The rows of {} may not be used commercially."),
        (
            "share_alike",
            "**Share-alike.** The rows of {}, and data made from them, keep that licence.",
        ),
    ):
        if bound := [s.name for s in sources if getattr(terms_of(s.license), term)]:
            yield meaning.format(text(", ".join(bound)))
    if held := [source.name for source, settings in pairs if settings.get("holds_rights")]:
        yield (
            "Whoever built this dataset states that they hold the right to publish the signals of "
            f"{text(', '.join(held))}. That is not checked, and grants you no further rights."
        )


def _citations(pairs: _Pairs) -> Iterator[str]:
    given = ([*source.citations, settings.get("citation")] for source, settings in pairs)
    if citations := dict.fromkeys(citation for own in given for citation in own if citation):
        yield "## Citation"
        yield "Please cite the recordings:"
        yield bullets(map(text, citations))
