"""Where a source's files lie on this machine, or will lie once they are downloaded."""

import json
import os
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Self

from mibuilder.core.errors import InputError
from mibuilder.core.files import expanded
from mibuilder.sources.deposits import DEPOSITS, is_cut_short
from mibuilder.sources.facts import Facts


@dataclass(frozen=True)
class LocalCopy:
    """The local folders that hold a source's files. `glob`, `has` and `path` search them all."""

    roots: tuple[Path, ...]
    """The folders to look in, in order. Files are named relative to any of them."""
    home: Path
    """Where a file that is in none of them is expected."""
    may_download: bool
    """If so, `home` is ours to write to. No other folder is ever written."""
    omitted: str = ""
    """A folder that begins the files' names, and that a copy may lack."""

    @classmethod
    def given(cls, path: Path, facts: Facts, name: str = "") -> Self:
        """The user's folder: the source's own, `MNE_DATA`, or any folder between the two."""
        deposit = DEPOSITS.get(name)
        folders = [*facts.folders, *map(_nemar_folder, deposit.ids if deposit else ())]
        parts = [PurePosixPath(folder).parts for folder in folders]
        inside = [
            path.joinpath(*part[skip:])
            for part in parts
            for skip in range(len(part) + (part[-1:] == (path.name,)))
        ]
        roots = tuple(dict.fromkeys(folder for folder in [*inside, path] if folder.is_dir()))
        return cls(roots, roots[0], False, deposit.omitted if deposit else "")

    @classmethod
    def cached(cls, downloads: Path, name: str, facts: Facts) -> Self:
        """What MNE or MOABB have downloaded, from the host or from NEMAR, and then what we have."""
        theirs = [mne_data(facts.mne_setting) / folder for folder in facts.folders]
        if deposit := DEPOSITS.get(name):
            places = zip(deposit.moabb_codes, deposit.ids, strict=True)
            theirs += [mne_data(code) / _nemar_folder(nemar_id) for code, nemar_id in places]
        home = downloads / (facts.folders[0] if facts.folders else name)
        roots = (*filter(Path.is_dir, theirs), home)
        return cls(roots, home, True, deposit.omitted if deposit else "")

    def path(self, file: str) -> Path:
        """Return where the file is, or else where it is expected."""
        if len(self.roots) > 1 or self.omitted:
            names = dict.fromkeys([file, file.removeprefix(self.omitted)])
            for path in (root / name for root in self.roots for name in names):
                if path.exists() and not is_cut_short(file, path):
                    return path
        return self.home / file

    def has(self, file: str) -> bool:
        return self.path(file).exists()

    def glob(self, pattern: str) -> list[str]:
        """Return the names of the files that match, in any of the roots."""
        found = {p.relative_to(root).as_posix() for root in self.roots for p in root.glob(pattern)}
        return sorted(name for name in found if not PurePosixPath(name).name.startswith("."))


def _nemar_folder(deposit: str) -> str:
    return f"NEMAR/{deposit}/sourcedata"


def mne_data(setting: str = "") -> Path:
    """Return the folder where MNE and MOABB keep a download. Their settings are only read."""
    home = Path(os.environ.get("_MNE_FAKE_HOME_DIR") or Path.home())
    file = home / ".mne" / "mne-python.json"
    try:
        settings = dict(json.loads(file.read_bytes()) if file.is_file() else {}) | dict(os.environ)
    except (ValueError, TypeError) as error:
        raise InputError(f"{file} is damaged. Fix it or remove it.") from error
    folder = settings.get(f"MNE_DATASETS_{setting}_PATH") or settings.get("MNE_DATA")
    return expanded(folder) if folder else home / "mne_data"
