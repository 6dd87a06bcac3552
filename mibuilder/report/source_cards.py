"""The card of each source and their index, made from the sources' facts alone."""

from collections.abc import Iterator, Mapping

from mibuilder.report.card import credit
from mibuilder.report.markdown import code, table, text
from mibuilder.sources.facts import Facts

_VERIFIED = {
    "real files": "Our reading is tested on real files of this source.",
    "replicas": "Our reading is tested on simulated replicas of its files only, never on the real "
    "ones. Each build compares what it finds with the figures above and flags what differs.",
    "not reviewed": "We have not reviewed how this source is read.",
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
    yield table([["Fact", "Value"], *([key, value] for key, value in _facts(facts) if value)])
    for heading, items in (("What to know", facts.caveats), ("What we mend", facts.mended)):
        if items:
            yield f"## {heading}"
            yield "\n".join(f"- {item}" for item in items)
    if not facts.simulated:
        yield "## Verification"
        yield _VERIFIED[facts.verified]
    yield "## Licence and credit"
    home = f" Home: <{facts.homepage}>." if facts.homepage else ""
    yield f"Licence: {text(facts.license)}. {text(facts.terms)}".strip() + home
    if citations := credit(name, facts).citations:
        yield "\n".join(f"- {text(citation)}" for citation in citations)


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
