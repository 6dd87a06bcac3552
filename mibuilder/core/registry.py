"""Finding sources and steps by name, importing only the ones that are asked for."""

import importlib
import re
from pathlib import Path
from typing import Generic, TypeVar

from mibuilder.core.errors import InputError
from mibuilder.core.options import Named

T = TypeVar("T", bound=Named)


class Registry(Generic[T]):
    """The classes of one package, each in a module of its name, and of an entry-point group."""

    def __init__(self, package: str, base: type[T], group: str) -> None:
        self._package = package
        self._base = base
        self._group = group

    def get(self, name: str) -> type[T] | None:
        return self._built_in(name.replace("-", "_")).get(name) or self._plugged_in(name)

    def all(self) -> dict[str, type[T]]:
        from importlib.metadata import entry_points

        found: dict[str, type[T]] = {}
        for module in sorted(self._folder.glob("*.py")):
            found |= self._built_in(module.stem)
        for name in sorted(entry_points(group=self._group).names - found.keys()):
            if plugged_in := self._plugged_in(name):
                found[name] = plugged_in
        return found

    @property
    def _folder(self) -> Path:
        return Path(importlib.import_module(self._package).__path__[0])

    def _built_in(self, stem: str) -> dict[str, type[T]]:
        if not re.fullmatch(r"[a-z][a-z0-9_]{0,99}", stem):
            return {}
        if not (self._folder / f"{stem}.py").is_file():
            return {}
        module = importlib.import_module(f"{self._package}.{stem}")
        return {
            value.name: value
            for value in vars(module).values()
            if isinstance(value, type)
            and issubclass(value, self._base)
            and getattr(value, "name", "").replace("-", "_") == stem
        }

    def _plugged_in(self, name: str) -> type[T] | None:
        from importlib.metadata import entry_points

        for entry in entry_points(group=self._group, name=name):
            where = f"The entry point '{name}' in {self._group} ({entry.value})"
            try:
                loaded = entry.load()
            except Exception as error:
                raise InputError(
                    f"{where} fails to load: {error}. Repair or uninstall its package."
                ) from error
            is_subclass = isinstance(loaded, type) and issubclass(loaded, self._base)
            if not is_subclass or getattr(loaded, "name", None) != name:
                raise InputError(
                    f"{where} must be a subclass of {self._base.__name__} whose `name` is "
                    f"'{name}'. Repair or uninstall its package."
                )
            return loaded  # type: ignore[no-any-return]
        return None
