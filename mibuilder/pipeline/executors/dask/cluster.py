"""Running tasks on a Dask cluster whose workers share this machine's files."""

import os
import pickle
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Generic, TypeVar

from mibuilder.core.errors import BuildError, InputError
from mibuilder.core.progress import Progress
from mibuilder.core.registry import PROVIDERS
from mibuilder.core.settings import Named
from mibuilder.pipeline.cache.environment import differences
from mibuilder.pipeline.cache.store import Cache, stamp
from mibuilder.pipeline.executors.dask.scheduler import RESUMES, Census, connected, quiet, reaching
from mibuilder.pipeline.executors.dask.worker import DEATHS, Order, Reply

R = TypeVar("R")
_POLL_SECONDS = 0.02
_FETCH_SECONDS = 2
_LAST_CHECKS_SECONDS = 10
_LOST: Reply = ("", "lost", None)
_AHEAD = 32  # tasks queued beyond two per thread, so that an adaptive cluster sees work and grows


@dataclass(frozen=True)
class Cluster:
    """A `Runner`. Workers must see the paths in a task's `reads`, if it has that attribute."""

    address: str
    cache: Cache
    uses: Sequence[Named] = ()
    """The sources and steps that tasks need. Workers must have the same plug-ins for them."""
    progress: Progress | None = None

    def run(self, tasks: Sequence[Callable[[], R]], on_done: Callable[[], None]) -> list[R]:
        if not tasks:
            return []
        plug_ins = {
            item.name: PROVIDERS[type(item)] for item in self.uses if type(item) in PROVIDERS
        }
        with quiet(), connected(self.address) as client, self.cache.scratch() as folder:
            token = folder / f"token-{os.urandom(8).hex()}"
            token.write_text(token.name, "ascii")
            return _Run(self, client, Order(token, plug_ins, {}), tasks).finish(on_done)


class _Run(Generic[R]):
    """One list of tasks on its way through a cluster."""

    def __init__(
        self, cluster: Cluster, client: Any, blank: Order, tasks: Sequence[Callable[[], R]]
    ) -> None:
        self._cluster, self._client, self._blank, self._tasks = cluster, client, blank, tasks
        self._workers = Census(cluster.address, client, cluster.progress)
        self._waiting = deque(range(len(tasks)))
        self._sent: dict[Any, Order] = {}
        self._checks: dict[str, tuple[Any, Order] | None] = {}
        self._losses = Counter[int]()
        self._results: dict[int, R] = {}

    def finish(self, on_done: Callable[[], None]) -> list[R]:
        while self._waiting or self._sent:
            self._check_workers()
            while self._waiting and len(self._sent) < 2 * self._workers.threads + _AHEAD:
                order = self._order(self._waiting.popleft())
                order = replace(order, task=pickle.dumps(self._tasks[order.number]))
                self._sent[self._submit(order)] = order
            before = len(self._sent)
            for future in list(self._sent):
                if reply := self._reply(future):
                    self._collect(self._sent.pop(future), reply, on_done)
            if len(self._sent) == before:
                time.sleep(_POLL_SECONDS)
        # Wait for the remaining worker checks, so that a refusal does not depend on which worker
        # was quickest. The wait is short: a worker that is busy with other work has run none of our
        # tasks.
        deadline = time.monotonic() + _LAST_CHECKS_SECONDS
        while any(self._checks.values()) and time.monotonic() < deadline:
            time.sleep(_POLL_SECONDS)
            self._check_workers()
        return [self._results[number] for number in range(len(self._tasks))]

    def _order(self, number: int) -> Order:
        reads: Iterable[Path] = getattr(self._tasks[number], "reads", ())
        return replace(self._blank, number=number, stamps={path: stamp(path) for path in reads})

    def _submit(self, order: Order, **placing: Any) -> Any:
        key = (f"mibuilder-{order.token.name}", os.urandom(8).hex())
        with reaching(self._cluster.address, self._client):
            return self._client.submit(order.sendable(), key=key, **placing)

    def _check_workers(self) -> None:
        present = self._workers.present()
        for address in present - self._checks.keys():
            order = self._order(0)
            self._checks[address] = self._submit(order, workers=[address], priority=1), order
        for address, check in list(self._checks.items()):
            if address not in present:
                del self._checks[address]
            elif check and (reply := self._reply(check[0])):
                self._checks[address] = None
                if reply is not _LOST:
                    self._accept(reply, check[1])

    def _collect(self, order: Order, reply: Reply, on_done: Callable[[], None]) -> None:
        if reply is not _LOST:
            self._results[order.number] = pickle.loads(self._accept(reply, order))
            on_done()
            return
        self._losses[order.number] += 1
        if self._losses[order.number] > DEATHS:
            raise BuildError(
                f"Workers keep dying while they are assigned {self._tasks[order.number]}. Their "
                f"logs say why. {RESUMES}"
            )
        self._waiting.appendleft(order.number)

    def _reply(self, future: Any) -> Reply | None:
        """Return a task's reply, if it has come."""
        from distributed import KilledWorker

        if not future.done():
            return None
        with reaching(self._cluster.address, self._client):
            try:
                reply: Reply = future.result(timeout=_FETCH_SECONDS)
            except KilledWorker:
                return _LOST
            except TimeoutError:
                return None  # its worker is slow, or has just died and Dask runs the task again
        return reply

    def _accept(self, reply: Reply, order: Order) -> Any:
        worker, outcome, value = reply
        match outcome:
            case "done" | "fit":
                return value
            case "raised":
                raise pickle.loads(value)
            case "deadly":
                raise BuildError(
                    f"{DEATHS} workers died while running {self._tasks[order.number]}, perhaps "
                    f"for lack of memory or time. Give the workers more memory or time. {RESUMES}"
                )
            case "differs":
                value = (
                    f"{differences(value)}. Start it from the same environment as this command, "
                    "and restart it after any change."
                )
            case "uninstalled":
                value = (
                    f"this mibuilder is not installed there ({value}). Start it from the same "
                    "environment as this command."
                )
            case "blind":
                _require_unchanged(order)
        raise InputError(f"The Dask worker {worker} is refused: {value}")


def _require_unchanged(order: Order) -> None:
    for path, before in order.stamps.items():
        if stamp(path) != before:
            raise BuildError(
                f"{path} changed during the build. Build again once the file is complete."
            )
