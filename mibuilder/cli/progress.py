"""Progress on standard error: bars on a terminal, a few plain lines in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_LINE_SECONDS = 10.0
_BAR_SECONDS = 0.1
_QUIET_STAGES = ("Hashing",)


@contextmanager
def showing_progress() -> Iterator[Callable[[str, int, int], None]]:
    with ExitStack() as stack:
        yield _Bars(stack) if sys.stderr.isatty() else _Lines()


class _Lines:
    def __init__(self) -> None:
        self._last = time.monotonic()

    def __call__(self, stage: str, done: int, total: int) -> None:
        marks_an_end = done in (0, total) and stage not in _QUIET_STAGES
        if marks_an_end or time.monotonic() - self._last > _LINE_SECONDS:
            print(f"{stage}: {done:,} of {total:,}", file=sys.stderr, flush=True)
            self._last = time.monotonic()


class _Bars:
    def __init__(self, stack: ExitStack) -> None:
        self._stack = stack
        self._bars: Any = None
        self._tasks: dict[str, Any] = {}
        self._last = time.monotonic()

    def __call__(self, stage: str, done: int, total: int) -> None:
        is_due = time.monotonic() - self._last > _BAR_SECONDS
        if stage not in self._tasks:
            if stage in _QUIET_STAGES and not is_due:
                return
            self._bars = self._bars or self._stack.enter_context(_new_bars())
            self._tasks[stage] = self._bars.add_task(stage, total=total)
        self._bars.update(self._tasks[stage], completed=done)
        if is_due or done in (0, total):
            self._bars.refresh()
            self._last = time.monotonic()


def _new_bars() -> Any:
    from rich import progress
    from rich.console import Console

    return progress.Progress(
        "{task.description}",
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        auto_refresh=False,  # its background thread would make forking workers unsafe
        redirect_stdout=False,
        redirect_stderr=False,
        transient=True,
    )
