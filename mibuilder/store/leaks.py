"""The warning for a config on which cross-validation would score too high.

The card repeats it as that config's description. `load_dataset` keeps the description with the
rows, so the warning can be given for rows whose dataset is not named.
"""

from typing import Any

from mibuilder.core.formatting import counted
from mibuilder.store.record import BuildRecord

# Published cards hold these words, and they are recognised by them.
_PRUNED, _COPIES = "Curation used labels to exclude", "The config `unpruned` of"


def leak_warning(record: BuildRecord, config: str | None, name: str, is_loaded: bool) -> str | None:
    """Return the warning, or None if it is safe to cross-validate on this config.

    `name` is what to call the dataset. `is_loaded` words the advice for users of `load_dataset`.
    """
    counts = record.counts
    copies = sum(loss.count for loss in counts.losses if loss.reason == "duplicate")
    if config != "unpruned" and counts.excluded_by_labels:
        remedy = "load the config `unpruned`" if is_loaded else 'pass config="unpruned"'
        return (
            f"{_PRUNED} {counted(counts.excluded_by_labels, 'trial')} from the split `train` of "
            f"{name}, so cross-validation on the remaining trials scores too high. To "
            f"cross-validate, {remedy}. Training on these rows and scoring on `validation` or "
            "`test` is safe."
        )
    if config == "unpruned" and copies:
        return (
            f"{_COPIES} {name} holds {counted(copies, 'row')} of duplicated recordings, so in "
            "cross-validation a model may be tested on copies of its training data. Leave out "
            "the ids whose `reason` is `duplicate` in the config `trials`."
        )
    return None


def leak_metadata(record: BuildRecord) -> dict[str, Any]:
    """Return the card's metadata that carries the warnings, which is empty if there are none."""
    infos = [
        {"config_name": config, "description": warning}
        for config in ("default", "unpruned")
        if (warning := leak_warning(record, config, record.recipe["name"], is_loaded=True))
    ]
    return {"dataset_info": infos} if infos else {}


def is_leak_warning(description: str | None) -> bool:
    return (description or "").startswith((_PRUNED, _COPIES))
