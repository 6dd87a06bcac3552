"""Cache keys: hashes that show whether a unit, or a whole build, has been made already."""

from collections.abc import Sequence

from mibuilder.core.files import sha256_of_json
from mibuilder.pipeline.cache.environment import fingerprint, plug_ins
from mibuilder.pipeline.fetch import Inputs
from mibuilder.pipeline.plan import Plan


def unit_keys(plan: Plan, inputs: Inputs) -> list[str]:
    return [unit.key(inputs.hashes) for unit in plan.units]


def build_key(plan: Plan, keys: Sequence[str]) -> str:
    return sha256_of_json(
        [
            keys,
            plan.recipe.resolved(),
            plan.splits,
            [step.version for step in plan.curation],
            plug_ins(plan.curation),
            plan.decisions,
            plan.ignored_files,
            plan.with_report,
            fingerprint(),
        ]
    )
