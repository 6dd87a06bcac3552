"""`mibuilder.predict`."""

import csv
import io
import os
import tempfile
from collections.abc import Mapping, Sequence
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

from mibuilder.core.decisions import DecisionLog
from mibuilder.core.errors import InputError, explaining_system_faults
from mibuilder.core.files import expanded
from mibuilder.core.records import Row, Shape
from mibuilder.core.scratch import require_writable
from mibuilder.core.settings import PathLike
from mibuilder.core.system import patiently
from mibuilder.decoding.checkpoint import CONFIG, Checkpoint, open_checkpoint
from mibuilder.decoding.new_recordings import CUE, Given, NewRecordings
from mibuilder.pipeline.executors.local import single_threaded
from mibuilder.pipeline.worker.stream import clean
from mibuilder.pipeline.worker.unit import Unit
from mibuilder.recipe.loading import stored_recipe
from mibuilder.recipe.stored import require_step_versions
from mibuilder.store.corrections import warn_of_corrections

_HEADER = b"recording,onset,"
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")

_AS_TRAINED = (
    " A checkpoint's recipe cannot change, so mark the cues as in the training files: with the "
    "same event codes, in the file or in a table beside it."
)


class Prediction(NamedTuple):
    """The result for one cue. A trial that cleaning dropped has a `reason` instead of a label."""

    recording: str
    """The file as it was given, or a name for an MNE `Raw`."""
    onset: float
    """The cue's time, in seconds from the start of its run."""
    label: str | None
    """The predicted class; None for a dropped trial."""
    probability: float | None
    """The probability of `label`."""
    reason: str | None
    """Why cleaning dropped the trial, if it did."""
    run: str | None
    """The run, if the file contains several. Each run counts onsets from its own start."""
    probabilities: Mapping[str, float | None]
    """The probability of every class, by name. All are None for a dropped trial."""


def predict(checkpoint: PathLike, recordings: Any, out: PathLike | None = None) -> list[Prediction]:
    """Predict the class of every cue in raw recordings.

    The recordings are first read and cleaned in the same way as the model's training data.

    Args:
        checkpoint: A folder that `train` wrote, or `ORG/NAME[@revision]` on the Hub.
        recordings: A file or an MNE `Raw`, or a list of them, all from one subject. For Euclidean
            alignment they count as one session, unless a file itself contains several. Their events
            only mark when trials begin; the model does not see the events' classes.
        out: A CSV file in which to save the predictions too.

    Returns:
        One `Prediction` for each cue.

    Raises:
        InputError: The checkpoint cannot be loaded, or a recording cannot be read or does not suit
            the model.
    """
    given = _given(recordings)
    target = None if out is None else expanded(out)
    with explaining_system_faults("file", "call"):
        if target:
            _check_target(target, given)
        predictions = _predictions(open_checkpoint(os.fspath(checkpoint)), given)
        if target:
            target.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=target.parent, prefix=".writing-") as folder:
                (new := Path(folder, "new")).write_text(as_csv(predictions), "utf-8", newline="")
                patiently(new.replace, target)
    return predictions


def as_csv(predictions: Sequence[Prediction]) -> str:
    classes = list(predictions[0].probabilities) if predictions else []
    header = [*Prediction._fields[:-1], *(f"probability_{name}" for name in classes)]
    rows: list[Sequence[object]] = [
        [*p[:-1], *(p.probabilities.get(name) for name in classes)] for p in predictions
    ]
    text = io.StringIO()
    csv.writer(text).writerows([_as_text(cell) for cell in row] for row in [header, *rows])
    return text.getvalue()


def _as_text(cell: object) -> object:
    """Escape text that a spreadsheet would otherwise run as a formula."""
    is_formula = isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS)
    return f"'{cell}" if is_formula else cell


def _given(recordings: Any) -> list[Given]:
    single = isinstance(recordings, str | os.PathLike) or hasattr(recordings, "annotations")
    given: list[Given] = []
    for number, item in enumerate([recordings] if single else recordings, start=1):
        if isinstance(item, str | os.PathLike):
            path = expanded(item)
            if not path.exists():
                raise InputError(f"{path} does not exist. Name a recording.")
            if path.is_dir() and not path.suffix:  # some formats are folders, such as .mff
                raise InputError(f"{path} is a folder. Name the recordings in it.")
            given.append(Given(os.fspath(item), path))
        elif hasattr(item, "first_time"):
            file = next(iter(item.filenames), None)
            name = Path(file).name if file else f"raw-{number}"
            is_taken = any(name == other.name for other in given)
            given.append(Given(f"{name}#{number}" if is_taken else name, item))
        else:
            raise InputError(
                f"Recording {number} is a {type(item).__name__}. Give a path or an MNE Raw."
            )
    if not given:
        raise InputError("There is no recording to label. Name one or more.")
    _refuse_repeats(given)
    return given


