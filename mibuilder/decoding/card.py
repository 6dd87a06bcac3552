"""A checkpoint's card, and its scores for the terminal."""

import json
import re
import shlex
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from mibuilder.core.formatting import counted
from mibuilder.core.vocabulary.licences import terms_of
from mibuilder.decoding.checkpoint import Config, Score
from mibuilder.decoding.fitting import HELD_OUT_RUNS
from mibuilder.dsp.statistics import wilson_bounds
from mibuilder.report.cards.credits import licence_metadata
from mibuilder.report.cards.markdown import bullets, code, table, text
from mibuilder.report.cards.shortcuts import shortcut_section
from mibuilder.report.description import shape_of
from mibuilder.report.rows import row_facts
from mibuilder.report.shortcuts import TITLE
from mibuilder.store.front_matter import read_front_matter
from mibuilder.store.record import BuildRecord

_TAIL = 0.025
_COMMAND = re.compile(r"^mibuilder predict .* run1\.edf", re.MULTILINE)
_EXAMPLE = re.compile(r'^import mibuilder\nX, y.*"(?P<split>\w+)"\)\nprint.*', re.MULTILINE)
_DATA = re.compile(r"^## Data\n\n(It learnt from \[.*\n\n)?", re.MULTILINE)


def score_table(scores: Sequence[Score]) -> list[list[str]]:
    rows = [["split", "subject", "trials", "accuracy", "95 % interval", "chance"]]
    for split in dict.fromkeys(score.split for score in scores):
        own = [score for score in scores if score.split == split]
        rows += [_row(split, score.subject, [score]) for score in own]
        rows += [_row(split, "all", own)] * (len(own) > 1)
    return rows


def _row(split: str, who: str, scores: Sequence[Score]) -> list[str]:
    trials = sum(score.trials for score in scores)
    accuracy = sum(score.correct for score in scores) / trials
    chance = sum(score.chance * score.trials for score in scores) / trials
    low, high = wilson_bounds(accuracy, trials, _TAIL)
    return [
        split,
        who,
        f"{trials:,}",
        f"{accuracy:.1%}",
        f"{max(low, 0):.1%} to {high:.1%}",
        f"{chance:.1%}",
    ]


class Places(NamedTuple):
    """Where the card's examples find the checkpoint and its dataset."""

    checkpoint: str
    dataset: str

    @classmethod
    def of(cls, checkpoint: Path, dataset: Path) -> "Places":
        """Use paths relative to the working directory, for folders that are inside it."""
        here = Path.cwd()
        near = (p.relative_to(here) if p.is_relative_to(here) else p for p in (checkpoint, dataset))
        return cls(*(path.as_posix() for path in near))


def render_card(
    config: Config, record: BuildRecord, about: str, remarks: Sequence[str], places: Places
) -> str:
    front = {
        "library_name": "mibuilder",
        **licence_metadata(config.all_sources),
        "tags": ["eeg", "mibuilder", config.model],
        "metrics": ["accuracy"],
        **_evaluation(config, config.dataset.name),
    }
    sections = [
        *_opening(config, record, about, places),
        *_results(config, remarks),
        *_shortcuts(record),
        *_origins(config),
    ]
    return f"---\n{yaml.safe_dump(front, sort_keys=False)}---\n\n" + "\n\n".join(sections) + "\n"


def linked(
    card: str, config: Config, repository: str, dataset: str, page: str, has_signals: bool
) -> str:
    """Return the card to upload to a repository, with a link to its dataset's revision.

    If the dataset's signals are not on the Hub, the example reads the folder that a replay builds.
    """
    tag, body = f"v{config.dataset.version}", card.partition("\n---\n")[2]
    front = read_front_matter(card) | {"datasets": [dataset]}
    if "model-index" in front:  # an older card must stay as it may have been published
        front |= _evaluation(config, dataset)
    link = f"## Data\n\nIt learnt from [{text(dataset)}]({page}) at revision `{tag}`.\n\n"
    places = Places(f"{repository}@{tag}", f"{dataset}@{tag}" if has_signals else dataset)
    body = placed(_DATA.sub(lambda _: link, body, count=1), places)
    return f"---\n{yaml.safe_dump(front, sort_keys=False)}---\n{body}"


def placed(card: str, places: Places) -> str:
    """Return the card with examples that find the checkpoint and its dataset in these places."""
    card = _COMMAND.sub(lambda _: _command(places), card, count=1)
    return _EXAMPLE.sub(lambda found: _example(found["split"], places), card, count=1)


