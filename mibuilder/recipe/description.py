"""Update a built-in recipe's description when the user changes its classes or task."""

from dataclasses import replace

from mibuilder.recipe.model import Recipe


def redescribed(chosen: Recipe, original: Recipe) -> Recipe:
    """Return the chosen recipe, with a new description if the original one no longer applies."""
    is_users_own = chosen.header.description != original.header.description
    if is_users_own or _contents(chosen) == _contents(original):
        return chosen
    facts = [placed.item.facts for placed in chosen.sources]
    origin = facts[0].title if len(facts) == 1 else f"{len(facts)} sources"
    names = [label.replace("_", " ") for label in chosen.classes]
    classes = " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
    what = f"Trials of {classes}" if classes else "Unlabelled windows"
    activities = ", ".join(dict.fromkeys(one.activity for one in facts))
    task = "" if "not stated" in activities else f" ({activities})"
    header = chosen.header.model_copy(update={"description": f"{what}{task}, from {origin}."})
    return replace(chosen, header=header)


def _contents(recipe: Recipe) -> tuple[tuple[str, ...], list[tuple[str, str]]]:
    return recipe.classes, [(p.item.name, p.item.facts.activity) for p in recipe.sources]
