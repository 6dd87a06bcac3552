"""Turning what the operating system refuses into one message."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager

from mibuilder.core.errors import BuildError, InputError


@contextmanager
def explaining_system_faults(result: str, work: str) -> Iterator[None]:
    """`result` is what the command writes, and `work` what it is called."""
    resumes = f"The previous {result} is untouched, and the next {work} resumes."
    try:
        yield
    except PermissionError as error:
        raise InputError(f"{error.filename}: permission denied. Check who may use it.") from error
    except MemoryError as error:
        remedy = "Use fewer --workers. " if work == "build" else ""
        raise BuildError(f"Memory ran out. {remedy}{resumes}") from error
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "Free some space, or move --cache and --out. " if full else ""
        raise BuildError(
            f"The system refused to read or write: {error}. {remedy}{resumes}"
        ) from error
