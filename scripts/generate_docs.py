"""Write the files that are made from the code: references, cards and the JSON Schema."""

import inspect
import json
import sys
from collections.abc import Iterator
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from mibuilder import recipe_schema
from mibuilder.core.settings import Named, Options
from mibuilder.curation.base import CURATION_STEPS
from mibuilder.pipeline.destination import ORGANISATION
from mibuilder.recipe.builtin import built_in
from mibuilder.recipe.yaml.nodes import read_yaml
from mibuilder.sources.base import SOURCES, Source
from mibuilder.sources.download.hosted import HostedSource
from mibuilder.steps.base import STEPS
from scripts.source_cards import fixed_facts, index_page, source_card, source_index

ROOT = Path(__file__).resolve().parent.parent
NOTICE = "<!-- Written by scripts/generate_docs.py from the code. Do not edit. -->"


def settings_table(kind: type[Options], leave_out: tuple[str, ...] = ()) -> Iterator[str]:
    rows = [
        f"| `{name}` | {'required' if field.is_required() else shown(field.default)} "
        f"| {field.description} |"
        for name, field in kind.model_fields.items()
        if name not in leave_out
    ]
    if rows:
        yield "\n".join(["| Key | Default | Meaning |", "|---|---|---|", *rows])


def shown(default: object) -> str:
    if default in (None, "", (), {}):
        return ""
    return f"`{default if isinstance(default, str) else json.dumps(default)}`"


def section(kind: type[Named], leave_out: tuple[str, ...] = ()) -> Iterator[str]:
    yield f"### `{kind.name}`"
    yield inspect.cleandoc(kind.__doc__ or "")
    yield from settings_table(kind, leave_out)
    for number in list(kind.versions())[1:]:
        yield f"With `version: {number}`: {kind.corrections[number]}"


def steps_page() -> Iterator[str]:
    yield "# Steps"
    yield (
        "A recipe's `cleaning` and `curation` are each a list of steps, or the name of a built-in "
        "list such as `clean-mi@1`. Cleaning changes the signal. Curation chooses which subjects "
        "and trials to use. A step that drops or flags something adds a row with a reason code to "
        "the manifest, the dataset's table of decisions."
    )
    yield (
        "A cleaning step works on continuous *recordings*, on labelled *trials* cut at the cues, "
        "or on unlabelled *windows*. A *join* is a place in a file where two separate recordings "
        "were concatenated. A *measured* channel is one that was recorded and has been neither "
        "removed nor interpolated. SPEED and PREP are published preprocessing pipelines that some "
        "steps follow."
    )
    for stage, registry in (("cleaning", STEPS), ("curation", CURATION_STEPS)):
        yield f"## Versions of {stage}"
        for name, path in built_in(stage).items():
            yield f"`{stage}: {name}`"
            yield f"```yaml\n{path.read_text(encoding='utf-8')}```"
        yield f"## Steps of {stage}"
        for kind in registry.all().values():
            yield from section(kind)
            if stage == "cleaning":
                yield f"Works on: {', '.join(kind.takes)}."


def sources_page() -> Iterator[str]:
    yield "# Sources"
    yield (
        "A source is where a recipe's recordings come from. Each public source has a card with its "
        "facts, known problems and licence. No download was tested against the real host, and no "
        "licence was checked there. The last column says what the source's reader was tested "
        "on:\n\n- *Real files*: the tests read some of the source's own recordings.\n- *Replicas*: "
        "the tests read only simulated files in the source's format and folder layout, through the "
        "same reader.\n- *Real tables*: replicas were also made from the real event tables that "
        "the NEMAR archive publishes, for some or all subjects, and gave the trials in those "
        "tables (`scripts/real_tables.py`)."
    )
    yield source_index(fixed_facts()).replace("](", "](../dataset_cards/")
    yield "## Keys of every source"
    yield from settings_table(Source)
    yield "## Keys of every source that downloads"
    yield from settings_table(HostedSource, tuple(Source.model_fields))
    yield "## Sources with keys of their own"
    for kind in SOURCES.all().values():
        if kind.model_fields.keys() - HostedSource.model_fields.keys():
            yield from section(kind, tuple(HostedSource.model_fields))


def cards() -> Iterator[tuple[str, list[str]]]:
    recipes = {name: read_yaml(path, name).plain() for name, path in built_in().items()}
    for name, facts in fixed_facts().items():
        own = {
            title: recipe["description"]
            for title, recipe in sorted(recipes.items())
            if recipe.get("source", {}).get("name") == name
        }
        hosted = issubclass(SOURCES.get(name), HostedSource)
        yield f"dataset_cards/{name}.md", [source_card(name, facts, own, hosted).rstrip()]
    yield "dataset_cards/README.md", [index_page(ORGANISATION, fixed_facts(), "{}.md")]


def generated() -> dict[str, str]:
    """Return each generated file's text by its path in the checkout."""
    pages = {"docs/steps.md": steps_page(), "docs/sources.md": sources_page(), **dict(cards())}
    files = {name: "\n\n".join([NOTICE, *parts]) + "\n" for name, parts in pages.items()}
    return files | {"docs/recipe.schema.json": json.dumps(recipe_schema(), indent=1) + "\n"}


if __name__ == "__main__":
    for name, content in generated().items():
        (ROOT / name).write_text(content, encoding="utf-8", newline="\n")
