"""A validated recipe, and the check that its steps fit together."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pydantic import Field, field_validator

from mibuilder.core.settings import Engine, Layout, Named, Options
from mibuilder.core.vocabulary.labels import in_order
from mibuilder.core.vocabulary.subjects import Names, plain_dashes
from mibuilder.curation.base import CurationStep
from mibuilder.recipe.splits import Splits
from mibuilder.recipe.validation import Placed
from mibuilder.sources.base import Source
from mibuilder.steps.base import SCOPES, Scope, Step


class Header(Options):
    """The top-level keys of a recipe, apart from its sources, steps and splits."""

    name: str = Field(description="The dataset's name, used for its folder and on the Hub.")
    version: str = Field("0.1.0", description="The dataset's version, such as `1.0.0`.")
    description: str = Field("", description="A sentence for the dataset card.")
    labels: Names | None = Field(
        None, min_length=1, description="The classes to build; all of the source's by default."
    )
    engine: Engine = Field(
        "fast",
        description="`fast` runs mibuilder's own numerical code. `reference` runs MNE and "
        "other libraries instead, as a cross-check.",
    )

    @field_validator("name")
    @classmethod
    def _is_a_repository_name(cls, name: str) -> str:
        name = plain_dashes(name)
        if not re.fullmatch(r"[A-Za-z0-9]([A-Za-z0-9_.-]{0,94}[A-Za-z0-9])?", name):
            raise ValueError(
                "it must be valid as a folder and repository name. Use letters, digits, - and _"
            )
        return name

    @field_validator("version")
    @classmethod
    def _is_a_version(cls, version: str) -> str:
        version = plain_dashes(version)
        if not re.fullmatch(r"[0-9]+(\.[0-9]+){0,2}([-+][A-Za-z0-9.]+)?", version):
            raise ValueError("it must be numbers with dots, such as 1.0.0")
        return version


@dataclass(frozen=True)
class Cleaning:
    steps: Sequence[Placed[Step]]

    def plan(self, layout: Layout) -> Layout:
        """Return the layout after all steps, or raise InputError at the first that cannot work."""
        for placed in self.steps:
            with placed.blaming() as step:
                layout = step.plan(layout)
        return layout

    def load(self) -> None:
        for placed in self.steps:
            placed.item.load()

    @property
    def scope(self) -> Scope:
        return max((placed.item.scope for placed in self.steps), key=SCOPES.index)


@dataclass(frozen=True)
class Recipe:
    header: Header
    sources: Sequence[Placed[Source]]
    cleaning: Cleaning
    curation: Sequence[Placed[CurationStep]]
    splits: Placed[Splits]

    def labels_of(self, source: Source) -> tuple[str, ...]:
        """Return the source's classes that this recipe builds."""
        chosen = self.header.labels
        return tuple(label for label in source.facts.labels if not chosen or label in chosen)

    @property
    def classes(self) -> tuple[str, ...]:
        return in_order(label for source in self.sources for label in self.labels_of(source.item))

    @property
    def columns(self) -> dict[str, str]:
        """The meaning of each column that the sources add."""
        return dict(item for p in self.sources for item in p.item.facts.columns.items())

    def layout_of(self, source: Source) -> Layout:
        """Return the layout of a source's rows after cleaning, as far as its facts determine it."""
        facts = source.facts
        return self.cleaning.plan(
            Layout(
                about=source.title,
                labelled=bool(facts.labels),
                rate=facts.rate,
                mains=facts.mains,
                channels=facts.channels,
                inertial=facts.has_inertial(facts.rate),
            )
        )

    def resolved(self) -> dict[str, Any]:
        """Return the recipe with every default written out, and without local paths or mirrors."""
        sources = [{"name": p.item.name} | p.item.shareable_settings() for p in self.sources]
        header = self.header.model_dump(mode="json")
        return {
            **header,
            "labels": list(self.classes) if self.header.labels else None,
            **({"source": sources[0]} if len(sources) == 1 else {"sources": sources}),
            "cleaning": [resolved_step(p.item) for p in self.cleaning.steps],
            "curation": [resolved_step(p.item) for p in self.curation],
            "splits": self.splits.item.model_dump(mode="json"),
        }


def resolved_step(step: Named) -> dict[str, Any]:
    version = {"version": step.version} if len(step.versions()) > 1 else {}
    return {step.name: version | step.settings()}
