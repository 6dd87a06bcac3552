"""Remove the author's claim of rights, or the subjects' names, from a recipe to be shared."""

import copy
import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from mibuilder.core.vocabulary.subjects import Roster
from mibuilder.formats.units import is_channel
from mibuilder.recipe.stored import sources_in

_WITHHELD = "(withheld)"


def without_rights(recipe: Mapping[str, Any]) -> dict[str, Any]:
    """Reset `holds_rights`: reusing a recipe does not give someone its author's rights."""
    shared = copy.deepcopy(dict(recipe))
    for source in sources_in(shared):
        source["holds_rights"] = False
    return shared


def without_names(
    recipe: Mapping[str, Any], rosters: Mapping[str, Roster], hashed: Collection[str]
) -> dict[str, Any]:
    """Remove the subjects of the `hashed` sources from every list and text of the recipe.

    `rosters` is in the order of the recipe's sources.
    """
    shared = copy.deepcopy(dict(recipe))
    others = [roster for source, roster in rosters.items() if source not in hashed]
    secret = [rosters[source] for source in hashed]
    for source, (title, roster) in zip(sources_in(shared), rosters.items(), strict=True):
        if source["subjects"]:
            own = [] if title in hashed else [roster.full_name(name) for name in roster.names]
            source["subjects"] = own or None
        if title in hashed and isinstance(units := source.get("unit"), dict):
            source["unit"] = {key: units[key] for key in units if key == "*" or is_channel(key)}
        if source.get("citation"):
            source["citation"] = masked(source["citation"], secret)
    shared["description"] = masked(shared["description"], secret)
    for split, value in shared["splits"].items():
        if isinstance(value, list):
            shared["splits"][split] = _full_names(value, others)
    for settings in (settings for step in shared["curation"] for settings in step.values()):
        if isinstance(settings.get("subjects"), list):
            settings["subjects"] = _full_names(settings["subjects"], others)
        if isinstance(settings.get("sessions"), dict):
            settings["sessions"] = {
                name: sessions
                for typed, sessions in settings["sessions"].items()
                for name in _full_names([typed], others)
            }
        if "why" in settings:
            settings["why"] = ""
    return shared


def without_lists(recipe: Mapping[str, Any]) -> dict[str, Any]:
    """Return what can be compared of a recipe whose names may have been withheld."""
    nobody = {str(place): Roster((), "") for place, _ in enumerate(sources_in(recipe))}
    return without_names(recipe, nobody, nobody)


def masked(prose: str, rosters: Iterable[Roster]) -> str:
    """Mask subjects' names in text. Bare numbers and single letters are too ambiguous to mask."""
    names = {name for roster in rosters for name in roster.names if not name.isdigit()}
    for name in sorted(names, key=lambda name: (-len(name), name)):
        if len(name) > 1 and name.casefold() in prose.casefold():
            prose = re.sub(rf"(?i)(?<![^\W_]){re.escape(name)}(?![^\W_])", _WITHHELD, prose)
    return prose


def _full_names(typed: Iterable[str], rosters: Iterable[Roster]) -> list[str]:
    return [r.full_name(name) for r in rosters for text in typed for name in r.find(text)]
