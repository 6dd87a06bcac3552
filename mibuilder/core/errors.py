"""The ways in which a command can fail."""

import difflib
from collections.abc import Iterable


class MibuilderError(Exception):
    """A failure whose message names the place, the cause and the remedy."""


class InputError(MibuilderError):
    """The user's input is wrong, so trying again unchanged cannot help. Exit status 2."""


class BuildError(MibuilderError):
    """A passing fault, such as the network, a full disk or a dead worker. Exit status 1."""


class SettingError(Exception):
    """A source or step cannot work as set. The recipe adds the file and the line."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(key, problem)
        self.key = key
        self.problem = problem


class BrokenRecording(Exception):
    """A recording is faulty in itself. It is dropped with `reason`, and the build goes on."""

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
    """Return the remedy for an unknown name: the nearest one, and those that there are."""
    names = list(known)
    close = nearest(name, names)
    choices = f"Choose from: {some(names, 30)}." if names else "There are none to choose from."
    return f"Did you mean '{close}'? {choices}" if close else choices


def some(items: Iterable[str], limit: int = 8) -> str:
    """Join items for a message, cutting a long list short."""
    listed = list(items)
    more = f" and {len(listed) - limit} more" if len(listed) > limit else ""
    return ", ".join(listed[:limit]) + more
