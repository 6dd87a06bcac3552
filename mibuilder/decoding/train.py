"""`mibuilder.train`."""

import inspect
import os
import shutil
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np

from mibuilder.core.errors import InputError, explaining_system_faults, suggest
from mibuilder.core.files import expanded, sha256_of_json
from mibuilder.core.formatting import columns, counted
from mibuilder.core.progress import Progress, counter
from mibuilder.core.scratch import require_writable
from mibuilder.core.settings import PathLike
from mibuilder.core.system import shell_word
from mibuilder.decoding import fine_tuning
from mibuilder.decoding.card import Places, render_card, score_table
from mibuilder.decoding.checkpoint import (
    Checkpoint,
    Config,
    TrainedOn,
    decoder_named,
    open_checkpoint,
    own_files,
    rows_sha256,
    write_checkpoint,
)
from mibuilder.decoding.fitting import HELD_OUT_RUNS, HELD_OUT_SUBJECTS, Outcome, fit_and_score
from mibuilder.decoding.staging import Staged, stage
from mibuilder.models.decoder import DECODERS, Decoder, Start, Task, Training
from mibuilder.models.networks.plan import Plan
from mibuilder.models.networks.planned import Planned
from mibuilder.pipeline.cache.environment import fingerprint, package_versions, version_of
from mibuilder.pipeline.cache.store import Cache
from mibuilder.recipe.stored import sources_in
from mibuilder.report.description import band_of
from mibuilder.store.corrections import warn_of_corrections
from mibuilder.store.folder import recover, replacing, require_replaceable
from mibuilder.store.record import BuildRecord
from mibuilder.store.verify import verified_record

BEST_MODEL = "ensemble"


@dataclass(frozen=True)
class Trained:
    """The result of `train`. Print it for each held-out subject's score.

    Attributes:
        path: The checkpoint folder that was written.
        accuracy: The accuracy from 0 to 1 on each held-out split, by the split's name. Only that of
            `test` is unbiased.
    """

    path: Path
    accuracy: dict[str, float]
    _text: str = field(repr=False)

    def __str__(self) -> str:
        return self._text


def train(
    dataset: PathLike,
    model: str | None = None,
    out: PathLike | None = None,
    *,
    start: PathLike | None = None,
    protocol: Literal["own", "paper"] = "own",
    epochs: int | None = None,
    seed: int = 0,
    cache: PathLike | None = None,
    progress: Progress | None = None,
) -> Trained:
    """Train a decoder on a dataset, score it on held-out subjects, and write a checkpoint.

    Args:
        dataset: A folder that `build` wrote.
        model: `ensemble` (the default), `tangent`, `csp-lda`, `eegnet`, `shallow`, `deep` or
            `csp-cnn`. All but `tangent` and `csp-lda` need the `models` extra. With `start`, the
            model is that of the checkpoint.
        out: The checkpoint folder to write; `<dataset>-<model>` by default. An existing checkpoint
            is replaced only once the new one is complete.
        start: A checkpoint to fine-tune (`--from` on the command line). It is a folder, or
            `ORG/NAME[@revision]` on the Hub.
        protocol: `own` uses mibuilder's training settings. `paper` trains `eegnet`, `shallow` and
            `deep` as their papers do.
        epochs: How many passes a network makes over the training data; by default the protocol
            decides.
        seed: The random seed for the initial weights and the order of batches.
        cache: The cache folder; by default the one that `build` uses. During training it stores an
            uncompressed copy of the trials, and the state needed to resume.
        progress: A function called as `progress(stage, done, total)` during training.

    Returns:
        The checkpoint's path and its held-out accuracy.

    Raises:
        InputError: An argument is wrong, or the dataset is damaged or does not suit the model.
        BuildError: A temporary error, such as a full disk.
    """
    _check_options(protocol, epochs, seed, start)
    folder, store = expanded(dataset), Cache.at(cache)
    with explaining_system_faults("checkpoint", "training"):
        earlier = None if start is None else open_checkpoint(os.fspath(start))
        decoder = _decoder(model, earlier)
        record = verified_record(folder)
        names = [settings["name"] for settings in sources_in(record.recipe)]
        warn_of_corrections(
            record.sources, names, f"{folder} lacks this correction. Build it again first."
        )
        task = _task(folder, record)
        if earlier:
            fine_tuning.require_compatible(earlier, record)
            decoder.check_start(task, earlier.config.task)
            fine_tuning.warn_of_corrected_sources(earlier)
        all_measured = [1.0] * len(task.channels)
        _planned(decoder, protocol, earlier, record, task, all_measured).check(task)
        target = _target(folder, out, decoder, earlier)
        require_writable(store.root, "Choose another folder with --cache")
        code = [fingerprint(), version_of("torch"), version_of("braindecode")]
        asked = [decoder.name, protocol, epochs, seed, earlier and earlier.config.seal]
        state = store.root / "training" / sha256_of_json([record.seal, asked, code])
        weights = Start(earlier.config.task, earlier.tensors) if earlier else None
        with store.scratch() as scratch:
            files = sum(map(len, record.configs["default"].values()))
            staged = stage(folder, record, scratch, counter(progress, "Reading", files))
            staged = staged.of_classes(record.labels, task.classes)
            decoder = _planned(decoder, protocol, earlier, record, task, staged.measured)
            training = Training(seed, epochs, state, progress, start=weights)
            is_own = bool(earlier or _plan_of(decoder))
            outcome = fit_and_score(decoder, task, staged, training, is_own)
        config = _config(record, decoder, task, staged, outcome, seed, earlier)
        remarks = list(_remarks(config, record, decoder, outcome, earlier))
        about = inspect.cleandoc(type(decoder).__doc__ or "")
        card = render_card(config, record, about, remarks, Places.of(target, folder))
        with replacing(target, own_files) as new:
            write_checkpoint(new, config, outcome.fitted.tensors, card)
        shutil.rmtree(state, ignore_errors=True)
    return _summary(target, config, remarks)


