"""A unit of work: the recordings that are cleaned together, and the settings that clean them."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from mibuilder.core.files import sha256_of_json
from mibuilder.core.settings import Layout
from mibuilder.pipeline.cache.dependencies import Code, code_of
from mibuilder.recipe.model import Cleaning
from mibuilder.sources.base import Entry, Source


@dataclass(frozen=True)
class Unit:
    source: Source
    entries: tuple[Entry, ...]
    paths: Mapping[str, Path]
    cleaning: Cleaning
    classes: tuple[str, ...]
    """The dataset's classes; empty for a dataset of unlabelled windows."""
    columns: tuple[str, ...] = ()
    """The columns that the dataset's sources add."""

    def code(self) -> Code:
        files = [file for entry in self.entries for file in entry.files[:1]]
        used = [self.source, *(placed.item for placed in self.cleaning.steps)]
        return code_of(used, [self.paths[file].name for file in files], self.paths.values())

    def key(self, hashes: Mapping[Path, str]) -> str:
        source, steps = self.source, [placed.item for placed in self.cleaning.steps]
        return sha256_of_json(
            {
                "source": [source.name, source.version, source.reading_settings()],
                "entries": [vars(entry) for entry in self.entries],
                "inputs": {file: hashes[path] for file, path in self.paths.items()},
                "classes": self.classes,
                "columns": self.columns,
                "steps": [[step.name, step.version, step.settings()] for step in steps],
                "code": self.code().sha256,
            }
        )

    def check(self, entry: Entry, rate: float | None) -> Layout:
        """Return the layout after cleaning. Raise an error if a step cannot work at this rate."""
        facts = self.source.facts
        about = self.source.origin(entry).recording
        return self.cleaning.plan(
            Layout(
                about,
                bool(facts.labels),
                rate=rate,
                mains=facts.mains,
                channels=facts.channels,
                inertial=facts.has_inertial(rate),
            )
        )
