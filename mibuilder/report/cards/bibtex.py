"""BibTeX for a dataset's recordings, and for the methods that its recipe used."""

import re
import unicodedata
from collections.abc import Iterator

from mibuilder.recipe.stored import sources_in
from mibuilder.report.cards import papers
from mibuilder.report.cards.papers import Paper
from mibuilder.report.description import steps_in
from mibuilder.store.record import BuildRecord

# Matches a source's citation in the form that `credit` writes.
_CITATION = re.compile(r'(.+) \((\d{4})\), "(.+)"(?:, https://doi\.org/(10\.[^\s{}\\]+))?')
_VENUE_FIELDS = {"article": "journal", "inproceedings": "booktitle", "phdthesis": "school"}
_SPELT_OUT = {
    "\\": r"\textbackslash{}",
    "{": r"\textbraceleft{}",  # BibTeX counts a brace even after a backslash
    "}": r"\textbraceright{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
}


def data_entries(record: BuildRecord) -> list[Paper]:
    known = [_parsed(citation) for source in record.sources for citation in source.citations]
    # A user's citation is free text, so it becomes a note and is not parsed for authors.
    given = [settings.get("citation") for settings in sources_in(record.recipe)]
    return list(dict.fromkeys([*known, *(Paper(kind="misc", note=own) for own in given if own)]))


def _parsed(citation: str) -> Paper:
    if not (parts := _CITATION.fullmatch(citation)):
        return Paper(kind="misc", note=citation)
    authors, year, title, doi = parts.groups("")
    if details := papers.OF_SOURCES.get(doi):
        return details._replace(title=title, year=year, doi=doi)
    names = re.split(r", and |, | and ", authors.removesuffix(" et al."))
    names += ["others"] * authors.endswith(" et al.")
    return Paper(" and ".join(filter(None, names)), "", title, year, doi, "misc")


def method_entries(record: BuildRecord) -> list[Paper]:
    cited = {paper.doi for paper in data_entries(record)} - {""}
    return [paper for paper in dict.fromkeys(_methods(record)) if paper.doi not in cited]


def _methods(record: BuildRecord) -> Iterator[Paper]:
    steps = [*steps_in(record.recipe), *steps_in(record.recipe, "curation")]
    method_of = {name: settings.get("method") for name, settings in steps}
    names = set(method_of)
    if "quality_gate" in names or names >= {"zapline", "bad_channels", "detrend"}:
        yield papers.SPEED
    for name, settings in steps:
        yield from papers.OF_STEPS.get(name, ())
        if name == "ica" and record.recipe["engine"] == "fast":
            yield papers.PICARD
        elif name == "align":
            yield papers.OF_ALIGNMENTS[settings["mean"]]
        elif name == "prune":
            if "influence" in settings["score"]:
                yield papers.INFLUENCE
            if settings["score"] not in ("random", "out_of_fold"):
                yield papers.REFINEMENT
    repairs = (one for one in record.counts.decisions if one.action == "interpolated")
    if any(one.detail == "by spline" or method_of.get(one.step) == "spline" for one in repairs):
        yield papers.SPLINES


def bibtex(record: BuildRecord) -> str:
    """Return the entries of the recordings and of the methods; nothing if there are none."""
    blocks, keys = [], set[str]()
    groups = {"recordings": data_entries(record), "methods": method_entries(record)}
    for title, entries in groups.items():
        blocks += [f"% The {title}"] * bool(entries)
        for paper in entries:
            key = stem = _key(paper, record.recipe["name"])
            if key in keys:
                key = f"{stem}-{len(keys)}"
            keys.add(key)
            blocks.append(_entry(key, paper))
    return "\n".join(blocks)


def _key(paper: Paper, dataset: str) -> str:
    author = re.split(r",| and ", paper.authors)[0]
    word = next((word for word in re.findall(r"\w+", paper.title) if len(word) > 3), "")
    letters = unicodedata.normalize("NFKD", f"{author}{paper.year}{word}" or dataset)
    return re.sub(r"[^a-z0-9]", "", letters.lower()) or "recordings"


def _entry(key: str, paper: Paper) -> str:
    fields = {
        "author": _escaped(paper.authors),
        "title": paper.title and f"{{{_escaped(paper.title)}}}",  # so that EEG keeps its capitals
        _VENUE_FIELDS.get(paper.kind, "howpublished"): _escaped(paper.venue),
        "year": paper.year,
        "doi": paper.doi,
        "note": _escaped(paper.note),
        "key": "" if paper.authors else key,  # BibTeX sorts by this if there is no author
    }
    lines = [f"  {name} = {{{value}}}," for name, value in fields.items() if value]
    return "\n".join([f"@{paper.kind}{{{key},", *lines, "}"])


def _escaped(value: str) -> str:
    printable = "".join(filter(str.isprintable, " ".join(value.split())))
    return re.sub(r"[\\{}~^&%$#_]", lambda m: _SPELT_OUT.get(m[0], f"\\{m[0]}"), printable)
