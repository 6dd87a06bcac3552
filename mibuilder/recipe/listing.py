"""Lists of the available sources, recipes and steps, and the JSON Schema of a recipe."""

import inspect
from typing import Any

from mibuilder.core.settings import Named, Options
from mibuilder.curation.base import CURATION_STEPS
from mibuilder.recipe.builtin import built_in
from mibuilder.recipe.model import Header
from mibuilder.recipe.splits import Splits
from mibuilder.recipe.yaml.nodes import read_yaml
from mibuilder.sources.base import SOURCES
from mibuilder.sources.local.settings import OwnRecordings
from mibuilder.steps.base import STEPS

Schema = dict[str, Any]
_NONE: Schema = {"enum": ["none", None]}


def list_sources() -> list[dict[str, Any]]:
    """List the sources that a recipe can name, including those from other installed packages.

    Returns:
        One dictionary per source, with `name`, `description`, `parameters` (the keys that it
        takes), `subjects` (their number), `labels` and `license`. The last three are None or empty
        if they are not known in advance.
    """
    sources = []
    for kind in SOURCES.all().values():
        needs_settings = any(field.is_required() for field in kind.model_fields.values())
        facts = None if needs_settings or issubclass(kind, OwnRecordings) else kind().facts
        sources.append(
            _described(kind)
            | {
                "subjects": len(facts.subjects) if facts and facts.subjects else None,
                "labels": list(facts.labels) if facts else [],
                "license": facts.license if facts else None,
            }
        )
    return sources


def list_recipes() -> list[dict[str, Any]]:
    """List the built-in recipes.

    Returns:
        One dictionary per recipe, with `name`, `version` and `description`.
    """
    recipes = {name: read_yaml(path, name).plain() for name, path in built_in().items()}
    return [
        {"name": name, "version": recipe["version"], "description": recipe["description"]}
        for name, recipe in recipes.items()
    ]


def list_steps() -> list[dict[str, Any]]:
    """List the steps that a recipe can name, including those from other installed packages.

    Returns:
        One dictionary per step, with `name`, `stage` (`cleaning` or `curation`), `description` and
        `parameters` (the keys that it takes).
    """
    return [
        *(_described(kind) | {"stage": "cleaning"} for kind in STEPS.all().values()),
        *(_described(kind) | {"stage": "curation"} for kind in CURATION_STEPS.all().values()),
    ]


def _described(kind: type[Named]) -> dict[str, Any]:
    first_paragraph = inspect.cleandoc(kind.__doc__ or "").partition("\n\n")[0]
    return {
        "name": kind.name,
        "description": " ".join(first_paragraph.split()),
        "parameters": list(kind.model_fields),
    }


def recipe_schema() -> Schema:
    """Describe the recipe format, for editors that complete and check YAML.

    Returns:
        The JSON Schema of a recipe, covering every installed source and step.
    """
    schema = _of(Header)
    source = {"$ref": "#/$defs/source"}
    schema["properties"] |= {
        "source": source,
        "sources": {"type": "array", "items": source, "minItems": 1},
        "cleaning": _stage("cleaning", STEPS.all()),
        "curation": {"anyOf": [_NONE, *_stage("curation", CURATION_STEPS.all())["anyOf"]]},
        "splits": {"anyOf": [_NONE, _of(Splits)]},
    }
    sources = [_source(name, kind) for name, kind in SOURCES.all().items()]
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        **schema,
        "title": "mibuilder recipe",
        "description": "Which recordings to read, and how to clean, curate and split them.",
        "required": ["name", "cleaning"],
        "oneOf": [{"required": ["source"]}, {"required": ["sources"]}],
        "$defs": {"source": {"anyOf": [{"enum": list(SOURCES.all())}, *sources]}},
    }


def _source(name: str, kind: type[Options]) -> Schema:
    schema = _of(kind)
    schema["properties"]["name"] = {"const": name}
    return schema | {"required": ["name", *schema.get("required", [])]}


def _stage(stage: str, steps: dict[str, Any]) -> Schema:
    versions = list(built_in(stage))
    with_settings: Schema = {
        "type": "object",
        "properties": {
            name: {"anyOf": [*_versions(kind), {"type": "null"}]} for name, kind in steps.items()
        },
        "additionalProperties": False,
        "minProperties": 1,
        "maxProperties": 1,
    }
    if stage == "cleaning":
        with_settings["properties"]["when"] = {"enum": ["labelled", "unlabelled"]}
        with_settings |= {"maxProperties": 2, "if": {"required": ["when"]}}
        with_settings |= {"then": {"minProperties": 2}, "else": {"maxProperties": 1}}
    items = {"anyOf": [{"enum": [*versions, *steps]}, with_settings]}
    return {"anyOf": [{"enum": versions}, {"type": "array", "items": items}]}


def _versions(kind: type[Named]) -> list[Schema]:
    schemas = {number: _of(one) for number, one in kind.versions().items()}
    for number, schema in schemas.items() if len(schemas) > 1 else ():
        schema["properties"]["version"] = {"const": number}
    return list(schemas.values())


def _of(model: type[Options]) -> Schema:
    schema = model.model_json_schema()
    return dict(_as_written(_inlined(schema, schema.pop("$defs", {}))))


def _inlined(schema: Any, definitions: Schema) -> Any:
    """Inline nested definitions, because a `$ref` would be resolved against the outer schema."""
    if isinstance(schema, list):
        return [_inlined(item, definitions) for item in schema]
    if not isinstance(schema, dict):
        return schema
    named = definitions[schema["$ref"].rpartition("/")[2]] if "$ref" in schema else {}
    return {k: _inlined(v, definitions) for k, v in (named | schema).items() if k != "$ref"}


def _as_written(schema: Any) -> Any:
    """Loosen a schema to what the loader accepts: `007` as text, and `none` as null."""
    if isinstance(schema, list):
        return [_as_written(item) for item in schema]
    if not isinstance(schema, dict):
        return schema
    if schema == {"type": "null"}:
        return _NONE
    written = {key: _as_written(value) for key, value in schema.items() if key != "title"}
    if written.get("type") == "string" and "enum" not in written and "const" not in written:
        written["type"] = ["string", "number", "boolean"]
    return written
