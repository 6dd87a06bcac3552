"""The local folders that contain a source's files, or will once they are downloaded."""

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
    """The folder where a file is expected if it is in none of the roots."""
    may_download: bool
    """Whether missing files may be downloaded into `home`. No other folder is ever written to."""
    omitted: str = ""
    """A leading folder of the file names that a copy may lack."""

    @classmethod
    def given(cls, path: Path, facts: Facts, name: str = "") -> Self:
        """Use a folder that the user named. Nothing is downloaded into it.

        Args:
            path: The source's own folder, `MNE_DATA`, or any folder between the two.
            facts: The source's facts, whose `folders` are looked for inside `path`.
            name: The source's name, to find files downloaded from the NEMAR archive too.

        Returns:
            The copy in that folder.
        """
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
        """Use what MNE or MOABB have already downloaded, and then mibuilder's own downloads.

        Args:
            downloads: The cache's folder of downloads.
            name: The source's name.
            facts: The source's facts, which say where MNE and MOABB keep its files.

        Returns:
            A copy that missing files may be downloaded into.
        """
        theirs = [mne_data(facts.mne_setting) / folder for folder in facts.folders]
        if deposit := DEPOSITS.get(name):
            places = zip(deposit.moabb_codes, deposit.ids, strict=True)
            theirs += [mne_data(code) / _nemar_folder(nemar_id) for code, nemar_id in places]
        home = downloads / (facts.folders[0] if facts.folders else name)
        roots = (*filter(Path.is_dir, theirs), home)
        return cls(roots, home, True, deposit.omitted if deposit else "")

    def path(self, file: str) -> Path:
        """Locate a file.

        Args:
            file: A name as in `Entry.files`.

        Returns:
            Its path if it exists, or else the path where it is expected.
        """
        if len(self.roots) > 1 or self.omitted:
            names = dict.fromkeys([file, file.removeprefix(self.omitted)])
            for path in (root / name for root in self.roots for name in names):
                if path.exists() and not is_cut_short(file, path):
                    return path
        return self.home / file

    def has(self, file: str) -> bool:
        """Check for a file.

        Args:
            file: A name as in `Entry.files`.

        Returns:
            Whether it exists in any of the folders.
        """
        return self.path(file).exists()

    def glob(self, pattern: str) -> list[str]:
        """Find files in all of the folders. Hidden files are left out.

        Args:
            pattern: A glob pattern, such as `sub-*/eeg/*.edf`.

        Returns:
            The sorted names, each relative to the folder in which it was found.
        """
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