def _check_options(protocol: str, epochs: int | None, seed: int, start: PathLike | None) -> None:
    if protocol not in ("own", "paper"):
        raise InputError(f"--protocol is {protocol}. Use own or paper.")
    if protocol == "paper" and start is not None:
        raise InputError(
            "--protocol paper cannot be used to fine-tune a checkpoint. Leave out --protocol."
        )
    if epochs is not None and epochs < 1:
        raise InputError(f"--epochs is {epochs}. Use 1 or more.")
    if not 0 <= seed < 2**32:
        raise InputError(f"--seed is {seed}. Use a number from 0 to {2**32 - 1}.")


def _decoder(model: str | None, earlier: Checkpoint | None) -> Decoder:
    if earlier:
        if model not in (None, earlier.config.model):
            raise InputError(
                f"--model is {model}, but {earlier.place} holds {earlier.config.model}. "
                "Leave out --model."
            )
        return earlier.decoder
    name = BEST_MODEL if model is None else model
    if (kind := decoder_named(name, "Or use --model tangent, which needs no extra.")) is None:
        raise InputError(f"--model {name}: there is no such model. {suggest(name, DECODERS.all())}")
    return kind()


def _plan_of(decoder: Decoder) -> Plan | None:
    return decoder.plan if isinstance(decoder, Planned) else None


def _planned(
    decoder: Decoder,
    protocol: str,
    earlier: Checkpoint | None,
    record: BuildRecord,
    task: Task,
    measured: list[float],
) -> Decoder:
    """Return the decoder with its `Plan` for this dataset, if it uses the `own` protocol."""
    if earlier:
        plan = _plan_of(earlier.decoder)
        plan = plan and plan.continued(task, measured)
    elif protocol == "own" and isinstance(decoder, Planned) and decoder.takes_plan:
        plan = Plan.of(task, band_of(record), measured)
    else:
        plan = None
    return decoder.model_copy(update={"plan": plan}) if plan else decoder


def _task(folder: Path, record: BuildRecord) -> Task:
    if not record.labels:
        raise InputError(f"{folder} holds unlabelled windows. Train on a dataset of trials.")
    if "train" not in record.configs["default"]:
        raise InputError(f"{folder} has no train split. Build it with `--set splits=none`.")
    classes = tuple(label for label, n in record.counts.splits["train"].labels.items() if n > 1)
    if len(classes) < 2:
        has = f"only the class {classes[0]}" if classes else "no class with two trials"
        raise InputError(
            f"The train split of {folder} has {has}. Build it with two classes or more."
        )
    return Task(tuple(record.channels), record.samples, record.rate, classes)


