"""Where two resolved recipes differ."""

import json
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from mibuilder.recipe.model import Recipe
from mibuilder.recipe.stored import sources_in, with_defaults


class Change(NamedTuple):
    key: str
    """The key, written as `--set` takes it."""
    ours: str
    theirs: str

    def __str__(self) -> str:
        return f"{self.key} is {self.ours} here and {self.theirs} in the release"


def changes_to_rows(recipe: Recipe, theirs: Mapping[str, Any]) -> Iterator[Change]:
    """Yield the differences that change signals or labels, and so invalidate the decisions."""
    ours, theirs = recipe.resolved(), with_defaults(theirs)
    names = [[source["name"] for source in sources_in(one)] for one in (ours, theirs)]
    if names[0] != names[1]:
        yield Change("source", *map(", ".join, names))
        return
    pairs = zip(recipe.sources, sources_in(ours), sources_in(theirs), strict=True)
    for place, (placed, mine, other) in enumerate(pairs):
        key = "source" if len(recipe.sources) == 1 else f"sources.{place}"
        unread = dict.fromkeys(placed.item.descriptive_keys)
        yield from changes(key, mine | unread, other | unread)
    offered = sorted({label for placed in recipe.sources for label in placed.item.facts.labels})
    yield from changes("labels", *(sorted(one["labels"] or offered) for one in (ours, theirs)))
    yield from changes_to_steps("cleaning", ours, theirs)


def changes_to_steps(
    stage: str, ours: Mapping[str, Any], theirs: Mapping[str, Any]
) -> Iterator[Change]:
    theirs = with_defaults(theirs)
    names = [[name for step in one[stage] for name in step] for one in (ours, theirs)]
    if names[0] != names[1]:
        yield Change(stage, *(f"[{', '.join(steps)}]" for steps in names))
        return
    for mine, other in zip(ours[stage], theirs[stage], strict=True):
        yield from changes(stage, mine, other)


def changes(key: str, ours: Any, theirs: Any) -> Iterator[Change]:
    if isinstance(ours, dict) and isinstance(theirs, dict):
        for name in ours | theirs:
            yield from changes(f"{key}.{name}", ours.get(name), theirs.get(name))
    elif ours != theirs:
        yield Change(key, _shown(ours), _shown(theirs))


def _shown(value: Any) -> str:
    return "not set" if value is None else json.dumps(value, ensure_ascii=False)
