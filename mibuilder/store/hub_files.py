"""Fetching one file from the Hub, without a long wait when the name was a mistyped path."""

from pathlib import Path

from mibuilder.core.errors import BuildError, InputError, MibuilderError

_PATIENCE = 5  # seconds


def hub_file(repository: str, file: str, revision: str | None, kind: str = "model") -> Path:
    from huggingface_hub import errors

    try:
        return _download(repository, file, revision, kind)
    except UnicodeEncodeError:
        raise InputError(
            "The token for the Hub contains invalid characters. Correct HF_TOKEN, or run "
            "`hf auth login`."
        ) from None  # the library's error holds the token
    except errors.LocalEntryNotFoundError as error:
        if isinstance(answer := error.__cause__, errors.HfHubHTTPError):
            raise _unserved(repository, kind, answer.response.status_code) from None
        raise InputError(
            f"{repository} is not a folder, and the Hub cannot be reached to look for it. "
            "Check the path, or the network."
        ) from error
    except errors.RevisionNotFoundError as error:
        if error.response.status_code == 409:  # how `mibuilder serve` refuses a damaged folder
            raise InputError(str(error.server_message)) from error
        raise InputError(
            f"{repository} has no revision {revision}. A version is tagged as in v1.0.0."
        ) from error
    except (
        errors.HFValidationError,
        errors.RepositoryNotFoundError,
        errors.EntryNotFoundError,
    ) as error:
        raise _unserved(repository, kind, 404) from error
    except errors.HfHubHTTPError as error:
        # The library's message may quote the token.
        raise _unserved(repository, kind, error.response.status_code) from None


def is_transport_error(error: BaseException) -> bool:
    """Recognise a network error by class name: huggingface_hub may use requests or httpx."""
    names = {base.__name__ for base in type(error).__mro__}
    if "RequestException" in names:
        return bool(names & {"ConnectionError", "Timeout", "ChunkedEncodingError"})
    return "TransportError" in names


def _unserved(repository: str, kind: str, status: int) -> MibuilderError:
    if status == 404:
        return InputError(
            f"{repository} is neither a folder nor a {kind} of mibuilder on the Hub. Check the "
            "name and any revision; for a private one, log in first."
        )
    if status in (401, 403):
        return InputError(
            f"The Hub does not accept the token for {repository}. Set HF_TOKEN to one that may "
            "read it, or run `hf auth login`."
        )
    return BuildError(f"The Hub did not give {repository} ({status}). Try again later.")


def _download(repository: str, file: str, revision: str | None, kind: str) -> Path:
    """Probe the Hub once. If it is unreachable, use only the cache, to avoid long retries."""
    from huggingface_hub import errors, get_hf_file_metadata, hf_hub_download, hf_hub_url

    url = hf_hub_url(repository, file, repo_type=kind, revision=revision)
    is_silent = False
    try:
        get_hf_file_metadata(url, timeout=_PATIENCE)
    except (errors.HfHubHTTPError, errors.OfflineModeIsEnabled):
        is_silent = False  # the download below handles these quickly, using its cache
    except Exception as error:
        is_silent = is_transport_error(error)
        if not is_silent:
            raise
    return Path(
        hf_hub_download(
            repository, file, repo_type=kind, revision=revision, local_files_only=is_silent
        )
    )
