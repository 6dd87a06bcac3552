"""A card's YAML front matter, which tells `datasets` and the Hub the files of each config."""

from typing import Any

import yaml

from mibuilder.core.files import sha256_of_json
from mibuilder.store.record import BuildRecord

MOST_LISTED_FILES = 1000


def card_configs(record: BuildRecord) -> list[dict[str, Any]]:
    configs = []
    for name, splits in record.configs.items():
        config: dict[str, Any] = {"config_name": name} | (
            {"default": True} if name == "default" else {}
        )
        if needs_patterns(splits):
            # `datasets` looks up each listed file separately, which is too slow for a corpus, so
            # patterns are used. The description is part of its cache key, so a hash of the file
            # names there stops it from serving stale rows.
            config["description"] = f"Files {sha256_of_json(splits)[:16]}"
            splits = {split: _patterns(names) for split, names in splits.items()}
        config["data_files"] = [
            {"split": split, "path": list(names)} for split, names in splits.items()
        ]
        configs.append(config)
    return configs


def needs_patterns(splits: dict[str, list[str]]) -> bool:
    return sum(map(len, splits.values())) > MOST_LISTED_FILES


def with_configs(card: str, record: BuildRecord) -> str:
    """Return the card with its file lists replaced by those of this record."""
    front = read_front_matter(card) | {"configs": card_configs(record)}
    text = yaml.safe_dump(front, sort_keys=False, allow_unicode=True)
    return f"---\n{text}---\n" + card.partition("\n---\n")[2]


def _patterns(names: list[str]) -> list[str]:
    return list(dict.fromkeys(f"{name.rpartition('/')[0]}/*.parquet" for name in names))


def read_front_matter(card: str) -> Any:
    return yaml.safe_load(card.removeprefix("---\n").partition("\n---\n")[0])
