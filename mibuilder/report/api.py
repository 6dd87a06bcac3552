"""`mibuilder.inspect`, `mibuilder.verify` and `mibuilder.diff`."""

from typing import overload

from mibuilder.core.errors import InputError
from mibuilder.core.files import expanded, sha256_of_file
from mibuilder.core.settings import PathLike
from mibuilder.recipe.stored import with_defaults
from mibuilder.report.history import Story, story_of
from mibuilder.report.summary import Summary, summary_of
from mibuilder.store.diff import Difference, compare
from mibuilder.store.record import is_release, read_record, read_release
from mibuilder.store.verify import verified_record, verified_release


@overload
def inspect(folder: PathLike, id: None = None) -> Summary: ...


@overload
def inspect(folder: PathLike, id: str) -> Story: ...


def inspect(folder: PathLike, id: str | None = None) -> Summary | Story:
    """Summarise a dataset, or show what happened to one of its trials or windows.

    Args:
        folder: A dataset folder, or the folder of a signal-free release.
        id: The id of a trial or window, as listed in the dataset's `trials` config.

    Returns:
        The dataset's `Summary`. If `id` is given, a `Story` instead, which lists the decisions
        about that row.

    Raises:
        InputError: The folder is not a dataset, is damaged, or has no row with this id.
    """
    path = expanded(folder)
    record = read_release(path) if is_release(path) else read_record(path)
    if id is None:
        return summary_of(path, record)
    for name in (record.table("trials"), record.table("manifest")):
        if not (path / name).is_file() or sha256_of_file(path / name) != record.outputs.get(name):
            raise InputError(f"{path / name} is missing or damaged. Build or download it again.")
    return story_of(path, record, id)


def verify(folder: PathLike) -> Summary:
    """Check that a dataset is complete and undamaged.

    This checks every file's hash, the schema, that the counts add up, and that no subject is in two
    splits.

    Args:
        folder: A dataset folder, or the folder of a signal-free release.

    Returns:
        The dataset's `Summary`, if every check passes.

    Raises:
        InputError: A check failed. The message lists the problems.
    """
    path = expanded(folder)
    return summary_of(path, verified_release(path) if is_release(path) else verified_record(path))


def diff(first: PathLike, second: PathLike) -> Difference:
    """Compare the settings, input files and rows of two datasets.

    Args:
        first: The older dataset folder.
        second: The newer dataset folder.

    Returns:
        A `Difference` with what changed from `first` to `second`. It is falsy if nothing did.

    Raises:
        InputError: One of the folders does not pass `verify`.
    """
    old, new = expanded(first), expanded(second)
    before, after = verified_record(old), verified_record(new)
    before.recipe, after.recipe = with_defaults(before.recipe), with_defaults(after.recipe)
    return compare(old, before, new, after)
