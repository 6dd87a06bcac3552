"""The exceptions that commands raise, and helpers for writing their messages."""

import difflib
import errno
import importlib.util
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from mibuilder.core.system import may_be_in_use


class MibuilderError(Exception):
    """The base class of mibuilder's errors. The message says where, why, and what to do."""


class InputError(MibuilderError):
    """A recipe, an argument or a file is wrong, so retrying will not help. Exit status 2."""


class ChannelOrderError(InputError):
    """Two recordings have the same channels in different orders."""

    channels: frozenset[str] = frozenset()


class BuildError(MibuilderError):
    """A temporary error, such as the network, a full disk or a killed worker. Exit status 1."""


class SettingError(Exception):
    """Raised by a source or step that cannot work with its settings.

    The user gets an `InputError` that starts with the recipe's file, line and key.

    Args:
        key: The setting at fault, or "" for the source or step as a whole.
        problem: The rest of the sentence that the key begins, such as "is 100 Hz, which is too
            high", and then what to do about it.
    """

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(key, problem)
        self.key = key
        self.problem = problem


class BrokenRecording(Exception):
    """Raised for a recording that cannot be used. It is dropped, and the build goes on.

    Args:
        reason: A short code for the manifest, such as `truncated`.
        detail: An explanation for people.
    """

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(reason, detail)
        self.reason = reason
        self.detail = detail


def nearest(name: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """Return the known name that `name` is most likely a misspelling of."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    close = difflib.get_close_matches(name.casefold(), by_folded, n=1, cutoff=cutoff)
    return by_folded[close[0]] if close else None


def suggest(name: str, known: Iterable[str]) -> str:
    """Return advice for an unknown name: the closest valid name, and the list of valid ones."""
    names = list(known)
    close = nearest(name, names)
    choices = f"Choose from: {some(names, 30)}." if names else "There are none to choose from."
    return f"Did you mean '{close}'? {choices}" if close else choices


def some(items: Iterable[str], limit: int = 8) -> str:
    """Join items for a message, cutting a long list short."""
    listed = list(items)
    more = f" and {len(listed) - limit} more" if len(listed) > limit else ""
    return ", ".join(listed[:limit]) + more


@contextmanager
def explaining_system_faults(result: str, work: str) -> Iterator[None]:
    """Turn operating-system errors into our own, with advice.

    `result` names what the command writes ("dataset"), and `work` names the job ("build").
    """
    resumes = f"The previous {result} is untouched, and the next {work} resumes."
    try:
        yield
    except PermissionError as error:
        if may_be_in_use(error):
            raise BuildError(
                f"{error}. Windows refuses this while a program, such as Excel or Python, has one "
                f"of the files open. Close it, or check the permissions. {resumes}"
            ) from error
        raise InputError(f"{error.filename}: permission denied. Check its permissions.") from error
    except MemoryError as error:
        remedy = "Use fewer --workers. " if work == "build" else ""
        raise BuildError(f"Memory ran out. {remedy}{resumes}") from error
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "Free some space, or put --cache and --out on another disk. " if full else ""
        raise BuildError(
            f"The system refused to read or write: {error}. {remedy}{resumes}"
        ) from error


def require_extra(
    extra: str, *modules: str, needed_by: str = "This command", alternative: str = ""
) -> None:
    """Raise InputError if any of an extra's top-level modules is missing. Nothing is imported."""
    if missing := [name for name in modules if importlib.util.find_spec(name) is None]:
        # Name this interpreter: its pip extends the installed mibuilder, while another pip would
        # look for mibuilder in a package index.
        python = f'"{sys.executable}"' if " " in sys.executable else sys.executable
        raise InputError(
            f"{needed_by} needs the `{extra}` extra ({', '.join(missing)} not found). "
            f'Install it: {python} -m pip install "mibuilder[{extra}]"'
            + (f"\n{alternative}" if alternative else "")
        )
