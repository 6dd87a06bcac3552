"""Write the files that are made from the code: the references and the recipe's JSON Schema."""

import inspect
import json
from collections.abc import Iterator
from pathlib import Path

from mibuilder import recipe_schema
from mibuilder.core.options import Named, Options
from mibuilder.curation.base import CURATION_STEPS
from mibuilder.recipe.builtin import built_in
from mibuilder.sources.base import SOURCES, Source
from mibuilder.steps.base import STEPS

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


def steps_page() -> Iterator[str]:
    yield "# Steps"
    for stage, registry in (("cleaning", STEPS), ("curation", CURATION_STEPS)):
        yield f"## Versions of {stage}"
        for name, path in built_in(stage).items():
            yield f"`{stage}: {name}`"
            yield f"```yaml\n{path.read_text(encoding='utf-8')}```"
        yield f"## Steps of {stage}"
        for kind in registry.all().values():
            yield from section(kind)
            if stage == "cleaning":
                yield f"It takes {' or '.join(kind.takes)}."


def sources_page() -> Iterator[str]:
    yield "# Sources"
    yield "## Keys of every source"
    yield from settings_table(Source)
    yield "## Each source"
    for kind in SOURCES.all().values():
        yield from section(kind, tuple(Source.model_fields))


def generated() -> dict[str, str]:
    """Return each generated file's text by its path in the checkout."""
    pages = {"docs/steps.md": steps_page(), "docs/sources.md": sources_page()}
    files = {name: "\n\n".join([NOTICE, *parts]) + "\n" for name, parts in pages.items()}
    return files | {"docs/recipe.schema.json": json.dumps(recipe_schema(), indent=1) + "\n"}


if __name__ == "__main__":
    for name, content in generated().items():
        (ROOT / name).write_text(content, encoding="utf-8")
