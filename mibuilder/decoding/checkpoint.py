"""A checkpoint folder: a Hub model repository of JSON and safetensors files, with no code."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError
from safetensors import SafetensorError
from safetensors.numpy import load, save

from mibuilder.core.errors import InputError, SettingError, require_extra
from mibuilder.core.files import expanded, sha256_of_file, sha256_of_json
from mibuilder.models.decoder import DECODERS, Classifier, Decoder, Task, Tensors
from mibuilder.store.hub_files import hub_file
from mibuilder.store.record import CARD, SourceCredit

FORMAT = 2
CONFIG = "config.json"
WEIGHTS = "model.safetensors"
_SINCE_2 = ("labels", "band", "unit", "ancestors")
_CREDIT = {"name", "title", "summary", "license", "terms", "citations", "simulated"}
_REMEDY = "Train or download it again."


class _Part(BaseModel):
    model_config = ConfigDict(defer_build=True, protected_namespaces=())


class Score(_Part):
    """One held-out subject's result."""

    subject: str
    split: str
    trials: int
    correct: int
    chance: float
    """The accuracy of always predicting this subject's most common class."""


class TrainedOn(_Part):
    name: str
    version: str
    sha256: str
    """The checksum of its `build.json`, which includes the hash of every file."""
    rows_sha256: str
    """A hash of its kept rows only. Unlike `sha256`, publishing the dataset does not change it."""
    trials: int
    subjects: list[str]
    sources: list[SourceCredit]


class Ancestor(_Part):
    """A checkpoint from which this one was fine-tuned."""

    model: str
    weights_sha256: str
    dataset: TrainedOn
    recipe: dict[str, Any]

    @property
    def sources(self) -> list[SourceCredit]:
        return self.dataset.sources


class Config(_Part):
    format: int = FORMAT
    generator: Literal["mibuilder"]
    model: str
    settings: dict[str, Any]
    classes: list[str]
    channels: list[str]
    measured: list[float]
    rate: float
    samples: int
    recipe: dict[str, Any]
    steps: dict[str, int]
    dataset: TrainedOn
    seed: int
    choices: dict[str, Any]
    scores: list[Score]
    packages: dict[str, str]
    labels: list[str] | None = None
    """All the dataset's classes, in label order. Format 1 lacks this and the next three fields."""
    band: tuple[float, float] | None = None
    unit: str | None = None
    ancestors: list[Ancestor] = []
    weights_sha256: str = ""
    card_sha256: str = ""
    seal: str = ""

    @property
    def sources(self) -> list[SourceCredit]:
        return self.dataset.sources

    @property
    def all_sources(self) -> list[SourceCredit]:
        """The sources of this checkpoint and of its ancestors, without repeats."""
        every = [*self.sources, *(source for one in self.ancestors for source in one.sources)]
        return list({source.model_dump_json(include=_CREDIT): source for source in every}.values())

    @property
    def accuracy(self) -> dict[str, float]:
        return {
            split: sum(s.correct for s in own) / sum(s.trials for s in own)
            for split in dict.fromkeys(score.split for score in self.scores)
            if (own := [score for score in self.scores if score.split == split])
        }

    @property
    def seen_before(self) -> list[str]:
        """The scored subjects whose names are also among an ancestor's training subjects."""
        known = {subject for one in self.ancestors for subject in one.dataset.subjects}
        return sorted(known & {score.subject for score in self.scores})

    @property
    def task(self) -> Task:
        return Task(tuple(self.channels), self.samples, self.rate, tuple(self.classes))


@dataclass(frozen=True)
class Checkpoint:
    place: Path
    config: Config
    decoder: Decoder
    classifier: Classifier
    tensors: Tensors

    @classmethod
    def of(cls, place: Path, config: Config, decoder: Decoder, tensors: Tensors) -> "Checkpoint":
        return cls(place, config, decoder, decoder.classifier(config.task, tensors), tensors)

    def __reduce__(self) -> tuple[Any, ...]:
        return Checkpoint.of, (self.place, self.config, self.decoder, self.tensors)


def own_files(folder: Path) -> set[str]:
    """Return the file names of a mibuilder checkpoint; none if the folder is anything else."""
    try:
        content = json.loads((folder / CONFIG).read_bytes())
    except (FileNotFoundError, ValueError):
        return set()
    ours = isinstance(content, dict) and content.get("generator") == "mibuilder"
    return {CONFIG, WEIGHTS, CARD} if ours else set()


