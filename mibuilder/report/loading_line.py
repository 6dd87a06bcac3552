"""The call that loads a dataset folder, wherever it lies."""

import glob
import json
import os
from collections.abc import Iterable
from pathlib import Path

# `load_dataset` takes these for its own readers before it looks for a folder.
_READERS = ("arrow", "csv", "eval", "hdf5", "json", "lance", "pandas", "parquet", "text", "xml")
_READERS_ENDINGS = ("folder", "webdataset")


def loading_line(folder: Path, splits: Iterable[str]) -> str:
    real, given = folder.resolve().as_posix(), str(folder)
    if "::" in real or os.path.expandvars(real) != real:
        return "`datasets` cannot read a path that holds :: or $NAME. Move the folder to load it."
    # It takes the whole path for a pattern, and a name ending in .py for a script.
    if glob.escape(real) != real or given.endswith(".py") or given.startswith("~"):
        files = {split: f"{glob.escape(real)}/data/{split}*/*.parquet" for split in splits}
        return f'Load it with load_dataset("parquet", data_files={_literal(files)})'
    is_reader = given in _READERS or (given.isalpha() and given.endswith(_READERS_ENDINGS))
    return f"Load it with load_dataset({_literal(f'./{given}' if is_reader else given)})"


def _literal(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)
