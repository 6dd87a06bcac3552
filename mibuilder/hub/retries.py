"""Calling the Hub: retrying temporary errors, and explaining others without showing the token."""

import json
import logging
import re
import time
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import Any, TypeVar
from unittest.mock import patch

from huggingface_hub import errors, get_session
from requests import Session

from mibuilder.core.errors import BuildError, InputError, MibuilderError
from mibuilder.core.progress import Progress
from mibuilder.hub.addresses import endpoint
from mibuilder.store.hub_files import is_transport_error

T = TypeVar("T")
_PAUSES = (1, 2, 4, 8, 16)  # seconds
_LONGEST_WAIT = 6 * 3600  # enough for hourly limits; at a daily limit, stop and say so
_SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": 86400}
_LOG = logging.getLogger(__name__)
_SILENCE = 120  # seconds without an answer; the Hub itself gives a commit 60 s
_RESUMES = "Readers do not see an unfinished upload. Publish again, and it resumes."
_NEW_TOKEN = "set HF_TOKEN to a token with write access, or run `hf auth login`"


class Refused(BuildError):
    """An error from the Hub that retrying will not fix."""

    def __init__(self, message: str, status: int = 0) -> None:
        super().__init__(message)
        self.status = status


class Caller:
    def __init__(self, repository: str, token: str, progress: Progress | None) -> None:
        self._repository, self._token, self._progress = repository, token, progress

    def __call__(self, request: Callable[[], T]) -> T:
        pauses = iter(_PAUSES)
        while True:
            try:
                return _with_time_limit(request)
            except MibuilderError:
                raise
            except Exception as error:  # noqa: BLE001 (explained and raised below)
                failure, wait = self._explained(error), _wait(error, next(pauses, None))
                limit = self._limit(error)
            # Raise outside `except`: the library's exception may quote the token.
            if wait is None:
                raise failure
            if limit:
                until = time.strftime("%H:%M", time.localtime(time.time() + wait))
                _LOG.warning(
                    "%s Waiting %s s, until %s, then continuing.", limit, f"{wait:,}", until
                )
            self._report(0, wait)
            time.sleep(wait)
            self._report(wait, wait)

    def _report(self, done: int, total: int) -> None:
        if self._progress:
            self._progress("Seconds waited for the Hub", done, total)

    def _limit(self, error: Exception) -> str:
        """Return the Hub's message about a rate limit, or an empty string for another error."""
        if (answer := _answer(error)) is None or answer.response.status_code != 429:
            return ""
        said = self._quoted(answer.server_message or "")
        return "The Hub limits the rate of requests (429)" + (f': "{said}".' if said else ".")

    def _explained(self, error: Exception) -> MibuilderError:
        if any(isinstance(cause, errors.OfflineModeIsEnabled) for cause in _causes(error)):
            return InputError("HF_HUB_OFFLINE forbids publishing. Unset it, or use --dry-run.")
        answer = _answer(error)
        if answer is None:
            what = "cannot be reached" if _is_temporary(error) else "did not take the upload"
            why = self._quoted(f"{type(error).__name__}: {error}")
            return BuildError(f"The Hub at {endpoint()} {what} ({why}). {_RESUMES}")
        status, owner = answer.response.status_code, self._repository.partition("/")[0]
        if status == 401:
            return InputError(f"The Hub does not accept the token (401). To publish, {_NEW_TOKEN}.")
        said = self._quoted(f"{status} {answer.server_message or ''}")
        if status == 403:
            return InputError(
                f"The token may not write to {self._repository} ({said}). Check that you belong to "
                f"{owner} and that it has storage left; {_NEW_TOKEN}."
            )
        if status == 429:
            wait = _asked_wait(answer)
            until = f" It asks for a wait of {wait:,} s." if wait else ""
            return BuildError(f"{self._limit(error)}{until} {_RESUMES}")
        return Refused(f"The Hub answered for {self._repository}: {said}. {_RESUMES}", status)

    def _quoted(self, text: str) -> str:
        hidden = text.replace(self._token, "***") if len(self._token) > 3 else text
        unsigned = re.sub(r"(https?://[^\s?]+)\?\S*", r"\1", hidden)
        return " ".join(unsigned.split())[:300].rstrip(".")


def require_token() -> str:
    from huggingface_hub import get_token

    token: str | None = get_token()
    if not token:
        raise InputError(f"There is no token for the Hub. To publish, {_NEW_TOKEN}.")
    # The HTTP library would show an invalid token in its error message.
    if not re.fullmatch(r"[!-~]+", token):
        raise InputError(f"The token contains invalid characters. To publish, {_NEW_TOKEN}.")
    return token


def _with_time_limit(request: Callable[[], T]) -> T:
    """Make a request with a timeout. By default, huggingface_hub would wait for ever."""
    client, send = get_session(), Session.send

    def limited(session: Session, message: Any, **options: Any) -> Any:
        options["timeout"] = options.get("timeout") or _SILENCE
        return send(session, message, **options)

    # Before 1.0, huggingface_hub has a `requests` session per thread, with no timeout setting.
    if isinstance(client, Session):
        with patch.object(Session, "send", limited):
            return request()
    usual, client.timeout = client.timeout, _SILENCE
    try:
        return request()
    finally:
        client.timeout = usual


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__


def _answer(error: Exception) -> Any:
    return next((e for e in _causes(error) if isinstance(e, errors.HfHubHTTPError)), None)


def _is_temporary(error: Exception) -> bool:
    if (answer := _answer(error)) is not None:
        return answer.response.status_code in (408, 429, 500, 502, 503, 504)
    # A proxy's error page arrives as JSON that does not parse.
    return not isinstance(error, errors.OfflineModeIsEnabled) and any(
        isinstance(cause, ConnectionError | TimeoutError | json.JSONDecodeError)
        or is_transport_error(cause)
        for cause in _causes(error)
    )


def _wait(error: Exception, pause: int | None) -> int | None:
    """Return the seconds until the next try, or None if there is to be none."""
    if pause is None or not _is_temporary(error):
        return None
    answer = _answer(error)
    wait = (answer is not None and _asked_wait(answer)) or pause
    return wait if wait <= _LONGEST_WAIT else None


def _asked_wait(answer: Any) -> int | None:
    waits = _wait_in_words(answer.server_message or ""), _wait_in_headers(answer.response.headers)
    return max(filter(None, waits), default=None)


def _wait_in_words(message: str) -> int | None:
    """Return the seconds in "You can retry this action in 1 hour", or else "128 per hour"."""
    units = "|".join(_SECONDS)
    amount = rf"\b(?:retry|try again)\b[^.]*?\b(\d+|an?) ({units})"
    if said := re.search(amount, message, re.IGNORECASE):
        return (max(1, int(said[1])) if said[1].isdecimal() else 1) * _SECONDS[said[2].lower()]
    quota = re.search(rf"\d per ({units})", message)
    return _SECONDS[quota[1]] if quota else None


def _wait_in_headers(headers: Any) -> int | None:
    # Every answer has a RateLimit header. It asks for a wait only if no requests remain (r=0).
    limit = re.search(r"\br\s*=\s*0\s*;\s*t\s*=\s*(\d+)", headers.get("RateLimit", ""))
    after = limit[1] if limit else headers.get("Retry-After", "").strip()
    if after.isdecimal():
        return int(after)
    try:
        return max(1, round((parsedate_to_datetime(after) - datetime.now(UTC)).total_seconds()))
    except (ValueError, TypeError):
        return None
