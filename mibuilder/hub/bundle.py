"""A bundle: the files of a verified folder, as they are to appear in a repository."""

import io
import shutil
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from mibuilder.core.errors import BuildError, InputError
from mibuilder.core.files import sha256_of_file
from mibuilder.decoding.card import linked
from mibuilder.decoding.checkpoint import CONFIG, WEIGHTS, TrainedOn, verified_config, write_config
from mibuilder.hub import licence_gate
from mibuilder.hub.addresses import is_named_by_content, page_of, tag_of
from mibuilder.hub.merging.joined import Joined
from mibuilder.hub.signal_free.card import render_release_card
from mibuilder.hub.signal_free.writer import write_release
from mibuilder.report.cards.credits import licence_files
from mibuilder.report.cards.example import renamed
from mibuilder.store.record import (
    CARD,
    RECORD,
    RELEASE,
    BuildRecord,
    read_record,
    write_record,
)
from mibuilder.store.verify import verified_record, verified_release


@dataclass(frozen=True)
class Bundle:
    folder: Path
    record: str
    """The file that lists the others: `build.json`, `release.json` or a model's `config.json`."""
    name: str
    version: str
    paths: Mapping[str, Path]
    hashes: Mapping[str, str]
    """The SHA-256 of every file, whether it is in `paths` or in `merged`."""
    notes: Sequence[str] = ()
    trained_on: TrainedOn | None = None
    merged: Mapping[str, Joined] = field(default_factory=dict)

    @property
    def kind(self) -> str:
        return "model" if self.record == CONFIG else "dataset"

    def content(self, name: str) -> Path | io.BufferedIOBase:
        return self.merged[name].open() if name in self.merged else self.paths[name]

    def size(self, name: str) -> int:
        if name in self.merged:
            return self.merged[name].size
        try:
            return self.paths[name].stat().st_size
        except FileNotFoundError as error:
            raise changed(self.folder) from error

    def require_unchanged(self, names: Iterable[str]) -> None:
        for name in names:
            if name in self.merged:
                is_intact = self.merged[name].is_intact()
            else:
                path = self.paths[name]
                is_intact = path.is_file() and sha256_of_file(path) == self.hashes[name]
            if not is_intact:
                raise changed(self.folder)


def changed(folder: Path) -> BuildError:
    return BuildError(
        f"{folder} changed while it was being published, so nothing of it was released. "
        "Publish it again when no build is writing it."
    )


def bundle_of(folder: Path, repository: str | None, recipe_only: bool, scratch: Path) -> Bundle:
    """Verify a folder and check its licences. Files made for the Hub are written to `scratch`."""
    if not folder.is_dir():
        raise InputError(
            f"{folder} is not a folder. Name one that `mibuilder build` or `train` wrote."
        )
    if (folder / RECORD).exists():
        return (_without_signals if recipe_only else _dataset)(folder, repository, scratch)
    if (folder / RELEASE).exists():
        return _release(folder, folder, repository, scratch)
    if not (folder / CONFIG).exists():
        raise InputError(
            f"{folder} has neither {RECORD} nor {CONFIG}. Name a folder that `mibuilder build` or "
            "`train` wrote."
        )
    if recipe_only:
        raise InputError(f"{folder} is a checkpoint, which holds no signal. Omit --recipe-only.")
    return _checkpoint(folder, repository, scratch)


def _dataset(folder: Path, repository: str | None, scratch: Path) -> Bundle:
    record = verified_record(folder)
    licence_gate.require_open_signals(folder, record)
    paths = _held(folder, record.outputs, scratch)
    if repository:
        tag = tag_of(record.recipe["version"])
        card = renamed(paths[CARD].read_bytes().decode(), repository, tag)
        paths[CARD].write_bytes(card.encode())
    return with_card_hash(
        folder, record, RECORD, paths, scratch, [*licence_gate.carried_terms(record)]
    )


def _without_signals(folder: Path, repository: str | None, scratch: Path) -> Bundle:
    record = verified_record(folder)
    (written := scratch / "release").mkdir()
    try:
        write_release(folder, written, repository or f"clean-mi/{record.recipe['name']}")
    finally:
        # If the folder was rebuilt meanwhile, report that instead of any error that it caused.
        if read_record(folder).seal != record.seal:
            raise changed(folder)
    return _release(folder, written, None, scratch)


def _release(origin: Path, folder: Path, repository: str | None, scratch: Path) -> Bundle:
    release = verified_release(folder)
    paths = _held(folder, release.outputs, scratch)
    if repository:
        paths[CARD].write_bytes(render_release_card(release, repository).encode())
    return with_card_hash(
        origin, release, RELEASE, paths, scratch, [*licence_gate.shown_names(release)]
    )


def with_card_hash(
    origin: Path,
    record: BuildRecord,
    file: str,
    paths: Mapping[str, Path],
    scratch: Path,
    notes: Sequence[str],
) -> Bundle:
    """Put the hash of the Hub's card in the record, so that a download passes `verify`."""
    record.outputs |= _hashes(paths, [CARD])
    write_record(scratch, record, file, as_read=True)
    paths = {**paths, file: scratch / file}
    hashes = record.outputs | _hashes(paths, [file])
    name, version = record.recipe["name"], record.recipe["version"]
    return Bundle(origin, file, name, version, paths, hashes, notes)


def _checkpoint(folder: Path, repository: str | None, scratch: Path) -> Bundle:
    config = verified_config(folder)
    lineage: list[licence_gate.Credited] = [config, *config.ancestors]
    for one in lineage:
        licence_gate.require_open_weights(folder, one)
    hashes = {WEIGHTS: config.weights_sha256, CARD: config.card_sha256}
    paths, dataset = _held(folder, hashes, scratch), config.dataset
    if repository:
        home = dataset_beside(repository, dataset)
        page = page_of(home, "dataset", tag_of(dataset.version))
        has_signals = not licence_gate.barred_sources(config)
        card = linked(
            paths[CARD].read_bytes().decode(), config, repository, home, page, has_signals
        )
        paths[CARD].write_bytes(card.encode())
    write_config(scratch, config)
    licences = licence_files(config.all_sources)
    for name, content in licences.items():
        (scratch / name).write_bytes(content)
    paths |= {name: scratch / name for name in (CONFIG, *licences)}
    name = f"{config.model} on {dataset.name}"
    notes = list(dict.fromkeys(note for one in lineage for note in licence_gate.carried_terms(one)))
    return Bundle(
        folder, CONFIG, name, dataset.version, paths, _hashes(paths, paths), notes, dataset
    )


def dataset_beside(repository: str, dataset: TrainedOn) -> str:
    """Return the repository of a checkpoint's dataset, which is in the same organisation."""
    return f"{repository.partition('/')[0]}/{dataset.name}"


def _held(folder: Path, hashes: Mapping[str, str], scratch: Path) -> dict[str, Path]:
    """Copy the files that a rebuild could overwrite. Those named by their hash stay in place."""
    paths = {}
    for name, sha256 in hashes.items():
        if is_named_by_content(name, sha256):
            paths[name] = folder / name
            continue
        paths[name] = scratch / name
        paths[name].parent.mkdir(parents=True, exist_ok=True)
        if not (folder / name).is_file():
            raise changed(folder)
        if sha256_of_file(shutil.copyfile(folder / name, paths[name])) != sha256:
            raise changed(folder)
    return paths


def _hashes(paths: Mapping[str, Path], names: Iterable[str]) -> dict[str, str]:
    return {name: sha256_of_file(paths[name]) for name in names}
