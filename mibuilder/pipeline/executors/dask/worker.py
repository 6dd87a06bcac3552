"""The Dask worker's side: check the environment and the shared files, then run a task.

Every task includes the checks, so a worker that joins late cannot skip them.
"""

import os
import pickle
import threading
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from mibuilder.core.allocator import keep_freed_memory
from mibuilder.core.errors import InputError
from mibuilder.core.registry import PROVIDERS, Provider
from mibuilder.pipeline.cache.environment import identity
from mibuilder.pipeline.cache.store import shared_part, stamp

DEATHS = 3
"""A task that has been started this many times without finishing is not started again."""

Reply = tuple[str, str, Any]
"""The worker's name, the outcome, and the outcome's value."""

# Sent as text, with arguments of built-in types: a function of ours could not be unpickled by a
# scheduler or a worker that lacks mibuilder, and bytecode would crash another Python.
_ENTRANCE = """
def enter():
    import platform, distributed
    name = f"{distributed.get_worker().address} on {platform.node()}"
    python = {"Python": platform.python_version()}
    if python["Python"] != expected["Python"]:
        return name, "differs", {**expected, **python}
    try:
        from mibuilder.pipeline.cache.environment import identity
        if identity() != expected:
            return name, "differs", identity()
        from mibuilder.pipeline.executors.dask.worker import serve
    except ImportError as error:
        return name, "uninstalled", str(error)
    return name, *serve(order)
"""

# Thread limits, warning filters, redirected output and MOABB's sandbox are process-wide.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Order:
    token: Path
    """A file in the cache that contains its own name, and exists only during the run."""
    plug_ins: Mapping[str, Provider]
    """By the name of a source or step."""
    stamps: Mapping[Path, str]
    number: int = 0
    task: bytes | None = None
    """Pickled separately, since it may need a plug-in. If None, the worker is only checked."""

    def sendable(self) -> Callable[[], Reply]:
        names = {"entrance": _ENTRANCE, "expected": identity(), "order": pickle.dumps(self)}
        return partial(eval, "exec(entrance) or enter()", names)


def serve(pickled: bytes) -> tuple[str, Any]:
    order: Order = pickle.loads(pickled)
    # Check inside the lock, so that a waiting task does not run after the token is deleted.
    with _ONE_AT_A_TIME:
        if problem := _cache_problem(order.token) or _plug_in_problem(order.plug_ins):
            return "unfit", problem
        if problem := _input_problem(order.stamps):
            return "blind", problem
        if order.task is None:
            return "fit", None
        try:
            return _attempt(order.task, order.token.with_name(f"starts-{order.number}"))
        except Exception as error:  # noqa: BLE001 - raised again by the build
            return "raised", _pickled(error)


def _attempt(task: bytes, starts: Path) -> tuple[str, Any]:
    """Run a task, counting its starts in a file so that repeated deaths are noticed.

    Dask's own count also blames tasks that were only waiting on the worker that died.
    """
    with starts.open("ab") as marks:
        if marks.tell() >= DEATHS:
            return "deadly", None
        marks.write(b".")
    keep_freed_memory()
    try:
        return "done", pickle.dumps(pickle.loads(task)())
    finally:
        starts.unlink(missing_ok=True)


def _pickled(error: Exception) -> bytes:
    story = "".join(traceback.format_exception(error))
    error.add_note(f"On the worker:\n{story}")
    try:
        pickle.loads(pickled := pickle.dumps(error))
    except Exception:  # noqa: BLE001 - its traceback is sent instead
        return pickle.dumps(RuntimeError(story))
    return pickled


def _cache_problem(token: Path) -> str | None:
    remedy = "Choose a --cache that every worker can write to at the same path."
    try:
        is_shared = token.read_text("ascii") == token.name
    except OSError:
        is_shared = False
    if not is_shared:
        return f"it does not share the cache: it cannot read {token}. {remedy}"
    if not os.access(token.parent, os.W_OK):
        return f"it cannot write to the cache at {token.parent}. {remedy}"
    return None


def _plug_in_problem(wanted: Mapping[str, Provider]) -> str | None:
    from mibuilder.curation.base import CURATION_STEPS
    from mibuilder.sources.base import SOURCES
    from mibuilder.steps.base import STEPS

    for name, provider in wanted.items():
        try:
            kinds = [SOURCES.get(name), STEPS.get(name), CURATION_STEPS.get(name)]
        except InputError as error:
            return str(error)
        found = [PROVIDERS[kind] for kind in kinds if kind in PROVIDERS]
        if provider not in found:
            fault = "has a different version or different code" if found else "is not installed"
            return (
                f"the package of '{name}', {provider.name} {provider.version}, {fault} there. "
                "Install the same one, and restart the worker."
            )
    return None


def _input_problem(stamps: Mapping[Path, str]) -> str | None:
    remedy = "Keep the recordings where every worker can read them at the same path."
    for path, expected in stamps.items():
        try:
            found = stamp(path)
        except OSError as error:
            return f"it cannot see {path} ({error.strerror}). {remedy}"
        if not os.access(path, os.R_OK):
            return f"it has no permission to read {path}. {remedy}"
        if shared_part(found) != shared_part(expected):
            return f"it sees another file at {path}, with a different size or time stamps. {remedy}"
    return None