def _evaluation(config: Config, dataset: str) -> dict[str, Any]:
    """Return the scores as the Hub's evaluation metadata. A biased score says so in its name."""
    results = []
    for split, accuracy in config.accuracy.items():
        name = "Accuracy on unseen subjects" if split == "test" else f"Accuracy, {split} (biased)"
        if any(s.subject in config.seen_before for s in config.scores if s.split == split):
            name = f"Accuracy, {split} (on subjects of an earlier checkpoint)"
        results.append(
            {
                "task": {"type": "eeg-classification", "name": "EEG classification"},
                "dataset": {
                    "type": dataset,
                    "name": config.dataset.name,
                    "config": "default",
                    "split": split if split in ("validation", "test") else "train",
                    "revision": f"v{config.dataset.version}",
                },
                "metrics": [{"type": "accuracy", "name": name, "value": round(accuracy, 4)}],
            }
        )
    title = f"{config.model} on {config.dataset.name}"
    return {"model-index": [{"name": title, "results": results}]} if results else {}


def _example(split: str, places: Places) -> str:
    checkpoint, dataset = (json.dumps(place, ensure_ascii=False) for place in places)
    use = "score(X, y)" if split == "test" else "predict_proba(X)"
    return (
        "import mibuilder\n"
        f'X, y, subjects = mibuilder.to_arrays({dataset}, "{split}")\n'
        f"print(mibuilder.load_model({checkpoint}).{use})"
    )


def _command(places: Places) -> str:
    return f"mibuilder predict {shlex.quote(places.checkpoint)} run1.edf"


def _opening(config: Config, record: BuildRecord, about: str, places: Places) -> Iterator[str]:
    dataset = config.dataset
    yield f"# {config.model} on {text(dataset.name)} {text(dataset.version)}"
    if any(source.simulated for source in config.all_sources):
        yield "**It was trained on simulated data.**"
    yield about
    yield (
        f"It classifies trials as {text(', '.join(config.classes))}, and learnt from "
        f"{counted(dataset.trials, 'trial')} of {counted(len(dataset.subjects), 'subject')} with "
        f"seed {config.seed}. It takes rows of {shape_of(record)}:"
    )
    yield bullets(f"**{fact.name}:** {text(fact.words)}" for fact in row_facts(record))
    yield code(_example("test" if "test" in config.accuracy else "train", places), "python")
    yield "To label new recordings, which are first cleaned in the same way as the training data:"
    yield code(f"{_command(places)} run2.edf --out predictions.csv", "sh")


def _results(config: Config, remarks: Sequence[str]) -> Iterator[str]:
    yield "## Held-out runs" if HELD_OUT_RUNS in config.accuracy else "## Held-out subjects"
    if config.scores:
        yield table(score_table(config.scores))
        yield (
            "Only `test` is unbiased: it was scored once, at the end. The other trials were used "
            "to choose the settings, and were scored before the model was trained on them. "
            "Chance is the share of a subject's most common class. The intervals reflect the "
            "number of trials, not the variation between subjects."
        )
    else:
        yield "None: the dataset has too few subjects."
    yield from map(text, remarks)
    if config.choices:
        rows = ([name, str(value)] for name, value in config.choices.items())
        yield table([["training", "value"], *rows])


def _shortcuts(record: BuildRecord) -> Iterator[str]:
    if record.shortcuts:
        yield from shortcut_section(record)
    else:
        yield f"## {TITLE}"
        yield "Its dataset was built without `audit_shortcuts`, so none was looked for."


def _origins(config: Config) -> Iterator[str]:
    yield "## Preprocessing"
    yield (
        "`predict` runs these steps on new recordings. Euclidean alignment, if it is among them, "
        "treats all files of one call as one session."
    )
    steps = {"cleaning": config.recipe["cleaning"]}
    yield code(yaml.safe_dump(steps, sort_keys=False, default_flow_style=None, width=100), "yaml")
    yield "## Data"
    yield (
        "The checkpoint contains no signals. Its weights derive from this data, so this card "
        "states the data's terms and grants no other licence. The dataset's SHA-256 is "
        f"`{config.dataset.sha256}`."
    )
    for earlier in config.ancestors:
        yield (
            "It was fine-tuned from a model that learnt from "
            f"{counted(earlier.dataset.trials, 'trial')} of {text(earlier.dataset.name)} "
            f"{text(earlier.dataset.version)}."
        )
    for source in config.all_sources:
        terms = terms_of(source.license)
        licence = f"[{terms.title}]({terms.url})" if terms.url else terms.title
        yield f"{text(source.title)}, under {licence}. " + text(f"{terms.sentence} {source.terms}")
        yield "\n".join(f"- {text(credit)}" for credit in source.citations or [source.summary])
