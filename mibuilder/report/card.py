"""The dataset card, `README.md`."""

import json
import re
from collections.abc import Iterator

import yaml

from mibuilder.report.markdown import code, table, text
from mibuilder.report.wording import counted, shape_of, split_table
from mibuilder.sources.facts import Facts
from mibuilder.store.front_matter import card_configs
from mibuilder.store.record import ALIGNMENT_FILE, BuildRecord, SourceCredit

# It spans lines, which no user's text in a card does.
_EXAMPLE = re.compile(
    r'(?<=```python\nfrom datasets import load_dataset\nrows = load_dataset\()"[^"]*"'
)


def renamed(card: str, repository: str) -> str:
    """Return the card with its example naming another repository."""
    return _EXAMPLE.sub(lambda _: json.dumps(repository, ensure_ascii=False), card, count=1)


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
    )


def render_card(record: BuildRecord, evidence: str = "") -> str:
    licenses = list(dict.fromkeys(source.license for source in record.sources))
    simulated = ["synthetic"] if any(source.simulated for source in record.sources) else []
    front = {
        "pretty_name": record.recipe["name"],
        "license": licenses[0] if len(licenses) == 1 else licenses,
        "tags": ["eeg", "timeseries", "mibuilder", *simulated],
        "configs": card_configs(record),
    }
    sections = [*_opening(record), *_contents(record), *filter(None, [evidence])]
    sections += [*_sources(record), *_recipe(record)]
    return f"---\n{yaml.safe_dump(front, sort_keys=False)}---\n\n" + "\n\n".join(sections) + "\n"


def _opening(record: BuildRecord) -> Iterator[str]:
    name, counts = record.recipe["name"], record.counts
    yield f"# {text(name)} {text(record.recipe['version'])}"
    if record.recipe["description"]:
        yield text(record.recipe["description"])
    if simulated := [source.name for source in record.sources if source.simulated]:
        yield f"**The data of {text(', '.join(simulated))} is simulated.**"
    people = sum(tally.subjects for tally in counts.splits.values())
    yield (
        f"{counted(counts.kept, record.kind)} of EEG from {counted(people, 'subject')}, each "
        f"{shape_of(record)}."
    )
    split = next(iter(record.configs["default"]))
    label = ', rows[:32]["label"]' if record.labels else ""
    yield code(
        "from datasets import load_dataset\n"
        f'rows = load_dataset("clean-mi/{name}", split="{split}").with_format("numpy")\n'
        f'print(rows[:32]["eeg"].shape{label})',
        "python",
    )


def _contents(record: BuildRecord) -> Iterator[str]:
    counts = record.counts
    yield "## Contents"
    yield "No subject is in two splits."
    yield table(split_table(record))
    yield (
        f"Of {counted(counts.found, record.kind)} found, {counts.kept:,} are kept, "
        f"{counts.excluded:,} excluded and {counts.dropped:,} dropped. "
        f"They come from {counted(counts.recordings.found, 'recording')}, of which "
        f"{counts.recordings.dropped or 'none'} had to be dropped."
    )
    if counts.losses:
        rows = [[loss.status, loss.step, loss.reason, f"{loss.count:,}"] for loss in counts.losses]
        yield table([["status", "step", "reason", record.kind], *rows])
    if flags := [outcome for outcome in counts.decisions if outcome.action == "flagged"]:
        yield "Kept with a warning:"
        rows = [[flag.level, flag.reason, f"{flag.count:,}", flag.detail] for flag in flags]
        yield table([["level", "reason", "count", "example"], *rows])
    yield table(
        [
            ["config", "rows"],
            ["default", f"the kept {record.kind}"],
            ["unpruned", "those, and what curation excluded"],
            ["trials", "everything found, with its status, reason and scores; no signal"],
            ["manifest", "every decision, with its step, reason, score and threshold"],
        ]
    )
    yield (
        f"Channels: {' '.join(record.channels)}. "
        "The `measured` column is false where a channel was interpolated."
    )
    for column, meaning in record.columns.items():
        yield f"The column `{column}`: {text(meaning)}"
    if record.unit == "aligned":
        yield (
            "Alignment reads no labels, but it does use each subject's own unlabelled trials, "
            f"those of held-out subjects too. `{ALIGNMENT_FILE}` holds each `matrix` and its "
            "`inverse`: `inverse @ eeg` is in microvolts."
        )


def _sources(record: BuildRecord) -> Iterator[str]:
    if len(record.sources) > 1:
        yield "## Licences"
        yield "No one licence covers this pool. Each row's `source` says which applies to it."
        yield table([["source", "licence"], *([s.name, s.license] for s in record.sources)])
    for source in record.sources:
        yield f"## Source: {text(source.title)} ({text(source.name)})"
        yield text(source.summary)
        if source.caveats:
            yield "\n".join(f"- {caveat}" for caveat in source.caveats)
        home = f" Home: <{source.homepage}>." if source.homepage else ""
        yield f"Licence: {text(source.license)}. {text(source.terms)}".strip() + home
        if source.citations:
            yield "Please cite:"
            yield "\n".join(f"- {text(citation)}" for citation in source.citations)


def _recipe(record: BuildRecord) -> Iterator[str]:
    yield "## Recipe"
    yield (
        f"Built by mibuilder {record.packages['mibuilder']}. `build.json` has the SHA-256 of every "
        "input and output."
    )
    recipe = yaml.safe_dump(
        record.recipe, sort_keys=False, default_flow_style=None, allow_unicode=True, width=100
    )
    yield code(recipe, "yaml")
