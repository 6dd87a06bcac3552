"""`build.json` and `release.json`: what a folder contains, and what it was made from.

A record's `seal` is a checksum of its other fields. The record is *sealed* if that still matches.
"""

import json
from pathlib import Path, PurePosixPath
from typing import Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, field_validator

from mibuilder.core.errors import InputError
from mibuilder.core.files import sha256_of_json
from mibuilder.core.shortcuts import SourceShortcuts

FORMAT = 2
RECORD = "build.json"
RELEASE = "release.json"
CARD = "README.md"
ALIGNMENT_FILE = "alignment.parquet"
_BLIND_TO_LABELS = ("drop", "audit_outliers", "audit_duplicates", "replay")
SPLITS = ("train", "validation", "test")
RECIPE = "recipe.yaml"
LOCKED = "locked.parquet"
TABLES = ("trials", "manifest")
_REMEDY = "Download it again."


class _Part(BaseModel):
    model_config = ConfigDict(defer_build=True)


class Tally(_Part):
    found: int = 0
    kept: int = 0
    excluded: int = 0
    dropped: int = 0

    def add(self, status: str) -> None:
        self.found += 1
        setattr(self, status, getattr(self, status) + 1)


class SplitTally(Tally):
    subjects: int = 0
    labels: dict[str, int] = {}
    """The number of kept rows of each class. `subjects` also counts only those with kept rows."""


class Outcome(_Part):
    """All decisions of one kind, and the first of them as an example."""

    level: str
    action: str
    step: str
    reason: str
    count: int = 0
    where: str
    detail: str
    channels: int = 0
    recordings: int = 0
    """For decisions on channels, the number of distinct channels and recordings that they name.

    Older records have 0 for both.
    """


class Loss(_Part):
    """The number of trials or windows that were dropped or excluded for one reason."""

    status: str
    step: str
    reason: str
    count: int


class Counts(Tally):
    splits: dict[str, SplitTally] = {}
    subjects: Tally
    recordings: Tally
    losses: list[Loss] = []
    decisions: list[Outcome] = []
    ignored_files: int = 0

    @property
    def excluded_by_labels(self) -> int:
        """The number of rows excluded by steps that may use labels, which includes all plug-ins."""
        excluded = (loss for loss in self.losses if loss.status == "excluded")
        return sum(loss.count for loss in excluded if loss.step not in _BLIND_TO_LABELS)


class SourceCredit(_Part):
    name: str
    title: str
    summary: str
    license: str
    terms: str = ""
    citations: list[str]
    homepage: str
    caveats: list[str]
    simulated: bool
    mended: list[str] = []
    verified: str = ""
    version: int | None = None
    """The version of mibuilder's reader for this source. Format 1 does not record it."""
    corrections: dict[int, str] = {}
    rates: list[float] = []
    """The sampling rates of its raw recordings, in Hz. Format 1 does not record them."""
    band: tuple[float, float | None] | None = None
    """The pass band of the filters that its publisher applied, in Hz."""
    mains: float | None = None


class Provenance(_Part):
    """What a replay needs to separate curation's decisions and scores from those of cleaning."""

    entries: dict[str, dict[str, list[list[str]]]]
    """The files that were read together, by source and subject."""
    planning_rows: int
    curation_rows: int
    """The manifest ends with `planning_rows` rows from planning, then this many from curation."""
    trial_scores: list[str]
    subject_scores: list[str]


class Replay(_Part):
    """How a replayed build compares with its release. This is `Summary.replay`.

    Attributes:
        release: The release's name and version.
        seal: The checksum of the release's record.
        is_whole: False if only some of the release's subjects were requested.
        inputs_match: Whether your input files are the same as the release's.
        outputs_match: Whether the Parquet files that were built are the same as the release's.
        matching_files: The number of input files that are the same as in the release.
        differing: The input files whose content differs from the release.
        missing: The release's input files that your copy lacks.
        extra: The input files that the release does not have.
        moved: The input files that have the release's content under a different name.
        differing_outputs: The built files that differ from the release.
        notes: Why the outputs differ, and which of your settings were not used.
    """

    release: str
    seal: str
    is_whole: bool
    inputs_match: bool
    outputs_match: bool
    matching_files: int
    differing: list[str]
    missing: list[str]
    extra: list[str]
    moved: list[str]
    differing_outputs: list[str]
    notes: list[str]


