"""Progress reporting."""

from collections.abc import Callable

Progress = Callable[[str, int, int], None]
"""Called with a stage's name, how many of its items are done, and how many there are."""


def counter(progress: Progress | None, stage: str, total: int) -> Callable[[], None]:
    """Announce a stage, and return the function to call for each item done."""
    done = 0

    def advance() -> None:
        nonlocal done
        done += 1
        if progress:
            progress(stage, done, total)

    if progress and total:
        progress(stage, 0, total)
    return advance