def write_checkpoint(folder: Path, config: Config, tensors: Tensors, card: str) -> None:
    (folder / WEIGHTS).write_bytes(save({k: np.array(v, order="C") for k, v in tensors.items()}))
    (folder / CARD).write_text(card, encoding="utf-8", newline="\n")
    write_config(folder, config)


def write_config(folder: Path, config: Config) -> None:
    """Write the config with the hashes of the folder's weights and card, and its own checksum."""
    content = config.model_dump(mode="json", exclude={"seal", *(_SINCE_2 * (config.format < 2))})
    content["weights_sha256"] = sha256_of_file(folder / WEIGHTS)
    content["card_sha256"] = sha256_of_file(folder / CARD)
    content["seal"] = sha256_of_json(content)
    text = json.dumps(content, indent=1, ensure_ascii=False)
    (folder / CONFIG).write_text(text + "\n", encoding="utf-8", newline="\n")


def rows_sha256(hashes: Mapping[str, str]) -> str:
    """Return one hash for the kept rows of every split, given the hashes of a dataset's files."""
    return sha256_of_json({name: sha for name, sha in hashes.items() if name.startswith("data/")})


def verified_config(folder: Path) -> Config:
    """Check that the folder is unchanged since training and return its config; load no model."""
    config = read_config(folder)
    _require_intact(folder / WEIGHTS, config.weights_sha256)
    _require_intact(folder / CARD, config.card_sha256)
    return config


def _require_intact(path: Path, sha256: str) -> None:
    if not path.is_file() or sha256_of_file(path) != sha256:
        raise InputError(f"{path} is missing or does not match its SHA-256. {_REMEDY}")


def decoder_named(name: str, alternative: str = "") -> type[Decoder] | None:
    kind = DECODERS.get(name)
    if kind and kind.needs_torch:
        model = f"The model {name}"
        require_extra("models", "torch", "braindecode", needed_by=model, alternative=alternative)
    return kind


def open_checkpoint(name: str) -> Checkpoint:
    """Open a folder, or else a Hub repository `org/name`, which may end in `@revision`."""
    folder = expanded(name)
    if not folder.is_dir():
        folder = _from_hub(name)
    config = read_config(folder)
    weights = folder / WEIGHTS
    _require_intact(weights, config.weights_sha256)
    kind = decoder_named(config.model)
    if kind is None:
        raise InputError(f"{folder} holds the unknown model '{config.model}'. Upgrade mibuilder.")
    try:
        decoder = kind.model_validate(config.settings)
        checkpoint = Checkpoint.of(folder, config, decoder, load(weights.read_bytes()))
        trial = np.ones((1, len(config.channels), config.samples), dtype=np.float32).cumsum(axis=-1)
        if checkpoint.classifier(trial).shape != (1, len(config.classes)):
            raise ValueError("it gives another number of classes")
    except (SafetensorError, SettingError, KeyError, ValueError) as error:
        why = str(error).splitlines()[0]
        raise InputError(
            f"{weights} does not match the model described in {CONFIG} ({why}). {_REMEDY}"
        ) from error
    return checkpoint


def read_config(folder: Path) -> Config:
    path = folder / CONFIG
    if not path.is_file():
        raise InputError(f"{folder} has no {CONFIG}. Name a folder that `mibuilder train` wrote.")
    try:
        content = json.loads(path.read_bytes())
        if isinstance(content, dict) and content.get("generator") == "mibuilder":
            version = content.get("format")
            if isinstance(version, int) and version > FORMAT:
                raise InputError(
                    f"{path} has format {version}, which is newer than this mibuilder can read. "
                    "Upgrade mibuilder."
                )
        config = Config.model_validate(content)
    except (ValidationError, ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged or not mibuilder's. {_REMEDY}") from error
    if content.pop("seal", "") != sha256_of_json(content):
        raise InputError(f"{path} was changed after training. {_REMEDY}")
    return config


def _from_hub(name: str) -> Path:
    repository = re.fullmatch(r"(\w[\w.-]*/\w[\w.-]*)(?:@([\w.+-]+))?", name)
    if repository is None or Path(name).exists():
        raise InputError(
            f"{name} is not a folder. Name a checkpoint's folder, or ORG/NAME on the Hub."
        )
    config = hub_file(repository[1], CONFIG, repository[2])
    # A snapshot's folder is named for its commit, so both files come from the same one.
    return hub_file(repository[1], WEIGHTS, config.parent.name).parent