def _refuse_repeats(given: Sequence[Given]) -> None:
    for (first, a), (second, b) in combinations(given, 2):
        if a is b or (isinstance(a, Path) and isinstance(b, Path) and a.samefile(b)):
            raise InputError(
                f"{first} and {second} are the same recording, which would count twice in "
                "Euclidean alignment. Give it once."
            )


def _check_target(target: Path, given: Sequence[Given]) -> None:
    is_input = any(
        isinstance(g.content, Path) and target.exists() and g.content.samefile(target)
        for g in given
    )
    if target.is_dir() or is_input:
        raise InputError(f"--out {target} is a folder or one of the recordings. Name a CSV file.")
    if target.exists() and target.suffix.lower() != ".csv" and not _is_table(target):
        raise InputError(
            f"--out {target} exists, and is not a table of predictions. Name a CSV file."
        )
    require_writable(target.absolute().parent, "Choose another place with --out")


def _is_table(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return _HEADER.startswith(file.read(len(_HEADER)))


def _predictions(checkpoint: Checkpoint, given: Sequence[Given]) -> list[Prediction]:
    config, log = checkpoint.config, DecisionLog()
    unit = _unit(checkpoint, given)
    trained = Shape(tuple(config.channels), config.rate, config.samples, "")
    answers: dict[str, tuple[str, dict[str, float]]] = {}
    unit.cleaning.load()
    with tempfile.TemporaryDirectory() as scratch, single_threaded(unit.source.engine):
        for trials in clean(unit, log, Path(scratch)):
            if trials.shape[:3] != trained[:3]:
                raise InputError(
                    f"{trials.origin.recording} is sampled at {trials.rate:g} Hz, but the model "
                    f"takes {config.rate:g} Hz and its recipe does not resample. Resample it first."
                )
            probabilities = checkpoint.classifier(trials.signal)
            decided = checkpoint.decoder.decide(probabilities)
            for row, best, values in zip(trials.rows, decided, probabilities.tolist(), strict=True):
                answers[row.id] = (
                    config.classes[best],
                    dict(zip(config.classes, values, strict=True)),
                )
    for fault in log.decisions:
        if (fault.level, fault.action, fault.step) == ("recording", "dropped", "read"):
            remedy = _AS_TRAINED * (fault.reason == "no_cues")
            raise InputError(
                f"{fault.origin.recording} cannot be labelled ({fault.reason}): "
                f"{fault.detail.rstrip('.')}." + remedy
            )
    return [_prediction(row, answers.get(row.id), config.classes, log) for row in log.found]


def _unit(checkpoint: Checkpoint, given: Sequence[Given]) -> Unit:
    config = checkpoint.config
    recipe = stored_recipe(config.recipe, str(checkpoint.place / CONFIG))
    steps = [placed.item for placed in recipe.cleaning.steps]
    sources = [placed.item for placed in recipe.sources]
    require_step_versions(recipe, config.steps, str(checkpoint.place))
    remedy = (
        f"{checkpoint.place} was trained on data without this correction, but these recordings "
        "are read with it, so the predictions may be wrong. Build its dataset again, and train "
        "again."
    )
    warn_of_corrections(config.sources, [source.name for source in sources], remedy)
    source = NewRecordings.of(given, sources, config, steps)
    return Unit(source, tuple(source.listing([CUE]).entries), {}, recipe.cleaning, (CUE,))


def _prediction(
    row: Row, answer: tuple[str, dict[str, float]] | None, classes: list[str], log: DecisionLog
) -> Prediction:
    place, run = (
        (row.origin.recording, row.onset),
        " ".join(row.origin.run.split(" ")[1:-1]) or None,
    )
    if answer is None:
        return Prediction(
            *place, None, None, log.dropped[row.id].reason, run, dict.fromkeys(classes)
        )
    label, probabilities = answer
    return Prediction(*place, label, probabilities[label], None, run, probabilities)
