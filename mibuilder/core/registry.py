"""Finding sources and steps by name, importing only the ones that are asked for."""

import hashlib
import importlib
import inspect
import re
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeVar

from mibuilder.core.errors import InputError
from mibuilder.core.settings import Named

if TYPE_CHECKING:
    from importlib.metadata import Distribution

T = TypeVar("T", bound=Named)


class Provider(NamedTuple):
    """The distribution that a plug-in came from."""

    name: str
    version: str
    code: str
    """A hash of its Python files at import time, so that it describes the code that is running."""


PROVIDERS: dict[type[Named], Provider] = {}
"""The provider of each plug-in that has been loaded."""
PLUG_IN_FILES: dict[Provider, list[Path]] = {}
_IMPORT = re.compile(r"(?m)^\s*(?:from|import) ([\w, ]+)")


class Registry(Generic[T]):
    """Finds classes by name: in a package, with one module per class, or through entry points."""

    def __init__(self, package: str, base: type[T], group: str = "") -> None:
        self._package = package
        self._base = base
        self._group = group

    def get(self, name: str) -> type[T] | None:
        return self._built_in(name.replace("-", "_")).get(name) or self._plugged_in(name)

    def is_built_in(self, name: str) -> bool:
        return name in self._built_in(name.replace("-", "_"))

    def built_in(self) -> dict[str, type[T]]:
        stems = [module.stem for module in sorted(self._folder.glob("*.py"))]
        return {name: kind for stem in stems for name, kind in self._built_in(stem).items()}

    def all(self) -> dict[str, type[T]]:
        from importlib.metadata import entry_points

        found = self.built_in()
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
        kinds = [
            value
            for value in vars(module).values()
            if isinstance(value, type)
            and issubclass(value, self._base)
            and getattr(value, "name", "").replace("-", "_") == stem
        ]
        return {kind.name: kind for kind in sorted(kinds, key=lambda kind: kind.version)}

    def _plugged_in(self, name: str) -> type[T] | None:
        from importlib.metadata import entry_points

        for entry in entry_points(group=self._group, name=name):
            where = f"The entry point '{name}' in {self._group} ({entry.value})"
            try:
                loaded = entry.load()
            except (Exception, SystemExit) as error:
                raise InputError(
                    f"{where} fails to load: {error}. Repair or uninstall its package."
                ) from error
            is_subclass = isinstance(loaded, type) and issubclass(loaded, self._base)
            if not is_subclass or getattr(loaded, "name", None) != name:
                raise InputError(
                    f"{where} must be a subclass of {self._base.__name__} whose `name` is "
                    f"'{name}'. Repair or uninstall its package."
                )
            if inspect.isabstract(loaded):
                lacking = ", ".join(sorted(loaded.__abstractmethods__))
                raise InputError(f"{where} does not define {lacking}. Repair its package.")
            if loaded not in PROVIDERS and entry.dist:
                files = _python_files(loaded, entry.dist)
                PLUG_IN_FILES[provider := _provider(files, entry.dist)] = files
                PROVIDERS.update(dict.fromkeys(loaded.versions().values(), provider))
            return loaded  # type: ignore[no-any-return]
        return None


def _provider(files: Iterable[Path], distribution: "Distribution") -> Provider:
    digest = hashlib.sha256()
    for file in files:
        digest.update(file.read_bytes())
    return Provider(distribution.name, distribution.version, digest.hexdigest())


def _python_files(kind: type[Named], distribution: "Distribution") -> list[Path]:
    listed = {Path(file.locate()) for file in distribution.files or () if file.suffix == ".py"}
    # An editable install lists none of its code, and a base class may come from another package.
    names = {base.__module__.partition(".")[0] for base in kind.__mro__ if issubclass(base, Named)}
    waiting, files = list[Path](), set(listed)
    for module in (sys.modules[name] for name in names - {"mibuilder"}):
        waiting += map(Path, getattr(module, "__path__", None) or filter(None, [module.__file__]))
    while waiting:
        place = waiting.pop()
        own = set(filter(Path.is_file, [place, *place.rglob("*.py")])) - files
        files |= own
        if place.parent.name not in ("site-packages", "dist-packages"):
            # In a checkout, modules next to the plug-in count as its code too, if it imports them.
            text = "\n".join(file.read_text("latin-1") for file in own)
            words = {*re.findall(r"\w+", " ".join(_IMPORT.findall(text)))} - {"mibuilder"}
            waiting += [place.parent / f"{word}{end}" for word in words for end in ("", ".py")]
    return sorted(filter(Path.is_file, files))
