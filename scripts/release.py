"""Build, evaluate, train and publish every recipe of an organisation, and then its page.

Whatever is already on the Hub or finished in the work folder is skipped. A recipe that fails does
not stop the others.
"""

import argparse
import json
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import mibuilder
from mibuilder.cli.progress import showing_progress
from mibuilder.decoding.checkpoint import own_files, verified_config
from mibuilder.decoding.train import BEST_MODEL
from mibuilder.evaluation.api import RESULT
from mibuilder.evaluation.comparison import FEWEST_PEOPLE
from mibuilder.hub.addresses import tag_of
from mibuilder.hub.api import publish_page
from mibuilder.hub.client import Remote
from mibuilder.hub.licence_gate import barred_sources, barred_weights
from mibuilder.recipe.loading import load_recipe
from mibuilder.recipe.model import Recipe
from mibuilder.report.cards.credits import credit
from mibuilder.store.record import RECORD, RELEASE, read_record
from scripts.source_cards import fixed_facts, organisation_page


@dataclass(frozen=True)
class Release:
    """One recipe's dataset and checkpoints."""

    place: str
    recipe: Recipe
    given: argparse.Namespace

    @property
    def repository(self) -> str:
        return f"{self.given.org}/{self.recipe.header.name}"

    @property
    def folder(self) -> Path:
        return self.given.work / self.repository

    @property
    def _terms(self) -> SimpleNamespace:
        """What the licence gate reads of a record, known before anything is built."""
        sources = [credit(p.item.title, p.item.facts) for p in self.recipe.sources]
        return SimpleNamespace(recipe=self.recipe.resolved(), sources=sources)

    def is_published(self, repository: str, kind: str) -> bool:
        tag = tag_of(self.recipe.header.version)
        return not self.given.dry_run and bool(Remote(repository, kind, None).find(tag))

    def run(self) -> Iterator[str]:
        """Do the remaining work, and yield a line on the result of each part."""
        wanted = self.given.models if len(self.recipe.classes) > 1 else []
        if wanted and barred_weights(self._terms):
            yield "no checkpoint, since it would name subjects under an agreement"
            wanted = []
        models = [m for m in wanted if not self.is_published(f"{self.repository}-{m}", "model")]
        is_out = self.is_published(self.repository, "dataset")
        if is_out:
            yield "already published"
            if not models:
                return
        yield from self._build()
        if not is_out:
            yield from self._publish(
                self.folder, self.repository, bool(barred_sources(self._terms))
            )
        for model in models:
            checkpoint = self.folder.with_name(f"{self.folder.name}-{model}")
            if not self._is_trained(checkpoint):
                with showing_progress() as progress:
                    mibuilder.train(
                        self.folder, model, checkpoint, cache=self.given.cache, progress=progress
                    )
                yield f"trained {model}"
            yield from self._publish(checkpoint, f"{self.repository}-{model}")

    def _build(self) -> Iterator[str]:
        given = self.given
        options = {"workers": given.workers, "scheduler": given.scheduler, "cache": given.cache}
        options["set"] = list(self._settings())
        with showing_progress() as progress:
            built = mibuilder.build(self.place, self.folder, progress=progress, **options)
        yield f"kept {built.kept:,} of {built.found:,}"
        record = read_record(self.folder)
        train = record.counts.splits.get("train")
        can_evaluate = len(record.labels) > 1 and train and train.subjects >= FEWEST_PEOPLE
        if can_evaluate and RESULT not in record.outputs:
            with showing_progress() as progress:
                mibuilder.evaluate(
                    self.place, self.folder, store=True, progress=progress, **options
                )
            yield "evaluated"

    def _settings(self) -> Iterator[str]:
        """Yield the settings for each source's local folder and for accepting its terms."""
        for number, placed in enumerate(self.recipe.sources):
            source = placed.item
            key = "source" if len(self.recipe.sources) == 1 else f"sources.{number}"
            if folder := self.given.data.get(source.title):
                yield f"{key}.path={json.dumps(folder, ensure_ascii=False)}"
            if self.given.accept_terms and "accept_terms" in type(source).model_fields:
                yield f"{key}.accept_terms=true"

    def _is_trained(self, checkpoint: Path) -> bool:
        if not own_files(checkpoint):
            return False
        return verified_config(checkpoint).dataset.sha256 == read_record(self.folder).seal

    def _publish(self, folder: Path, repository: str, recipe_only: bool = False) -> Iterator[str]:
        given = self.given
        with showing_progress() as progress:
            done = mibuilder.publish(
                folder,
                repository,
                private=given.private,
                recipe_only=recipe_only,
                dry_run=given.dry_run,
                progress=progress,
            )
        verb = "would publish" if given.dry_run else "published"
        yield f"{verb} {repository} {done.tag}{' without signals' * recipe_only}"
        yield from done.notes


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("recipes", nargs="*", metavar="RECIPE", help="every built-in recipe by default")
    add("--org", default="clean-mi", help="the organisation (%(default)s)")
    add("--work", type=Path, default=Path(), metavar="DIR", help="where to build ORG/NAME")
    add("--data", action="append", default=[], metavar="SOURCE=DIR", help="a source's local copy")
    add("--models", nargs="*", default=[BEST_MODEL], metavar="NAME", help="to train (%(default)s)")
    add("--accept-terms", action="store_true", help="accept the terms of sources that require it")
    add("--private", action="store_true", help="create all as private, which hides the page too")
    add(
        "--dry-run",
        action="store_true",
        help="build, evaluate and train, but do not contact the Hub",
    )
    add("--workers", type=int, metavar="N")
    add("--scheduler", metavar="ADDRESS")
    add("--cache", metavar="DIR")
    given = parser.parse_args()
    if wrong := [text for text in given.data if not all(text.partition("="))]:
        parser.error(f"--data {wrong[0]}: write it as SOURCE=DIR, such as tueg=/data/tuh_eeg.")
    given.data = dict(text.split("=", 1) for text in given.data)
    return given


