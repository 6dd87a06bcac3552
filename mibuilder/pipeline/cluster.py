"""Running tasks on a Dask cluster whose workers share this machine's files."""

import logging
import os
import pickle
import time
import warnings
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Generic, TypeVar
from urllib.parse import urlsplit

from mibuilder.core.errors import BuildError, InputError
from mibuilder.core.extras import require_extra
from mibuilder.core.options import Named
from mibuilder.core.registry import PROVIDERS
from mibuilder.pipeline.cache import Cache, stamp
from mibuilder.pipeline.environment import differences
from mibuilder.pipeline.progress import Progress
from mibuilder.pipeline.remote import DEATHS, Order, Reply

R = TypeVar("R")
WAITING = "Waiting for the first Dask worker"
_POLL_SECONDS = 0.02
_CENSUS_SECONDS = 0.5
_FETCH_SECONDS = 2
_LAST_CHECKS_SECONDS = 10
_LOST: Reply = ("", "lost", None)
_WITHOUT_WORKERS = "30s"
_AHEAD = 32  # beyond two tasks a thread: an adaptive cluster grows only if it sees work waiting
_RESUMES = "What is finished is cached, and the next build resumes."


def check_scheduler(address: str) -> None:
    """Refuse what cannot work, before anything is downloaded or hashed."""
    require_extra("cluster", "distributed", needed_by="--scheduler")
    try:
        parts = urlsplit(address if "://" in address else f"tcp://{address}")
        is_whole = bool(parts.hostname and parts.port and not parts.path)
    except ValueError:
        is_whole = False
    if not is_whole:
        raise InputError(
            f"--scheduler is '{address}'. Give the address that `dask scheduler` prints, "
            "as tcp://HOST:PORT."
        )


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
        with _quiet(), _connected(self.address) as client, self.cache.scratch() as folder:
            token = folder / f"token-{os.urandom(8).hex()}"
            token.write_text(token.name, "ascii")
            return _Run(self, client, Order(token, plug_ins, {}), tasks).finish(on_done)


class _Run(Generic[R]):
    """One list of tasks on its way through a cluster."""

    def __init__(
        self, cluster: Cluster, client: Any, blank: Order, tasks: Sequence[Callable[[], R]]
    ) -> None:
        self._cluster, self._client, self._blank, self._tasks = cluster, client, blank, tasks
        self._workers = _Census(cluster, client)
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
        # So that a refusal does not depend on which worker was quickest. One that is busy with
        # other work is not waited for long: it has run nothing of ours.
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
        with _reaching(self._cluster.address, self._client):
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
                f"Workers keep dying while they hold {self._tasks[order.number]}. "
                f"Their logs say why. {_RESUMES}"
            )
        self._waiting.appendleft(order.number)

    def _reply(self, future: Any) -> Reply | None:
        """Return a task's reply, if it has come."""
        from distributed import KilledWorker

        if not future.done():
            return None
        with _reaching(self._cluster.address, self._client):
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
                    f"for lack of memory or time. Give the workers more. {_RESUMES}"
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
            raise BuildError(f"{path} changed during the build. Build again once it is whole.")


class _Census:
    """Which workers there are. The first is awaited for ever, since a batch queue may be long."""

    def __init__(self, cluster: Cluster, client: Any) -> None:
        self._cluster, self._client = cluster, client
        self._threads: dict[str, int] = {}
        self._asked = float("-inf")
        self._last_seen: float | None = None
        self._is_waiting = False

    @property
    def threads(self) -> int:
        return sum(self._threads.values())

    def present(self) -> set[str]:
        if time.monotonic() - self._asked > _CENSUS_SECONDS:
            with _reaching(self._cluster.address, self._client):
                timeout = _seconds("comm.timeouts.connect")
                self._threads = self._client.nthreads(callback_timeout=timeout)
            self._asked = time.monotonic()
            self._judge()
        return set(self._threads)

    def _judge(self) -> None:
        if self._threads:
            self._last_seen = self._asked
        is_waiting = self._last_seen is None
        if is_waiting != self._is_waiting and self._cluster.progress:
            self._cluster.progress(WAITING, int(not is_waiting), 1)
        self._is_waiting = is_waiting
        patience = _seconds("scheduler.no-workers-timeout", _WITHOUT_WORKERS)
        if self._last_seen is not None and self._asked - self._last_seen > patience:
            raise BuildError(
                f"The cluster at {self._cluster.address} lost all its workers, and none came "
                f"within {patience:g} s. Their logs say why; start new ones. {_RESUMES}"
            )


def _seconds(setting: str, default: str | None = None) -> float:
    from dask import config, utils

    return float(utils.parse_timedelta(config.get(f"distributed.{setting}", None) or default))


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    """Yield a client. Closing it cancels whatever it has queued."""
    from distributed import Client

    try:
        client = Client(address, set_as_default=False, name="mibuilder")
    except (ValueError, TypeError) as error:
        raise InputError(f"Dask cannot use --scheduler {address}: {error}") from error
    except Exception as error:
        raise BuildError(
            f"No Dask scheduler answers at {address} ({_brief(error)}). Check the address, and "
            f"that `dask scheduler` runs. {_RESUMES}"
        ) from error
    try:
        yield client
    finally:
        # A scheduler that is gone cannot say goodbye, and has nothing left to cancel.
        with suppress(OSError):
            client.close(timeout=5)


@contextmanager
def _reaching(address: str, client: Any) -> Iterator[None]:
    """Explain Dask's own failures. Those of tasks come back as replies, and never pass here."""
    lost = f"The Dask scheduler at {address} was lost. Start it again. {_RESUMES}"
    if client.status != "running":
        raise BuildError(lost)
    try:
        yield
    except Exception as error:
        if client.status != "running" or isinstance(error, OSError):
            raise BuildError(lost) from error
        raise BuildError(
            f"The cluster at {address} gave up a task ({_brief(error)}). See the logs of its "
            f"scheduler, which must run the same Dask as this command. {_RESUMES}"
        ) from error


def _brief(error: Exception) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())[:200]


@contextmanager
def _quiet() -> Iterator[None]:
    """Keep Dask's logs off the terminal: every fault that matters gets a message of ours."""
    import distributed  # noqa: F401 - it sets its loggers up as it loads

    with ExitStack() as restore:
        restore.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", module="distributed|dask|tornado")
        # Some of those below `distributed` have handlers of their own.
        below = [
            name for name in logging.root.manager.loggerDict if name.startswith("distributed.")
        ]
        for logger in map(logging.getLogger, ("distributed", "tornado", "asyncio", *below)):
            restore.callback(setattr, logger, "handlers", logger.handlers)
            restore.callback(setattr, logger, "propagate", logger.propagate)
            logger.handlers, logger.propagate = [logging.NullHandler()], False
        yield