class BuildRecord(_Part):
    format: int = FORMAT
    generator: Literal["mibuilder"]
    key: str
    """Equal for two builds of the same recipe, files and code."""
    recipe: dict[str, Any]
    sources: list[SourceCredit]
    steps: dict[str, int]
    packages: dict[str, str]
    kind: Literal["trials", "windows"]
    channels: list[str]
    rate: float
    samples: int
    unit: str
    labels: list[str]
    columns: dict[str, str] = {}
    """The meaning of each column that the sources add."""
    counts: Counts
    subjects: dict[str, str]
    """Each subject's split."""
    configs: dict[str, dict[str, list[str]]]
    """The files of each config and split."""
    inputs: dict[str, dict[str, str]]
    shortcuts: list[SourceShortcuts] = []
    """The results of `audit_shortcuts` for each source; empty if it did not run."""
    provenance: Provenance | None = None
    replay: Replay | None = None
    merged: dict[str, dict[str, str]] = {}
    """For each file that publishing merged, the names and hashes of the shards that it contains."""
    outputs: dict[str, str]
    seal: str = ""
    """The SHA-256 of all fields above. It is stored here because no other file has this hash."""

    @field_validator("outputs")
    @classmethod
    def _stay_inside(cls, outputs: dict[str, str]) -> dict[str, str]:
        for name in outputs:
            if (
                name.startswith("/")
                or ".." in PurePosixPath(name).parts
                or set(name) & set("\\:\0")
            ):
                raise ValueError(f"{name} lies outside the folder")
        return outputs

    _sealed: bool = False

    @property
    def is_sealed(self) -> bool:
        """Whether the record matched its checksum, `seal`, when it was read."""
        return self._sealed

    @property
    def parquet_hashes(self) -> dict[str, str]:
        """The hashes of the Parquet files as built, even if publishing has since merged them."""
        built = as_built(self.outputs, self.merged)
        return {name: sha for name, sha in built.items() if name.endswith(".parquet")}

    def table(self, config: str) -> str:
        """Return the path of the single file of the `trials` or `manifest` config."""
        return self.configs[config]["train"][0]


def as_built(outputs: dict[str, str], merged: dict[str, dict[str, str]]) -> dict[str, str]:
    """Return a dataset's file hashes, with each merged file replaced by its original shards."""
    parts = (merged.get(name, {name: sha}) for name, sha in outputs.items())
    return {name: sha for own in parts for name, sha in own.items()}


Sealed = TypeVar("Sealed", bound=BuildRecord)


def write_record(
    folder: Path, record: BuildRecord, name: str = RECORD, as_read: bool = False
) -> None:
    """Write a record with a new checksum.

    With `as_read`, fields that the record lacked when it was read are not added, so a record from
    an earlier version keeps its keys.
    """
    left_out = {"seal"} if record.merged else {"seal", "merged"}
    content = record.model_dump(mode="json", exclude=left_out, exclude_unset=as_read)
    content["seal"] = sha256_of_json(content)
    text = json.dumps(content, indent=1, ensure_ascii=False)
    (folder / name).write_text(text + "\n", encoding="utf-8", newline="\n")


def read_record(folder: Path, require_seal: bool = True) -> BuildRecord:
    path = folder / RECORD
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Name one that `mibuilder build` wrote.")
    if is_release(folder):
        raise InputError(
            f"{folder} is a release without signals. Build the dataset from your own copy of the "
            f"recordings with --replay, as its {CARD} shows."
        )
    if not path.is_file():
        raise InputError(f"{folder} has no {RECORD}. Name a folder that `mibuilder build` wrote.")
    record = parse_record(path, BuildRecord, "Build into a new folder.")
    if require_seal and not record.is_sealed:
        raise InputError(f"{path} was changed after the build. Build the dataset again.")
    return record


def read_shortcuts(folder: Path) -> list[SourceShortcuts]:
    """Return the results of `audit_shortcuts` for a dataset or a release, if the audit ran."""
    return (read_release(folder) if is_release(folder) else read_record(folder)).shortcuts


def is_release(folder: Path) -> bool:
    """Return whether the folder is a signal-free release rather than a dataset."""
    return (folder / RELEASE).is_file() and not (folder / RECORD).exists()


def parse_record(path: Path, kind: type[Sealed], remedy: str) -> Sealed:
    try:
        content = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged: it is not JSON. {remedy}") from error
    version = content.get("format") if isinstance(content, dict) else None
    if isinstance(version, int) and version > FORMAT and content.get("generator") == "mibuilder":
        raise InputError(f"{path} has format {version}, which is newer. Upgrade mibuilder.")
    try:
        record = kind.model_validate(content)
    except ValidationError as error:
        key = ".".join(map(str, error.errors()[0]["loc"])) or "its content"
        raise InputError(
            f"{path} is damaged or not mibuilder's: {key} is wrong. {remedy}"
        ) from error
    record._sealed = content.pop("seal", "") == sha256_of_json(content)
    return record


class ReleaseRecord(BuildRecord):
    """The record of a signal-free release. `configs` and `outputs` list the release's own files."""

    built: dict[str, str]
    """The hashes of the dataset's Parquet files."""
    hashed_sources: list[str]
    """The sources under a data-use agreement. Their names are hashed and their labels left out."""


def copy_options(record: BuildRecord, folder: str = "YOUR_COPY") -> str:
    """Return the `build` options that point each source to the user's copy of its files.

    A pool needs one `--set` for each source, because `--data` would give all the same folder.
    """
    read = [place for place, source in enumerate(record.sources) if record.inputs[source.name]]
    if len(record.sources) == 1:
        return f" --data {folder}" * len(read)
    return "".join(f" --set sources.{place}.path={folder}_{place}" for place in read)


def read_release(folder: Path) -> ReleaseRecord:
    path = folder / RELEASE
    if not path.is_file():
        raise InputError(f"{folder} has no {RELEASE}, so it is not a signal-free release.")
    record = parse_record(path, ReleaseRecord, _REMEDY)
    if not record.is_sealed:
        raise InputError(f"{path} was changed after it was published. {_REMEDY}")
    return record
