"""Spreading NumPy's work over the cores of the main process."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from mibuilder.core.system import accelerate_on_one_thread

T = TypeVar("T")
R = TypeVar("R")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def map_in_threads(work: Callable[[T], R], items: Iterable[T], threads: int) -> Iterator[R]:
    """Like `map`, but in threads. `items` is consumed in the calling thread, only a few ahead."""
    if threads < 2:
        yield from map(work, items)
        return
    running: deque[Future[R]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for item in items:
            running.append(pool.submit(accelerate_on_one_thread()(work), item))
            if len(running) > threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
