"""The card of each source and their index, made from the sources' facts alone."""

from collections.abc import Iterator, Mapping

from mibuilder.core.formatting import counted
from mibuilder.core.vocabulary.licences import terms_of
from mibuilder.report.cards.credits import credit, licence_paragraph, verification
from mibuilder.report.cards.markdown import (
    bullets,
    code,
    document,
    link,
    marked_table,
    prose,
    table,
    text,
)
from mibuilder.sources.base import SOURCES
from mibuilder.sources.facts import Facts
from mibuilder.sources.local.settings import OwnRecordings

_MOST_CLASSES_NAMED = 4
HARMONISED = (
    "*Harmonised* means brought to a form that all sources share: one frequency band, sampling "
    "rate, trial length and channel template (a fixed list of electrodes), and whitened by "
    "Euclidean alignment."
)


def fixed_facts() -> dict[str, Facts]:
    """Return the facts of the sources that need no settings."""
    return {
        name: kind().facts
        for name, kind in SOURCES.all().items()
        if not any(field.is_required() for field in kind.model_fields.values())
        and not issubclass(kind, OwnRecordings)
    }


def source_card(name: str, facts: Facts, recipes: Mapping[str, str], hosted: bool) -> str:
    """`recipes` holds the description of each built-in recipe that reads this source alone."""
    return "\n\n".join(_sections(name, facts, recipes, hosted)) + "\n"


def _sections(name: str, facts: Facts, recipes: Mapping[str, str], hosted: bool) -> Iterator[str]:
    yield f"# {text(facts.title)} (`{name}`)"
    yield text(facts.summary)
    data = "" if hosted or facts.simulated else " --data YOUR_COPY"
    yield code(
        "\n".join(
            f"mibuilder build {recipe}{data}  # {about}" for recipe, about in recipes.items()
        ),
        "sh",
    )
    if any("harmonised" in about for about in recipes.values()):
        yield HARMONISED
    yield table([["Fact", "Value"], *([key, value] for key, value in _facts(facts) if value)])
    for heading, items in (("What to know", facts.caveats), ("What we fix", facts.mended)):
        if items:
            yield f"## {heading}"
            yield bullets(map(prose, items))
    source = credit(name, facts)
    if verified := verification(source):
        yield "## Verification"
        yield verified
    yield "## Licence and credit"
    home = f" Home: <{facts.homepage}>." if facts.homepage else ""
    yield licence_paragraph(source) + home
    if source.citations:
        yield bullets(map(text, source.citations))


def _facts(facts: Facts) -> Iterator[tuple[str, str]]:
    yield "Activity", facts.activity
    yield "Participants", f"{len(facts.subjects or ()) or ''} {facts.participants}".strip()
    yield "Classes", ", ".join(facts.labels) or "none"
    yield "Scalp channels", str(facts.channels or "varies")
    yield "Sampling rate", f"{facts.rate:g} Hz" if facts.rate else "varies"
    yield "Task after the cue", f"{facts.task_seconds:g} s" if facts.task_seconds else ""
    yield "Reference", facts.reference
    yield "Already filtered", facts.filtered
    yield "Mains", f"{facts.mains:g} Hz" if facts.mains else ""
    yield "Size", f"about {facts.gigabytes:g} GB" if facts.gigabytes else ""
    for column, meaning in facts.columns.items():
        yield f"Column {column}", meaning


def source_index(sources: Mapping[str, Facts]) -> str:
    rows = [
        f"| [{name}]({name}.md) | {facts.activity} | {len(facts.subjects or ()) or 'grows'} "
        f"| {len(facts.labels)} | {facts.channels or 'varies'} | {facts.license} "
        f"| {'simulated' if facts.simulated else facts.verified} |"
        for name, facts in sources.items()
    ]
    header = "| Source | Activity | Subjects | Classes | Channels | Licence | Verified on |"
    return "\n".join([header, "|---" * 7 + "|", *rows])


def organisation_page(organisation: str, sources: Mapping[str, Facts]) -> str:
    """Return the `README.md` of the Space `organisation/README`, which the Hub shows as its page.

    `sources` holds the facts of each dataset to list, by its name there.
    """
    front = {"title": "README", "colorFrom": "blue", "colorTo": "gray", "sdk": "static"}
    page = _index(organisation, sources, f"/datasets/{organisation}/{{}}")
    return document(front | {"pinned": False}, page)


def index_page(organisation: str, sources: Mapping[str, Facts], address: str) -> str:
    """Return the index of all sources. Each one's name fills the braces in `address`."""
    return "\n\n".join(_index(organisation, sources, address))


def _index(organisation: str, sources: Mapping[str, Facts], address: str) -> Iterator[str]:
    real = {name: facts for name, facts in sources.items() if not facts.simulated}
    with_signals = [name for name, facts in real.items() if terms_of(facts.license).may_publish]
    yield f"# {text(organisation)}"
    yield (
        "Cleaned EEG datasets in a common format. Each records which trials were removed, and why. "
        "Splits are by subject, curation can be undone, and each card shows what the cleaning did. "
        f"Of {counted(len(real), 'source')} of real recordings, {len(with_signals)} may be "
        "published with their signals."
    )
    if with_signals:
        example = "physionetmi" if "physionetmi" in with_signals else with_signals[0]
        yield code(
            "from datasets import load_dataset\n"
            f'rows = load_dataset("{organisation}/{example}", split="train").with_format("numpy")\n'
            'print(rows[:32]["eeg"].shape)',
            "python",
        )
    header = ["Source", "What it is", "Subjects", "Classes", "Licence", "Release"]
    groups: dict[str, list[list[str]]] = {"Motor imagery": [], "Other tasks": []}
    for name, facts in sources.items():
        group = "Motor imagery" if facts.activity.startswith("motor imagery") else "Other tasks"
        groups[group].append(_row(name, facts, address))
    for heading, rows in groups.items():
        if rows:
            yield f"## {heading}"
            yield marked_table([header, *rows])
    yield "## Signal-free releases"
    yield (
        "If a licence forbids sharing cleaned signals, or is unknown, the release contains no EEG. "
        "It has the recipe, the checksums of the source's files and the decision made about each "
        "trial. Get the recordings from their source, and `mibuilder build --replay` rebuilds the "
        "dataset from your copy with the same decisions."
    )
    tested = [name for name, facts in real.items() if facts.verified == "real files"]
    yield "## Verification"
    yield (
        f"Tested on real files: {text(', '.join(tested)) or 'none'}. Each card says how its source "
        "was tested, and lists its known problems. No licence was checked on the source's own "
        "website."
    )


def _row(name: str, facts: Facts, address: str) -> list[str]:
    terms, labels = terms_of(facts.license), facts.labels
    named = ", ".join(label.replace("_", " ") for label in labels)
    return [
        f"[{text(name)}]({address.format(name)})",
        text(facts.summary),
        str(len(facts.subjects or ()) or "grows"),
        text(named or "none") if len(labels) <= _MOST_CLASSES_NAMED else f"{len(labels)} classes",
        link(terms.title, terms.url) if terms.url else "unknown" if terms.unknown else "agreement",
        "with signals" if terms.may_publish else "signal-free",
    ]
