"""The card of a signal-free release."""

import json
import shlex
from collections.abc import Iterator

from mibuilder.core.formatting import counted
from mibuilder.core.vocabulary.licences import terms_of
from mibuilder.recipe.builtin import built_in
from mibuilder.recipe.loading import load_recipe
from mibuilder.replay.recipe_changes import changes_to_rows, changes_to_steps
from mibuilder.report.cards.credits import credit_sections, licence_metadata, licence_title
from mibuilder.report.cards.dataset import bibtex_section, loss_table, rows_table, title_of
from mibuilder.report.cards.markdown import bullets, code, document, link, table, text
from mibuilder.report.cards.shortcuts import shortcut_section
from mibuilder.report.description import shape_of, split_table
from mibuilder.store.front_matter import card_configs
from mibuilder.store.record import (
    LOCKED,
    RECIPE,
    RELEASE,
    ReleaseRecord,
    SourceCredit,
    copy_options,
)


def render_release_card(release: ReleaseRecord, repository: str) -> str:
    simulated = ["synthetic"] * any(source.simulated for source in release.sources)
    front = {
        "pretty_name": f"{release.recipe['name']} (no signals)",
        **licence_metadata(release.sources),
        "tags": ["eeg", "mibuilder", "signal-free", *simulated],
        "configs": card_configs(release),
    }
    sections = [
        *title_of(release),
        *_opening(release),
        *_building(release, repository),
        *_counts(release),
        *shortcut_section(release),
        *_decisions(release, repository),
        *credit_sections(release.sources, release.recipe),
        *bibtex_section(release),
    ]
    return document(front, sections)


def _opening(release: ReleaseRecord) -> Iterator[str]:
    counts = release.counts
    yield (
        "**This release holds no signals.** With your own copy of the recordings, its recipe, "
        f"hashes and decisions let you build {counted(counts.kept, release.kind)} of EEG from "
        f"{counted(counts.subjects.kept, 'subject')}, each {shape_of(release)}."
    )
    yield from rows_table(release)
    yield bullets(map(_why, release.sources))


def _why(source: SourceCredit) -> str:
    allows = "allows" if terms_of(source.license).may_publish else "does not allow"
    return (
        f"**{link(source.title, source.homepage)}** ({text(source.name)}) is under "
        f"{licence_title(source)}, which {allows} sharing cleaned signals."
    )


def replay_command(release: ReleaseRecord, repository: str) -> str:
    name = shlex.quote(f"{repository}@v{release.recipe['version']}")
    recipe = release.recipe["name"] if _is_built_in(release) else name
    return f"mibuilder build {recipe} --replay {name}{copy_options(release)}"


def _building(release: ReleaseRecord, repository: str) -> Iterator[str]:
    yield "## Build it"
    yield "Get the recordings from their provider, install mibuilder, and run:"
    yield code(replay_command(release, repository), "sh")
    yield (
        "That cleans your copy, applies this release's splits, exclusions and scores without "
        "training anything, and says whether your inputs and outputs match. Add `--subjects` to "
        "build only some subjects. You need not name a copy of a source that mibuilder can "
        "download. You get identical files with the package versions that "
        f"`{RELEASE}` lists. This release was made with mibuilder "
        f"{text(release.packages['mibuilder'])}. `{RECIPE}` is the recipe."
    )


def _is_built_in(release: ReleaseRecord) -> bool:
    path = built_in().get(release.recipe["name"])
    if path is None:
        return False
    recipe = load_recipe(path, curates=False)
    ours = recipe.resolved()
    # Withheld subject lists would make the curations differ. A replay uses the release's anyway.
    curation = () if release.hashed_sources else changes_to_steps("curation", ours, release.recipe)
    same = all(ours[key] == release.recipe[key] for key in ("version", "engine"))
    return same and not [*changes_to_rows(recipe, release.recipe), *curation]


def _counts(release: ReleaseRecord) -> Iterator[str]:
    counts = release.counts
    yield "## What you get"
    if len(release.sources) > 1:
        yield "Sources are numbered from 0, in the order above."
    yield table(split_table(release))
    yield (
        f"Of {counted(counts.found, release.kind)} found in "
        f"{counted(counts.recordings.found, 'recording')}, {counts.kept:,} are kept, "
        f"{counts.excluded:,} excluded and {counts.dropped:,} dropped."
    )
    yield from loss_table(release)


def _decisions(release: ReleaseRecord, repository: str) -> Iterator[str]:
    yield "## The decisions"
    yield f"`trials` has the status of each of the {release.kind}, and `manifest` every decision."
    yield code(
        "from datasets import load_dataset\n"
        f'found = load_dataset({json.dumps(repository)}, "trials", split="train").to_pandas()\n'
        'print(found.groupby(["split", "status"]).size())',
        "python",
    )
    if release.hashed_sources:
        yield (
            f"The rows of {text(', '.join(release.hashed_sources))} have no labels, onsets or "
            "details, and every name in them is a keyed hash. The keys come from the recordings' "
            f"content, so only those who have the recordings can match the hashes or decrypt "
            f"`{LOCKED}`, which holds the names for a replay."
        )