def _target(
    folder: Path, out: PathLike | None, decoder: Decoder, earlier: Checkpoint | None
) -> Path:
    beside = folder.resolve() if folder.name in ("", "..") else folder
    target = beside.with_name(f"{beside.name}-{decoder.name}") if out is None else expanded(out)
    if target.resolve().is_relative_to(folder.resolve()):
        raise InputError(f"{target} is inside the dataset. Choose another folder with --out.")
    if earlier and target.resolve() == earlier.place.resolve():
        raise InputError(
            f"{target} is the checkpoint given to --from, and would be overwritten. Choose "
            "another folder with --out."
        )
    recover(target)
    require_replaceable(target, own_files)
    return target


def _config(
    record: BuildRecord,
    decoder: Decoder,
    task: Task,
    staged: Staged,
    outcome: Outcome,
    seed: int,
    earlier: Checkpoint | None,
) -> Config:
    networks = ("torch", "braindecode") if decoder.needs_torch else ()
    return Config(
        generator="mibuilder",
        model=decoder.name,
        settings=decoder.settings(),
        classes=list(task.classes),
        labels=record.labels,
        channels=record.channels,
        measured=staged.measured,
        rate=record.rate,
        samples=record.samples,
        band=band_of(record),
        unit=record.unit,
        recipe=record.recipe,
        steps=record.steps,
        dataset=TrainedOn(
            name=record.recipe["name"],
            version=record.recipe["version"],
            sha256=record.seal,
            rows_sha256=rows_sha256(record.parquet_hashes),
            trials=len(outcome.learnt),
            subjects=[staged.subjects[person] for person in np.unique(outcome.learnt.subjects)],
            sources=record.sources,
        ),
        ancestors=fine_tuning.ancestors_after(earlier.config) if earlier else [],
        seed=seed,
        choices=outcome.fitted.choices,
        scores=outcome.scores,
        packages=package_versions() | {name: version_of(name) or "" for name in networks},
    )


def _remarks(
    config: Config,
    record: BuildRecord,
    decoder: Decoder,
    outcome: Outcome,
    earlier: Checkpoint | None,
) -> Iterator[str]:
    if too_few := outcome.too_few:
        yield (
            f"There were too few {too_few} to hold out for tuning, so the default settings were "
            "used."
        )
    held = {label for s in record.counts.splits.values() for label, n in s.labels.items() if n}
    if left_out := sorted(held - set(config.classes)):
        yield (
            f"The model and its scores leave out {', '.join(left_out)}, since train has fewer "
            "than two such trials."
        )
    if (plan := _plan_of(decoder)) and plan.no_mirror:
        yield (
            "Trials were not mirrored between left and right to augment the data, since "
            f"{plan.no_mirror}."
        )
    if earlier:
        yield from fine_tuning.remarks_on(earlier.config, config)
    if seen := config.seen_before:
        yield (
            f"An earlier checkpoint learnt from {', '.join(seen)}. If these are the same people, "
            "their scores here are too high."
        )
    within_train = {HELD_OUT_SUBJECTS, HELD_OUT_RUNS} & {score.split for score in config.scores}
    if within_train and record.counts.excluded_by_labels:
        yield (
            f"The score of '{min(within_train)}' is too high: curation used the labels to remove "
            "hard trials from train."
        )


def _summary(path: Path, config: Config, remarks: list[str]) -> Trained:
    dataset = config.dataset
    lines = [
        f"{config.model} on {dataset.name} {dataset.version}: trained on "
        f"{counted(dataset.trials, 'trial')} of {counted(len(dataset.subjects), 'subject')}",
        "",
        *(
            columns(score_table(config.scores))
            if config.scores
            else ["No subject could be held out."]
        ),
        *([""] if remarks else []),
        *remarks,
        "",
        f"Use it with: mibuilder predict {shell_word(path)} FILE...",
    ]
    return Trained(path, config.accuracy, "\n".join(lines))
