"""Accept variant spellings of mibuilder's keys, names and numbers, but keep the user's names."""

import re
from collections.abc import Collection, Iterable, Iterator
from types import UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

from pydantic import BaseModel

from mibuilder.core.registry import Registry
from mibuilder.core.settings import Named
from mibuilder.core.vocabulary.subjects import plain_dashes
from mibuilder.recipe.yaml.nodes import Node

T = TypeVar("T", bound=Named)
_DECIMAL_COMMA = re.compile(r"[-+]?\d*,\d+([eE][-+]?\d+)?")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_POWER = re.compile(r"(\d{1,9})[eE]\+?(\d)")


def folded(name: str) -> str:
    return re.sub(r"[- ]", "_", plain_dashes(name).strip().casefold())


def spelt(typed: str, known: Collection[str]) -> str:
    """Return the one known name that differs only in case and dashes, or else what was typed."""
    if typed in known:
        return typed
    wanted = folded(typed)
    fits = [name for name in known if folded(name) == wanted]
    return fits[0] if len(fits) == 1 else typed


def named(typed: str, registry: Registry[T]) -> type[T] | None:
    """Look up a source or step. All are imported only if the name is not found directly."""
    found = registry.get(typed) or registry.get(folded(typed))
    return found or (known := registry.all()).get(spelt(typed, known))


def respell_keys(node: Node, known: Collection[str]) -> None:
    if not isinstance(node.value, dict):
        return
    children: dict[str, Node] = {}
    by_folded = {folded(name): name for name in known}
    for typed, child in node.value.items():
        key = typed if typed in known else by_folded.get(folded(typed), typed)
        if children.setdefault(key, child) is not child:
            raise child.error(f"the key '{key}' appears twice. Keep one.")
    # In place, since the caller may hold the mapping.
    node.value.clear()
    node.value.update(children)


def respell(node: Node, model: type[BaseModel], other_keys: Iterable[str] = ()) -> None:
    """Normalise a mapping's keys, choices and numbers to the spellings that the model expects."""
    respell_keys(node, [*model.model_fields, *other_keys])
    for key, field in model.model_fields.items():
        if (child := node.child(key)) is None:
            continue
        forms = list(_forms(field.annotation))
        if isinstance(child.value, str):
            child.value = _value(child, key, forms)
        for form in forms:
            if isinstance(form, type) and issubclass(form, BaseModel):
                respell(child, form)
            elif get_origin(form) is dict and isinstance(child.value, dict):
                for item in (item for item in child.value.values() if isinstance(item.value, str)):
                    item.value = _value(item, key, list(_forms(get_args(form)[1])))


def _forms(annotation: Any) -> Iterator[Any]:
    """Yield each type that a key may take."""
    if get_origin(annotation) is Annotated:
        yield from _forms(get_args(annotation)[0])
    elif get_origin(annotation) in (Union, UnionType):
        for form in get_args(annotation):
            yield from _forms(form)
    else:
        yield annotation


def _value(node: Node, key: str, forms: list[Any]) -> str | None:
    literals = (form for form in forms if get_origin(form) is Literal)
    choices = [choice for form in literals for choice in get_args(form) if isinstance(choice, str)]
    text = spelt(str(node.value), choices)
    if text in choices:
        return text
    if node.is_none and type(None) in forms:
        return None
    if str in forms or not (float in forms or int in forms):
        return text
    number = plain_dashes(text).strip()
    if _THOUSANDS.fullmatch(number):
        whole, decimal = number.replace(",", ""), number.replace(",", ".")
        raise node.error(
            f"{key} is '{text}', which can mean {whole} or {decimal}. Write one of the two."
        )
    if power := _POWER.fullmatch(number):
        return power[1] + "0" * int(power[2])
    return number.replace(",", ".") if _DECIMAL_COMMA.fullmatch(number) else number