def release_all(given: argparse.Namespace) -> int:
    """Return the exit status: 0 if all is released, 2 if input is wrong, and else 1."""
    places = given.recipes or [recipe["name"] for recipe in mibuilder.list_recipes()]
    releases = [Release(place, load_recipe(place), given) for place in places]
    used = {placed.item.title for release in releases for placed in release.recipe.sources}
    if unused := given.data.keys() - used:
        raise mibuilder.InputError(
            f"--data names {min(unused)}, which no recipe uses. Use: {', '.join(sorted(used))}."
        )
    if not given.dry_run:
        # A token that is missing or refused would otherwise fail each recipe in turn.
        releases[0].is_published(releases[0].repository, "dataset")
    faults: list[mibuilder.MibuilderError] = []
    for release in releases:
        try:
            for done in release.run():
                print(f"{release.recipe.header.name}: {done}", flush=True)
        except mibuilder.MibuilderError as error:
            print(f"{release.recipe.header.name}: NOT RELEASED. {error}", flush=True)
            faults.append(error)
    if not given.dry_run:
        print(f"page: {_publish_page(given)}")
    print(f"{len(releases) - len(faults)} of {len(releases)} recipes are done.")
    return max(map(_status, faults), default=0)


def _publish_page(given: argparse.Namespace) -> str:
    """List the sources whose dataset is on the Hub, whichever run put it there."""
    space = Remote(f"{given.org}/README", "space", None)
    page = space.find("main") or space.create(given.private)
    is_hidden = given.private if page.is_private is None else page.is_private
    listed = {
        name: facts
        for name, facts in fixed_facts().items()
        if _holds_a_release(Remote(f"{given.org}/{name}", "dataset", None), is_hidden)
    }
    changed = publish_page(given.org, organisation_page(given.org, listed), given.private)
    hidden = (
        f", but the Space {space.name} is private, so the page does not appear. To show it, make "
        "that Space public in its settings on the Hub."
    )
    return ("published" if changed else "already published") + hidden * is_hidden


def _holds_a_release(remote: Remote, may_be_private: bool) -> bool:
    """An upload that failed leaves a repository without a record."""
    head = remote.find("main")
    if head is None or (head.is_private and not may_be_private):
        return False
    return bool({RECORD, RELEASE} & remote.files(head.commit).keys())


def _status(error: mibuilder.MibuilderError) -> int:
    return 2 if isinstance(error, mibuilder.InputError) else 1


def main() -> None:
    try:
        sys.exit(release_all(arguments()))
    except mibuilder.MibuilderError as error:
        print(error, file=sys.stderr)
        sys.exit(_status(error))


if __name__ == "__main__":
    main()
