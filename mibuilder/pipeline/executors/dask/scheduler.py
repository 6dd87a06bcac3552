"""The connection to a Dask scheduler, and its workers as they come and go."""

import logging
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any
from urllib.parse import urlsplit

from mibuilder.core.errors import BuildError, InputError, require_extra
from mibuilder.core.progress import Progress

RESUMES = "What is finished is cached, and the next build resumes."
WAITING = "Waiting for the first Dask worker"
_CENSUS_SECONDS = 0.5
_WITHOUT_WORKERS = "30s"


def check_scheduler(address: str) -> None:
    """Refuse an unusable `--scheduler` before anything is downloaded or hashed."""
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


@contextmanager
def connected(address: str) -> Iterator[Any]:
    """Yield a client. Closing it cancels whatever it has queued."""
    from distributed import Client

    try:
        client = Client(address, set_as_default=False, name="mibuilder")
    except (ValueError, TypeError) as error:
        raise InputError(f"Dask cannot use --scheduler {address}: {error}") from error
    except Exception as error:
        raise BuildError(
            f"No Dask scheduler answers at {address} ({_brief(error)}). Check the address, and "
            f"that `dask scheduler` runs. {RESUMES}"
        ) from error
    try:
        yield client
    finally:
        # If the scheduler is gone, closing fails, but there is nothing left to cancel.
        with suppress(OSError):
            client.close(timeout=5)


@contextmanager
def reaching(address: str, client: Any) -> Iterator[None]:
    """Turn Dask's own failures into BuildError. Task failures come back as replies instead."""
    lost = f"The Dask scheduler at {address} was lost. Start it again. {RESUMES}"
    if client.status != "running":
        raise BuildError(lost)
    try:
        yield
    except Exception as error:
        if client.status != "running" or isinstance(error, OSError):
            raise BuildError(lost) from error
        raise BuildError(
            f"The cluster at {address} abandoned a task ({_brief(error)}). See the logs of its "
            f"scheduler, which must run the same Dask as this command. {RESUMES}"
        ) from error


def _brief(error: Exception) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())[:200]


@contextmanager
def quiet() -> Iterator[None]:
    """Keep Dask's logs off the terminal. mibuilder reports every error that matters itself."""
    import distributed  # noqa: F401 - it sets its loggers up as it loads

    with ExitStack() as restore:
        restore.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", module="distributed|dask|tornado")
        # Some child loggers of `distributed` have their own handlers.
        below = [
            name for name in logging.root.manager.loggerDict if name.startswith("distributed.")
        ]
        for logger in map(logging.getLogger, ("distributed", "tornado", "asyncio", *below)):
            restore.callback(setattr, logger, "handlers", logger.handlers)
            restore.callback(setattr, logger, "propagate", logger.propagate)
            logger.handlers, logger.propagate = [logging.NullHandler()], False
        yield


class Census:
    """Tracks the workers. It waits indefinitely for the first, since a batch queue may be long."""

    def __init__(self, address: str, client: Any, progress: Progress | None) -> None:
        self._address, self._client, self._progress = address, client, progress
        self._threads: dict[str, int] = {}
        self._asked = float("-inf")
        self._last_seen: float | None = None
        self._is_waiting = False

    @property
    def threads(self) -> int:
        return sum(self._threads.values())

    def present(self) -> set[str]:
        if time.monotonic() - self._asked > _CENSUS_SECONDS:
            with reaching(self._address, self._client):
                timeout = _seconds("comm.timeouts.connect")
                self._threads = self._client.nthreads(callback_timeout=timeout)
            self._asked = time.monotonic()
            self._judge()
        return set(self._threads)

    def _judge(self) -> None:
        if self._threads:
            self._last_seen = self._asked
        is_waiting = self._last_seen is None
        if is_waiting != self._is_waiting and self._progress:
            self._progress(WAITING, int(not is_waiting), 1)
        self._is_waiting = is_waiting
        patience = _seconds("scheduler.no-workers-timeout", _WITHOUT_WORKERS)
        if self._last_seen is not None and self._asked - self._last_seen > patience:
            raise BuildError(
                f"The cluster at {self._address} lost all its workers, and none came "
                f"within {patience:g} s. Their logs say why; start new ones. {RESUMES}"
            )


def _seconds(setting: str, default: str | None = None) -> float:
    from dask import config, utils

    return float(utils.parse_timedelta(config.get(f"distributed.{setting}", None) or default))
