"""Calling MOABB's parsers on files that mibuilder has located, without the rest of MOABB.

Its `get_data` is never used for a reviewed source: it downloads without TLS checks, writes the
user's MNE settings, holds a whole subject in memory and shifts annotations.
"""

import logging
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mibuilder.core.errors import BrokenRecording
from mibuilder.formats.mne_raw import blaming_the_file


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Run a parser quietly. If it raises, the recording is dropped with the parser's message."""
    if path.stat().st_size == 0:
        raise BrokenRecording("empty", "it has no bytes")
    # The warnings are about deprecated montage names, and edge effects that we cut out.
    with blaming_the_file(path.parent), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


@contextmanager
def parsing(path: Path) -> Iterator[None]:
    """Like `reading`, and also silence the logs of MOABB and MNE."""
    import mne
    import moabb.datasets  # noqa: F401 - imported here so that a failure is not blamed on the file

    chatter = logging.getLogger("moabb")
    level = chatter.level
    chatter.setLevel(logging.ERROR)
    try:
        with reading(path), mne.use_log_level("error"):
            yield
    finally:
        chatter.setLevel(level)


def parse_subject(dataset: Any, subject: str, files: object) -> Mapping[str, Mapping[str, Any]]:
    """Return `Raw`s by session and run, with `files` replacing the dataset's own `data_path`."""
    dataset.data_path = lambda *args, **kwargs: files
    sessions: Mapping[str, Mapping[str, Any]] = dataset._get_single_subject_data(int(subject))
    return sessions
