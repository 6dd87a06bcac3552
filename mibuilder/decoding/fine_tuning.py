"""Check whether a checkpoint can be fine-tuned on another dataset."""

from collections.abc import Iterator

from mibuilder.core.errors import InputError
from mibuilder.decoding.checkpoint import CONFIG, Ancestor, Checkpoint, Config
from mibuilder.recipe.loading import stored_recipe
from mibuilder.recipe.stored import sources_in
from mibuilder.report.description import band_of, steps_in
from mibuilder.store.corrections import warn_of_corrections
from mibuilder.store.record import BuildRecord, Counts

_EDGE_RATIO = 1.15
_SLOW = 1.0
"""Lower band edges below this frequency in Hz count as equal."""


def require_compatible(earlier: Checkpoint, record: BuildRecord) -> None:
    """Raise InputError if the dataset's band, rate, unit or channels do not suit the checkpoint."""
    if differences := list(_differences(earlier, record)):
        raise InputError(
            f"--from {earlier.place} cannot be fine-tuned on this dataset:"
            + "".join(f"\n  {difference}" for difference in differences)
            + f"\nBuild the dataset with the cleaning in the checkpoint's {CONFIG}, or leave out "
            "--from."
        )


def warn_of_corrected_sources(earlier: Checkpoint) -> None:
    remedy = f"{earlier.place} was trained on data without this correction. Train it again first."
    lineage: list[Config | Ancestor] = [earlier.config, *earlier.config.ancestors]
    for one in lineage:
        warn_of_corrections(one.sources, [keys["name"] for keys in sources_in(one.recipe)], remedy)


def ancestors_after(config: Config) -> list[Ancestor]:
    """Return the ancestors of a checkpoint fine-tuned from this one, the most recent first."""
    own = config.model_dump(include=set(Ancestor.model_fields))
    return [Ancestor.model_validate(own), *config.ancestors]


def remarks_on(earlier: Config, config: Config) -> Iterator[str]:
    for kind, known, own in (
        ("channels", earlier.channels, config.channels),
        ("classes", earlier.classes, config.classes),
    ):
        if new := [name for name in own if name not in known]:
            yield f"These {kind} were new to the earlier checkpoint: {', '.join(new)}."
    if (before := _start(earlier)) != (now := _start(config)):
        yield (
            f"The earlier checkpoint's trials began {before:g} s from the cue, and these begin "
            f"{now:g} s from it, so the timing that it learnt is shifted. It may do better on "
            "trials with the same start."
        )


def _start(config: Config) -> float:
    return next((step["start"] for name, step in steps_in(config.recipe) if name == "trials"), 0.0)


def _differences(earlier: Checkpoint, record: BuildRecord) -> Iterator[str]:
    config = earlier.config
    band, own = config.band or _band_by_recipe(config), band_of(record)
    edges = [sorted(max(edge, _SLOW) for edge in pair) for pair in zip(band, own, strict=True)]
    if any(higher > _EDGE_RATIO * lower for lower, higher in edges):
        yield "its band is {:g} to {:g} Hz, and the dataset's {:g} to {:g} Hz".format(*band, *own)
    if config.rate != record.rate:
        yield f"its rate is {config.rate:g} Hz, and the dataset's {record.rate:g} Hz"
    if (unit := config.unit or _unit_by_recipe(earlier)) != record.unit:
        theirs, ours = ("in microvolts" if one == "uV" else one for one in (unit, record.unit))
        yield f"its unit differs: its rows are {theirs}, and the dataset's are {ours}"
    if not set(config.channels) & set(record.channels):
        yield f"it has none of the dataset's channels, such as {record.channels[0]}"


def _band_by_recipe(config: Config) -> tuple[float, float]:
    counts = Counts.model_construct(decisions=[])  # type: ignore[call-arg]
    return band_of(
        BuildRecord.model_construct(  # type: ignore[call-arg]
            recipe=config.recipe, sources=config.sources, rate=config.rate, counts=counts
        )
    )


def _unit_by_recipe(earlier: Checkpoint) -> str:
    recipe = stored_recipe(earlier.config.recipe, str(earlier.place / CONFIG))
    return recipe.layout_of(recipe.sources[0].item).unit
