"""Optional dependencies."""

import importlib.util
import sys

from mibuilder.core.errors import InputError


def require_extra(extra: str, *modules: str, needed_by: str = "This command") -> None:
    """Refuse to go on without an extra's top-level modules. None of them is imported."""
    if missing := [name for name in modules if importlib.util.find_spec(name) is None]:
        # This interpreter's pip adds to the installed mibuilder; another would seek it in an index.
        python = f'"{sys.executable}"' if " " in sys.executable else sys.executable
        raise InputError(
            f"{needed_by} needs the `{extra}` extra ({', '.join(missing)} not found). "
            f'Install it: {python} -m pip install "mibuilder[{extra}]"'
        )
