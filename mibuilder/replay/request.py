"""Check a `--replay` request, and set up the replay."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from mibuilder.core.errors import InputError
from mibuilder.core.files import expanded
from mibuilder.core.settings import PathLike
from mibuilder.core.system import shell_word
from mibuilder.recipe.builtin import built_in
from mibuilder.recipe.model import Recipe
from mibuilder.recipe.splits import Splits
from mibuilder.recipe.stored import require_step_versions
from mibuilder.replay.curator import ReplayCurator
from mibuilder.replay.recipe_changes import changes_to_rows
from mibuilder.replay.redaction import without_rights
from mibuilder.replay.release import Release, is_repository, open_release
from mibuilder.replay.subject_records import provenance_of
from mibuilder.store.record import BuildRecord, copy_options


def replay_curator(
    recipe: PathLike,
    replay: PathLike,
    load: Callable[..., Recipe],
    folder_of: Callable[[Recipe], Path],
    on_hub: bool = False,
) -> ReplayCurator:
    name = os.fspath(replay)
    release = open_release(name, on_hub)
    record, notes = release.record, []
    is_its_own = expanded(recipe) == expanded(name)
    own = without_rights(record.recipe)
    loaded = load(own if is_its_own else recipe, curates=False)
    if _is_revised(recipe, loaded, release):
        version = loaded.header.version
        notes = [f"The built-in recipe is at version {version}, so the release's own is used."]
        loaded = load(own, curates=False)
    if folder_of(loaded).resolve() == release.folder.resolve():
        # A replay of the Hub's clean-mi/NAME writes the folder clean-mi/NAME. A second replay must
        # not mistake that folder for the release.
        if record.replay and is_repository(name):
            return replay_curator(recipe, replay, load, folder_of, on_hub=True)
        raise InputError(
            f"--replay {name} is the folder that this build would replace. Choose another with "
            "--out; for the repository of that name on the Hub, add @main."
        )
    if change := next(changes_to_rows(loaded, record.recipe), None):
        command = f"mibuilder build {shell_word(name)} --replay {shell_word(name)}"
        copies = copy_options(record)
        remedy = f"Change that key, or take the release's own recipe: {command}{copies}"
        raise InputError(
            f"--replay {name}: {change}, so the release's decisions do not apply to these rows. "
            + ("Do not change that key." if is_its_own else remedy)
        )
    require_step_versions(loaded, record.steps, f"The release {name}")
    # The recipe's own lists may name subjects whom a partial copy lacks.
    splits = replace(loaded.splits, item=Splits())
    to_plan = replace(_downloading_no_more(loaded, record), curation=[], splits=splits)
    return ReplayCurator(release, loaded, to_plan, notes)


def _is_revised(recipe: PathLike, loaded: Recipe, release: Release) -> bool:
    """Return whether the built-in recipe has been revised since the release was made.

    The release's card gives a command with that recipe's name, which must keep working.
    """
    theirs = release.record.recipe
    is_built_in = recipe == theirs["name"] and recipe in built_in() and not Path(recipe).is_file()
    return is_built_in and loaded.header.version != theirs["version"]


def _downloading_no_more(recipe: Recipe, record: BuildRecord) -> Recipe:
    """Limit the sources that must be downloaded to the release's subjects."""
    entries = provenance_of(record).entries
    hosted = {p.item.title for p in recipe.sources if not (p.item.path or p.item.subjects)}
    names = tuple(subject for source in entries if source in hosted for subject in entries[source])
    sources = [
        replace(placed, item=placed.item.model_copy(update={"subjects": names}))
        if names and placed.item.title in hosted
        else placed
        for placed in recipe.sources
    ]
    return replace(recipe, sources=sources)
