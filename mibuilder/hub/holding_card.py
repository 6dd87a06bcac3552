"""The temporary card that hides new shards from readers while a release takes several commits."""

from typing import Any

import yaml

from mibuilder.store.front_matter import read_front_matter

# An interrupted upload is recognised by these exact words.
_NOTICE = "mibuilder is uploading a release. Until it is whole, readers get the one before, if any."
_NOTHING = [{"config_name": "default", "data_files": [{"split": "train", "path": ["not-yet"]}]}]


def is_replaceable(card: str) -> bool:
    """Check whether a card is only our temporary notice, or a new repository's empty card."""
    has_metadata = card.startswith("---\n")
    body = f"{card}\n".partition("\n---\n")[2] if has_metadata else card
    return body.strip() in ("", _NOTICE)


def holding_card(card: str, repository: str, commit: str) -> str | None:
    """Return a card that keeps loading the rows of `commit`, whichever files are added later.

    Return None if `card` already does so, because it lists its files by name. A card with glob
    patterns would match the new shards, and one without configs would load every Parquet file.
    """
    try:
        front = read_front_matter(card)
        groups = [files for config in front["configs"] for files in config["data_files"]]
        for files in groups:
            files["path"] = [files["path"]] if isinstance(files["path"], str) else files["path"]
        paths = [path for files in groups for path in files["path"]]
    except (yaml.YAMLError, TypeError, KeyError):
        return _card({"configs": _NOTHING}, _NOTICE + "\n")
    if not any("*" in path and "://" not in path for path in paths):
        return None
    for files in groups:
        files["path"] = [f"hf://datasets/{repository}@{commit}/{path}" for path in files["path"]]
    return _card(front, _NOTICE + "\n" + card.partition("\n---\n")[2])


def _card(front: dict[str, Any], body: str) -> str:
    return f"---\n{yaml.safe_dump(front, sort_keys=False)}---\n\n{body}"
