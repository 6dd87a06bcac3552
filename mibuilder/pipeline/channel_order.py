"""Giving one channel order to recordings that list the same channels in different orders.

This is needed only for `channels: {template: source}`, where the recipe names no order.
"""

from dataclasses import replace

from mibuilder.core.decisions import DecisionLog
from mibuilder.core.errors import BrokenRecording
from mibuilder.core.vocabulary.montage import electrode
from mibuilder.pipeline.plan import Plan
from mibuilder.recipe.model import Cleaning


def in_one_order(plan: Plan, channels: frozenset[str]) -> Plan | None:
    """Return the plan with these channels as its template, in the first recording's order.

    Return None if the recipe has a template of its own, if a channel is not a known electrode, or
    if no recording has exactly these channels.
    """
    steps = list(plan.recipe.cleaning.steps)
    own = [i for i, step in enumerate(steps) if getattr(step.item, "template", None) == "source"]
    if not own or not all(map(electrode, channels)) or not (order := _first_order(plan, channels)):
        return None
    step = steps[own[0]]
    steps[own[0]] = replace(step, item=step.item.model_copy(update={"template": order}))
    cleaning = Cleaning(steps)
    units = [replace(unit, cleaning=cleaning) for unit in plan.units]
    return replace(plan, recipe=replace(plan.recipe, cleaning=cleaning), units=units)


def _first_order(plan: Plan, channels: frozenset[str]) -> tuple[str, ...]:
    for unit in plan.units:
        for entry in unit.entries:
            try:
                for recording in unit.source.read(entry, unit.paths, DecisionLog()):
                    if channels == set(recording.channels):
                        return recording.channels
            except BrokenRecording:
                continue  # the cleaning stage will hit the same error and log it
    return ()
