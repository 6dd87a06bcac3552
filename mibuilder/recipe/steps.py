"""A recipe's steps: finding each by its name and version, and where a new one belongs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar

from mibuilder.core.errors import suggest
from mibuilder.core.registry import Registry
from mibuilder.core.settings import Engine, Named
from mibuilder.curation.base import CURATION_STEPS
from mibuilder.recipe.validation import Placed, validated
from mibuilder.recipe.yaml.nodes import Node
from mibuilder.recipe.yaml.spelling import named, respell_keys
from mibuilder.steps.base import STEPS

T = TypeVar("T", bound=Named)
REGISTRIES: dict[str, Registry[Any]] = {"cleaning": STEPS, "curation": CURATION_STEPS}
_CUTS = ("trials", "windows")
_USUAL_ORDER = (
    *"crop notch zapline regress_motion detrend bandpass butterworth asr bad_channels".split(),
    *"quality_gate average_reference ica resample regress_eyes standardise".split(),
    *_CUTS,
    *"mend_channels reject_amplitude channels align".split(),
    *"drop audit_outliers audit_labels audit_duplicates audit_shortcuts".split(),
    *"screen_subjects prune".split(),
)


def steps_of(node: Node, stage: str, engine: Engine) -> list[Placed[Any]]:
    steps = []
    for item in node.value if isinstance(node.value, list) else []:
        assert isinstance(item.value, dict)
        [(name, settings)] = item.value.items()
        kind = step_named(name, stage, item)
        own = ("version",) * (len(kind.versions()) > 1 or bool(settings.child("version")))
        placed = validated(_version_asked(kind, settings), settings, kind.name, own)
        steps.append(replace(placed, item=placed.item.on(engine)))
    return steps


def step_named(name: str, stage: str, place: Node) -> type[Named]:
    kind: type[Named] | None = named(name, REGISTRIES[stage])
    if kind is None:
        [other] = REGISTRIES.keys() - {stage}
        is_elsewhere = named(name, REGISTRIES[other])
        remedy = (
            f"Move it to `{other}`." if is_elsewhere else suggest(name, REGISTRIES[stage].all())
        )
        raise place.error(f"there is no {stage} step '{name}'. {remedy}")
    return kind


def usual_place(kind: type[Named], names: Sequence[str]) -> int:
    """Return the index at which to insert a step: after the last one that usually precedes it."""
    takes = getattr(kind, "takes", ())
    cut = next((i for i, name in enumerate(names) if name in _CUTS), len(names))
    fallback = "resample" if "recordings" in takes else "align" if takes else "prune"
    earlier = _USUAL_ORDER[
        : _USUAL_ORDER.index(kind.name if kind.name in _USUAL_ORDER else fallback)
    ]
    place = max((i + 1 for i, name in enumerate(names) if name in earlier), default=0)
    if not takes or cut == len(names):
        return place
    if "recordings" not in takes:
        return max(place, cut + 1)
    return place if names[cut] in takes else min(place, cut)


def _version_asked(kind: type[T], settings: Node) -> type[T]:
    """Return the step's class. The default version is the oldest, so upgrades change no recipe."""
    versions = {str(number): one for number, one in kind.versions().items()}
    respell_keys(settings, ["version"])
    if (asked := settings.child("version")) is None:
        return next(iter(versions.values()))
    if str(asked.value) not in versions:
        raise asked.error(
            f"{kind.name} has no version {asked.plain()} here. Use {' or '.join(versions)}, or "
            "upgrade the package that provides this step."
        )
    return versions[str(asked.value)]
