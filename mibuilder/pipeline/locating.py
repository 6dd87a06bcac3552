"""Where a source's files lie on this machine, or will lie once they are downloaded."""

import json
import os
from pathlib import Path

from mibuilder.core.errors import InputError
from mibuilder.sources.base import Source


class Locator:
    def __init__(self, source: Source, downloads: Path) -> None:
        folder = source.facts.folder
        self.may_download = source.path is None
        if source.path is None:
            self._home = downloads / (folder or source.name)
            self._roots = [mne_data() / folder, self._home] if folder else [self._home]
        else:
            inside = source.path / folder
            self._home = inside if inside.is_dir() else source.path
            self._roots = list(dict.fromkeys([self._home, source.path]))

    def path(self, file: str) -> Path:
        """Return where the file is, or else where it is expected."""
        if len(self._roots) > 1:
            for root in self._roots:
                if (root / file).exists():
                    return root / file
        return self._home / file


def mne_data() -> Path:
    """Return the folder where MNE and MOABB keep their downloads. Their settings are only read."""
    if folder := os.environ.get("MNE_DATA"):
        return Path(folder).expanduser()
    settings = Path.home() / ".mne" / "mne-python.json"
    try:
        folder = json.loads(settings.read_bytes()).get("MNE_DATA") if settings.is_file() else None
    except (ValueError, AttributeError) as error:
        raise InputError(f"{settings} is damaged. Mend it, or set MNE_DATA.") from error
    return Path(folder).expanduser() if folder else Path.home() / "mne_data"
