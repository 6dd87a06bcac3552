"""HTTP errors, with the codes from which the Hub's clients choose an exception."""

from collections.abc import Mapping


class Refusal(Exception):
    def __init__(
        self, status: int, message: str, code: str = "", headers: Mapping[str, str] | None = None
    ) -> None:
        super().__init__(message)
        self.status = status
        self.message = message
        # A reply to HEAD has no body, so the message travels in a header too.
        self.headers = {"X-Error-Message": message[:500].encode("unicode_escape").decode()}
        self.headers |= ({"X-Error-Code": code} if code else {}) | dict(headers or {})


def no_repository(kind: str, id: str) -> Refusal:
    noun = "checkpoint" if kind == "model" else kind
    return Refusal(404, f"This registry has no {noun} {id}.", "RepoNotFound")


def no_revision(id: str, revision: str, known: list[str]) -> Refusal:
    message = (
        f"{id} has no revision {revision}. Only the current one is served: {', '.join(known)}."
    )
    return Refusal(404, message, "RevisionNotFound")


def no_entry(id: str, commit: str, path: str) -> Refusal:
    return Refusal(404, f"{id} has no file {path}.", "EntryNotFound", {"X-Repo-Commit": commit})


def damaged(id: str, fault: str) -> Refusal:
    # With nearly any other code, clients fall back on their cache and silently load an earlier
    # build. EntryNotFound would stay cached even after the folder is repaired.
    return Refusal(409, f"{id} is damaged: {fault}", "RevisionNotFound")
