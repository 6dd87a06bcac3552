"""Running jobs in worker processes that never outlive the build."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from itertools import islice
from typing import Any, Protocol, TypeVar

from threadpoolctl import ThreadpoolController

from mibuilder.core.allocator import keep_freed_memory
from mibuilder.core.errors import BuildError
from mibuilder.core.settings import Engine
from mibuilder.core.system import ONE_ACCELERATE_THREAD, accelerate_on_one_thread, is_windows

R = TypeVar("R")
_CHECK_SECONDS = 0.2
_REUSED_BYTES = 24 * 2**20


@contextmanager
def single_threaded(engine: Engine) -> Iterator[None]:
    """Limit linear algebra to one thread, since its rounding depends on the thread count."""
    if engine == "reference":
        import scipy.linalg  # noqa: F401 - only a library that is loaded can be limited
    pools = _thread_pools(*(name in sys.modules for name in ("scipy.linalg", "sklearn")))
    with pools.limit(limits=1), accelerate_on_one_thread():
        yield


@cache
def _thread_pools(*loaded: bool) -> Any:
    """Search for thread pools again only when another library with one is loaded. It is slow."""
    return ThreadpoolController()


class Runner(Protocol):
    def run(self, tasks: Sequence[Callable[[], R]], on_done: Callable[[], None]) -> list[R]:
        """Return the tasks' results in order, or raise the first failure and stop the rest.

        Tasks and results must be picklable and small, and a task must be safe to run twice.
        """


@dataclass(frozen=True)
class Processes:
    """A `Runner` on this machine."""

    count: int

    def run(self, tasks: Sequence[Callable[[], R]], on_done: Callable[[], None]) -> list[R]:
        if (workers := min(self.count, len(tasks))) > 1:
            return _in_processes(tasks, workers, on_done)
        # Once it has freed a block of this size, glibc keeps smaller ones for reuse. Unlike
        # `keep_freed_memory`, this changes no setting in the caller's process.
        bytes(_REUSED_BYTES)
        results = []
        for task in tasks:
            results.append(task())
            on_done()
        return results


def _in_processes(
    tasks: Sequence[Callable[[], R]], workers: int, on_done: Callable[[], None]
) -> list[R]:
    try:
        with _processes(workers) as executor:
            return _feed(executor, tasks, 2 * workers, on_done)
    except BrokenExecutor as error:
        raise BuildError(
            "A worker died, perhaps for lack of memory. Build again, which resumes; if it happens "
            "again, use fewer --workers."
        ) from error


def _feed(
    executor: Executor, tasks: Sequence[Callable[[], R]], ahead: int, on_done: Callable[[], None]
) -> list[R]:
    waiting = enumerate(tasks)
    running: dict[Future[R], int] = {}
    results: dict[int, R] = {}
    while True:
        with _interrupt_deferred():
            for number, task in islice(waiting, ahead - len(running)):
                running[executor.submit(task)] = number
        if not running:
            return [results[number] for number in range(len(tasks))]
        # On Windows, Ctrl-C cannot interrupt a wait that has no timeout.
        for future in wait(running, _CHECK_SECONDS, FIRST_COMPLETED).done:
            results[running.pop(future)] = future.result()
            on_done()


@contextmanager
def _interrupt_deferred() -> Iterator[None]:
    """Defer Ctrl-C. Workers started meanwhile inherit the block until they can ignore it."""
    arrived: list[int] = []
    with ExitStack() as restore:
        # A signal mask is not enough: another thread can receive the signal for the main one.
        is_main = threading.current_thread() is threading.main_thread()
        if is_main and callable(handler := signal.getsignal(signal.SIGINT)):
            signal.signal(signal.SIGINT, lambda number, _: arrived.append(number))
            restore.callback(signal.signal, signal.SIGINT, handler)
        if sys.platform != "win32":
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
            restore.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        yield
    if arrived:
        signal.raise_signal(signal.SIGINT)


@contextmanager
def _processes(workers: int) -> Iterator[Executor]:
    others = set(multiprocessing.active_children())
    start = {"initializer": _become_worker, "initargs": (os.getpid(),)}
    executor: Executor
    if sys.platform == "linux" and threading.active_count() == 1:
        from concurrent.futures import ProcessPoolExecutor

        # A fork starts at once, with everything imported, but is safe only without threads.
        executor = ProcessPoolExecutor(workers, multiprocessing.get_context("fork"), **start)  # type: ignore[call-overload]
    else:
        from joblib.externals import loky

        # Unlike the standard library's, these workers do not run the user's script again.
        executor = loky.ProcessPoolExecutor(workers, env=ONE_ACCELERATE_THREAD, **start)
    try:
        yield executor
    except BaseException:
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()
        raise
    finally:
        executor.shutdown(wait=True)


def _become_worker(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_exit_with, args=(parent,), daemon=True).start()
    keep_freed_memory()


def _exit_with(parent: int) -> None:
    if is_windows():  # there, the parent's id does not change when the parent ends
        import psutil

        with suppress(psutil.NoSuchProcess):
            psutil.Process(parent).wait()
    else:
        while os.getppid() == parent:
            time.sleep(_CHECK_SECONDS)
    os._exit(1)
