"""The recipe's cleaning, and that cleaning without each of its steps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from mibuilder.core.errors import InputError
from mibuilder.core.files import sha256_of_json
from mibuilder.core.records import Decision
from mibuilder.core.settings import Named
from mibuilder.core.unit.cleaned import COVARIANCES, CleanedUnit
from mibuilder.pipeline.cache.keys import unit_keys
from mibuilder.pipeline.clean import clean_units
from mibuilder.pipeline.context import Context
from mibuilder.pipeline.fetch import Inputs
from mibuilder.pipeline.plan import Plan, make_plan
from mibuilder.recipe.model import Cleaning
from mibuilder.steps.base import CutStep


class Variant(NamedTuple):
    """The training subjects, cleaned in one way."""

    units: list[CleanedUnit]
    people: dict[str, str]
    """The subject of each stored trial, by trial id."""
    labels: set[str]
    drops: list[Decision]
    digest: str
    """Equal for two variants with the same trials and covariances."""


def step_names(steps: Sequence[Named]) -> list[str]:
    """Name each step, with a number if the recipe has several of its kind."""
    names = [step.name for step in steps]
    return [
        f"{name} ({names[: i + 1].count(name)})" if names.count(name) > 1 else name
        for i, name in enumerate(names)
    ]


@dataclass(frozen=True)
class Cleaner:
    inputs: Inputs
    context: Context

    def clean(self, plan: Plan) -> Variant:
        training = [
            unit
            for unit in plan.units
            if plan.splits[unit.source.origin(unit.entries[0]).subject] == "train"
        ]
        plan = replace(plan, units=training)
        keys = unit_keys(plan, self.inputs)
        units, _ = clean_units(plan, keys, self.inputs, self.context)
        people, labels, drops = dict[str, str](), set[str](), list[Decision]()
        for ledger in (unit.ledger() for unit in units):
            people |= {row.id: row.origin.subject for row in ledger.stored}
            labels |= {str(row.label) for row in ledger.stored}
            drops += [decision for decision in ledger.decisions if decision.action == "dropped"]
        digest = sha256_of_json([list(people), [unit.hashes.get(COVARIANCES) for unit in units]])
        return Variant(units, people, labels, drops, digest)

    def without(self, plan: Plan, place: int, whole: Variant) -> Variant | str:
        """Return the data cleaned without one step, or the reason why it cannot be compared."""
        steps = plan.recipe.cleaning.steps
        if isinstance(steps[place].item, CutStep):
            return "It cuts the recordings into trials."
        recipe = replace(plan.recipe, cleaning=Cleaning([*steps[:place], *steps[place + 1 :]]))
        try:
            for placed in recipe.sources:
                for curation in recipe.curation:
                    with curation.blaming() as step:
                        step.plan(recipe.layout_of(placed.item))
            variant = self.clean(make_plan(recipe, self.context.cache.downloads))
        except InputError as error:
            # The result may be published, so remove the recipe's path from the message.
            reason = str(error)
            for node in [p.node for p in steps] + [p.node for p in recipe.curation]:
                reason = reason.removeprefix(f"{node.place}: ")
            return f"Without it: {reason}"
        shared = len(whole.people.keys() & variant.people.keys())
        if 2 * shared < len(whole.people):
            return f"Without it only {shared:,} of the {len(whole.people):,} trials are left."
        return variant
