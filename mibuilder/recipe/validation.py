"""Validate YAML nodes as settings, and turn validation errors into one clear message."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from pydantic import ValidationError

from mibuilder.core.errors import InputError, SettingError, suggest
from mibuilder.core.settings import Options
from mibuilder.recipe.yaml.nodes import Node
from mibuilder.recipe.yaml.spelling import respell

T = TypeVar("T", bound=Options)


@dataclass(frozen=True)
class Placed(Generic[T]):
    """Validated settings, with their position in the recipe for error messages."""

    item: T
    node: Node
    label: str

    def blame(self, key: str, problem: str) -> InputError:
        return _blame(self.node, self.label, SettingError(key, problem))

    @contextmanager
    def blaming(self) -> Iterator[T]:
        try:
            yield self.item
        except SettingError as error:
            raise _blame(self.node, self.label, error) from error


def _blame(node: Node, label: str, error: SettingError) -> InputError:
    subject = ".".join(filter(None, [label, error.key]))
    return node.nearest(error.key.split(".")).error(f"{subject} {addressed(error.problem, label)}")


def addressed(message: str, label: str) -> str:
    """In a pool, rewrite the advice `--set source.KEY` as `--set sources.NAME.KEY`."""
    is_named = label.startswith("sources.")
    return message.replace("--set source.", f"--set {label}.") if is_named else message


def validated(
    model: type[T], node: Node, label: str, other_keys: tuple[str, ...] = ()
) -> Placed[T]:
    """Validate a mapping, leaving `other_keys` to the caller."""
    respell(node, model, other_keys)
    given = {} if node.value is None else node.plain()
    if not isinstance(given, dict):
        example = next(iter(model.model_fields), "key")
        raise node.error(f"{label} takes keys with values. Write it as `{{{example}: ...}}`.")
    values = {
        key: value
        for key, value in given.items()
        if key not in other_keys and not (value is None and _is_empty_by_default(model, key))
    }
    try:
        return Placed(model.model_validate(values), node, label)
    except SettingError as error:
        raise _blame(node, label, error) from error
    except ValidationError as error:
        known = [*other_keys, *model.model_fields]
        raise _explain(error.errors(), node, label, known) from error


def _is_empty_by_default(model: type[Options], key: str) -> bool:
    return key in model.model_fields and model.model_fields[key].default in ("", (), {})


def _explain(errors: list[Any], node: Node, label: str, known: list[str]) -> InputError:
    # A misspelt key is reported as both unknown and missing. The misspelling is the real cause.
    first = min(errors, key=lambda error: error["type"] != "extra_forbidden")
    key = str(first["loc"][0]) if first["loc"] else ""
    here = node.nearest(first["loc"])
    inner = [part for part in first["loc"][1:2] if here is not node.child(key)]
    subject = ".".join(filter(None, [label, key, *(p for p in inner if isinstance(p, str))]))
    if first["type"] == "extra_forbidden":
        return here.error(f"{label or 'a recipe'} has no key '{key}'. {suggest(key, known)}")
    if first["type"] == "missing":
        return here.error(f"{subject} is missing. Add it.")
    # A key that accepts several types gives one error for each. Together they say what it accepts.
    demands = dict.fromkeys(_demand(error) for error in errors if error["loc"][:1] == (key,))
    shown = first["input"] if first["input"] is not None else "empty"
    shown = repr(shown) if isinstance(shown, str) and shown != "empty" else str(shown)
    wanted = ", or ".join(demands).replace(", or it must be ", ", or ")
    return here.error(f"{subject} is {shown[:80]}, but {wanted}.")


def _demand(error: Any) -> str:
    if error["type"] == "value_error":
        return str(error["ctx"]["error"]).rstrip(".")
    if error["type"] == "string_type" and error["input"] is None:
        return "it needs a value"
    plain = {
        "float_parsing": "it must be a plain number, such as 0.5",
        "float_type": "it must be a number",
        "int_parsing": "it must be a whole number",
        "tuple_type": "it must be a list, such as [a, b]",
        "dict_type": "it must be keys with values, such as {a: b}",
        "string_type": "it must be text, in quotes if it contains { or [",
        "too_short": "it must not be empty",
    }
    fallback = error["msg"].replace("Input should", "it must").replace("String should", "it must")
    return plain.get(error["type"], str(fallback))
