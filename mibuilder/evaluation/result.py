"""The result of an evaluation, and its text for the terminal and the dataset card."""

import json
import textwrap
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Literal, Self

import numpy as np

from mibuilder.evaluation.folds import DRAWS
from mibuilder.report.cards import markdown

Against = Literal["without", "random"]
HEADINGS: dict[Against, str] = {
    "without": "Each step, compared with leaving it out",
    "random": "Each step that removes trials, compared with removing as many at random",
}


@dataclass(frozen=True)
class Interval:
    """A mean over subjects, with Student's 95 % interval."""

    mean: float
    low: float
    high: float
    subjects: dict[str, float]

    @classmethod
    def of(cls, subjects: Mapping[str, float]) -> Self:
        from scipy.special import stdtrit

        subjects = {name: round(subjects[name], 12) for name in sorted(subjects)}
        values = np.array(list(subjects.values()))
        error = values.std(ddof=1) / np.sqrt(len(values))
        mean, half = float(values.mean()), float(stdtrit(len(values) - 1, 0.975) * error)
        return cls(mean, mean - half, mean + half, subjects)

    @property
    def verdict(self) -> str:
        """`gain` or `loss` if the interval excludes zero, and otherwise `no gain`."""
        return "gain" if self.low > 0 else "loss" if self.high < 0 else "no gain"

    def in_points(self) -> str:
        return f"{100 * self.mean:+.1f} ({100 * self.low:+.1f} to {100 * self.high:+.1f})"


@dataclass(frozen=True)
class Comparison:
    step: str
    against: Against
    accuracy: float
    """The accuracy with the step."""
    control: float
    """The accuracy without the step, or with as many trials removed at random."""
    difference: Interval
    verdict: str
    trials_cut: float | None = None
    """How many training trials the step removed, averaged over the folds."""

    @classmethod
    def of(
        cls,
        step: str,
        against: Against,
        arm: Mapping[str, float],
        control: Mapping[str, float],
        trials_cut: float | None = None,
    ) -> Self:
        paired = Interval.of({person: arm[person] - control[person] for person in arm})
        means = Interval.of(arm).mean, Interval.of(control).mean
        return cls(step, against, *means, paired, paired.verdict, trials_cut)

    @property
    def title(self) -> str:
        if self.trials_cut is None:
            return self.step
        return f"{self.step} ({self.trials_cut:,.1f} trials)"


@dataclass(frozen=True)
class Evaluation:
    """The result of `evaluate`. Print it for a readable table. Accuracies are from 0 to 1."""

    name: str
    """The recipe's name."""
    key: str
    """A hash of the recipe, files and code; a build from the same ones has the same key."""
    simulated: bool
    """Whether any of the data is simulated."""
    classes: list[str]
    """The classes that were decoded."""
    folds: list[list[str]]
    """The subjects that each fold holds out."""
    unseen: list[str]
    """The subjects of `validation` and `test`, which were not used."""
    trials_scored: int
    """How many trials were scored: those that are kept both with and without each step."""
    trials_stored: int
    """How many trials the recipe's cleaning stores for the training subjects."""
    accuracy: Interval
    """The whole recipe's accuracy: `mean`, its 95 % interval `low` to `high`, and `subjects`."""
    comparisons: list[Comparison]
    """One entry for each comparison, with `step`, `against`, `difference` and `verdict`."""
    not_compared: dict[str, str]
    """The steps that cannot be left out, each with the reason."""

    def to_json(self) -> str:
        """Return the result as JSON text."""
        return json.dumps(asdict(self), indent=1, ensure_ascii=False) + "\n"

    @property
    def headline(self) -> str:
        """The accuracy and its interval, as one sentence."""
        score, data = self.accuracy, " (simulated)" if self.simulated else ""
        return (
            f"{self.name}{data}: {100 * score.mean:.1f} % accuracy on {len(score.subjects)} "
            f"held-out subjects (95 % interval {100 * max(0, score.low):.1f} to "
            f"{100 * min(1, score.high):.1f}; {len(self.classes)} classes)"
        )

    def __str__(self) -> str:
        parts = [f"{self.headline}.", textwrap.fill(self._method(), 100)]
        for heading, rows in self._tables().items():
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
            lines = [
                "  ".join(f"{c:{a}{w}}" for c, a, w in zip(row, "<>>><", widths, strict=True))
                for row in rows
            ]
            parts.append("\n  ".join([f"{heading}:", *map(str.rstrip, lines)]))
        return "\n\n".join([*parts, "\n".join(textwrap.fill(n, 100) for n in self._notes())])

    def card_section(self, figure: str | None) -> str:
        """Return the result as Markdown for a dataset card, with the image `figure` if given."""
        parts = ["## What each step is worth", markdown.text(f"{self.headline}. {self._method()}")]
        for heading, rows in self._tables().items():
            parts += [f"{heading}:", markdown.table(rows)]
        parts += map(markdown.text, self._notes())
        return "\n\n".join([*parts, f"![The differences]({figure})"] if figure else parts)

    def _method(self) -> str:
        unseen = (
            f"`validation` and `test` ({len(self.unseen)} more) stay unseen"
            if self.unseen
            else "the recipe holds out no others"
        )
        return (
            f"A tangent-space classifier was cross-validated in {len(self.folds)} folds by person "
            f"over the training subjects only; {unseen}. Curation is redone in each fold, and "
            f"every comparison is scored on the same {self.trials_scored:,} of "
            f"{self.trials_stored:,} stored trials."
        ).replace("`", "")

    def _tables(self) -> dict[str, list[list[str]]]:
        tables: dict[str, list[list[str]]] = {}
        for one in self.comparisons:
            header = ["step", "with", one.against, "difference in points (95 %)", "verdict"]
            shares = [f"{100 * share:.1f} %" for share in (one.accuracy, one.control)]
            row = [one.title, *shares, one.difference.in_points(), one.verdict]
            tables.setdefault(HEADINGS[one.against], [header]).append(row)
        return tables

    def _notes(self) -> list[str]:
        notes = [
            f"The step '{step}' cannot be left out. {why}"
            for step, why in self.not_compared.items()
        ]
        if any(one.against == "random" for one in self.comparisons):
            notes.append(
                "The number of trials removed is the mean over the folds. The random result is "
                f"the mean of {DRAWS} draws."
            )
        else:
            notes.append(
                "No step removed any trials, so there is no comparison with removing them at "
                "random."
            )
        return [*notes, '"No gain" means that the interval includes zero.']
