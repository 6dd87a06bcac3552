"""`mibuilder.evaluate`."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from mibuilder.core.decisions import NO_CHOSEN_CUES
from mibuilder.core.errors import InputError, explaining_system_faults
from mibuilder.core.files import expanded
from mibuilder.core.progress import Progress
from mibuilder.core.scratch import require_writable
from mibuilder.core.settings import PathLike
from mibuilder.evaluation.comparison import compare, require_people
from mibuilder.evaluation.figure import FORMATS, draw
from mibuilder.evaluation.result import Evaluation
from mibuilder.evaluation.variants import Cleaner, Variant
from mibuilder.pipeline.cache.keys import build_key, unit_keys
from mibuilder.pipeline.cache.store import Cache
from mibuilder.pipeline.clean import clean_units
from mibuilder.pipeline.context import Context
from mibuilder.pipeline.curate import RecipeCurator
from mibuilder.pipeline.destination import check_places, dataset_folder
from mibuilder.pipeline.executors.choice import check_workers
from mibuilder.pipeline.fetch import fetch
from mibuilder.pipeline.plan import Plan, make_plan
from mibuilder.pipeline.write import Results, write_dataset
from mibuilder.recipe.loading import Changes, Labels, Subjects, chosen_recipe
from mibuilder.report.pages import Evidence
from mibuilder.store.accounts import place_of
from mibuilder.store.folder import recover

RESULT = "evaluation.json"
FIGURE = "evaluation.png"


def evaluate(
    recipe: PathLike,
    out: PathLike | None = None,
    *,
    data: PathLike | None = None,
    subjects: Subjects | None = None,
    labels: Labels | None = None,
    set: Changes = (),
    workers: int | None = None,
    scheduler: str | None = None,
    cache: PathLike | None = None,
    report: bool = True,
    strict: bool = False,
    json: PathLike | None = None,
    figure: PathLike | None = None,
    store: bool = False,
    progress: Progress | None = None,
) -> Evaluation:
    """Measure how each step of a recipe affects accuracy on held-out subjects.

    A tangent-space classifier is cross-validated across the training subjects, with and without
    each step. Where a step removes trials, it is also compared with removing as many at random. The
    subjects of `validation` and `test` are not used.

    Args:
        recipe: A YAML file, or the name of a built-in recipe.
        out: The dataset folder to write with `store`; `clean-mi/<name>` by default.
        data: A folder with your own copy of the source's files. Nothing is then downloaded.
        subjects: The subjects to use, such as `"1-16,42"` or `[1, 2]`; all by default.
        labels: The classes to use, such as `["left_hand", "right_hand"]`; all by default.
        set: Changes to the recipe, as `{"cleaning.bandpass.low": 4}` or `["curation=none"]`.
        workers: How many processes work at once; by default one for each core, if memory allows.
        scheduler: The address of a Dask scheduler, whose workers then do the work.
        cache: The cache folder; by default the one that `build` uses.
        report: With `store`, whether to write the HTML report and the figures.
        strict: Fail on a broken recording instead of dropping it.
        json: A file in which to save the result as JSON.
        figure: A `.png`, `.svg` or `.pdf` file in which to save a plot of the result.
        store: Also build the dataset in `out`, with the result in its folder and on its card.
        progress: A function called as `progress(stage, done, total)` during the work.

    Returns:
        The recipe's accuracy, and the difference that each step makes.

    Raises:
        InputError: The recipe, an argument or the data is wrong; there are too few classes or
            subjects; or held-out data would leak into training.
        BuildError: A temporary error. What was cleaned stays in the cache.
    """
    check_workers(workers, scheduler)
    with explaining_system_faults("evaluation", "evaluate"), ExitStack() as held:
        loaded = chosen_recipe(recipe, set, data, subjects, labels)
        folder, kept = dataset_folder(loaded, out), Cache.at(cache)
        plan = replace(make_plan(loaded, kept.downloads), with_report=report)
        _check_plan(plan)
        json_file = _output(json, "--json", folder)
        figure_file = _output(figure, "--figure", folder)
        format = _format(figure_file)
        require_writable(kept.root, "Choose another folder with --cache")
        if store:
            check_places(folder, kept)
            recover(folder)

        held.enter_context(kept.scratch())  # keeps the cache from being cleared
        context = Context(folder, kept, workers, scheduler, strict, progress)
        plan, inputs = fetch(plan, context)
        keys = unit_keys(plan, inputs)
        cleaner = Cleaner(inputs, context)
        whole = cleaner.clean(plan)
        if strict:
            _refuse_broken(whole, len(loaded.sources) > 1)
        result = compare(plan, build_key(plan, keys), whole, cleaner)

        if json_file:
            _write(json_file, result.to_json().encode())
        if figure_file:
            _write(figure_file, draw(result, format))
        if store:
            units, _ = clean_units(plan, keys, inputs, context)
            curator = RecipeCurator(loaded)
            results = Results(plan, inputs, result.key, units, curator.decide(plan, units, context))
            write_dataset(results, curator, context, _evidence(result, report))
        return result


def _check_plan(plan: Plan) -> None:
    if len(plan.classes) < 2:
        has = f"only {plan.classes[0]}" if plan.classes else "no labelled trials"
        raise InputError(
            f"Evaluating needs two classes, and {plan.recipe.header.name} has {has}. "
            "Choose a recipe and --labels that give two or more."
        )
    require_people(sum(split == "train" for split in plan.splits.values()), "")


def _output(given: PathLike | None, option: str, dataset: Path) -> Path | None:
    """Check that an output file can be written, before the work rather than after it."""
    if given is None:
        return None
    file = expanded(given)
    if file.is_dir():
        raise InputError(f"{option} {file} is a folder. Name a file.")
    if file.resolve().is_relative_to(dataset.resolve()):
        raise InputError(
            f"{option} {file} is inside the dataset folder, which is only for files that a build "
            "writes. Choose another place, or use --store."
        )
    require_writable(file.absolute().parent, f"Choose another place with {option}")
    return file


def _format(figure: Path | None) -> str:
    format = figure.suffix[1:].lower() if figure else "png"
    if format not in FORMATS:
        raise InputError(
            f"--figure {figure} has an unknown format. Use the extension .png, .svg or .pdf."
        )
    return format


def _refuse_broken(whole: Variant, is_pool: bool) -> None:
    for drop in whole.drops:
        if drop.level == "recording" and drop.reason != NO_CHOSEN_CUES:
            raise InputError(
                f"{place_of(drop, is_pool)} is broken ({drop.reason}): {drop.detail}. Fix it, or "
                "evaluate without --strict, which drops it."
            )


def _write(file: Path, content: bytes) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_bytes(content)


def _evidence(result: Evaluation, with_figure: bool) -> Evidence:
    files = {RESULT: result.to_json().encode()} | ({FIGURE: draw(result)} if with_figure else {})
    return Evidence(files, result.card_section(FIGURE if with_figure else None))
