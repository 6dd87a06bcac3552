"""Detecting that a MOABB loader lacks a package, or has skipped a file."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module

from mibuilder.core.errors import InputError

# These are checked first, to avoid a useless download, and because a loader may skip a file that it
# cannot read.
_PACKAGES = {"Tavakolan2017": "BCI2kReader", "Wu2020": "curryreader", "Zhang2017": "BCI2kReader"}
_ADVICE = re.compile(r"pip install (?:-\S+ )*([\w.-]*\w)")
_NO_UNRAR = "No RAR extraction tool"


def require_reader(dataset: str) -> None:
    if package := _PACKAGES.get(dataset):
        with naming_missing_readers(dataset):
            import_module(package)


@contextmanager
def naming_missing_readers(dataset: str) -> Iterator[None]:
    """Turn a missing reader package into InputError, whatever error the loader raised."""
    try:
        yield
    except Exception as error:
        if remedy := _remedy(error):
            raise InputError(f"To read {dataset}, MOABB needs {remedy}.") from error
        raise


@contextmanager
def skipped_files() -> Iterator[list[str]]:
    """Yield a list that receives the names of the files that a loader fails on and leaves out."""
    names: list[str] = []

    class Listener(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if found := re.match(r"Failed to load (.+?): ", record.getMessage()):
                names.append(found[1])

    logger, listener = logging.getLogger("moabb.datasets"), Listener()
    level, propagate = logger.level, logger.propagate
    logger.addHandler(listener)
    logger.setLevel(logging.WARNING)
    logger.propagate = False
    try:
        yield names
    finally:
        logger.removeHandler(listener)
        logger.setLevel(level)
        logger.propagate = propagate


def _remedy(error: BaseException | None) -> str | None:
    while error:
        if _NO_UNRAR in str(error):
            return "the program unar, unrar or 7z. Install one, such as with `apt install unar`"
        advised = _ADVICE.search(str(error))  # MNE raises RuntimeError for an optional package
        module = error.name if isinstance(error, ModuleNotFoundError) else None
        if package := advised[1] if advised else (module or "").partition(".")[0]:
            return f"the package {package}. Install it with `pip install {package}`"
        if isinstance(error, ImportError) and not error.__cause__:
            return f"a package that cannot be imported ({error}). Install it again"
        error = error.__cause__
    return None
