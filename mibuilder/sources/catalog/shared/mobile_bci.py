"""Mobile BCI's two versions, whose files have the same names, and their index on OSF."""

import hashlib
import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from mibuilder.core.errors import BuildError
from mibuilder.sources.download.hosted import HostedSource, Remote
from mibuilder.sources.download.records import Receipts, lock_of
from mibuilder.sources.local_copy import LocalCopy

TREES = {100: "", 500: "sourcedata/"}  # where a version is looked for first; its headers decide
_USUAL_RATE = 100
_INTERVAL = re.compile(rb"^SamplingInterval\s*=\s*([1-9]\d*(?:\.\d*)?(?:[eE]\+?\d)?)", re.M)
PROJECT = "r7s9b"
_INDEX_FOLDER = ".index"
_PAGE_SIZE = "page[size]=100"


def header_rate(path: Path) -> float | None:
    """Return a header's rate, or None if the header is damaged, which `read` reports later."""
    interval = _INTERVAL.search(path.read_bytes()) if path.is_file() else None
    return round(1e6 / float(interval[1]), 3) if interval else None


def commonest_version(held: Mapping[str, float | None]) -> int:
    """Return the main folder's commonest rate, or that of `sourcedata/` if it has no headers."""
    main = [rate for name, rate in held.items() if not name.startswith(TREES[500])]
    counts = Counter(main or held.values())
    return max(TREES, key=lambda rate: (counts[rate], rate == _USUAL_RATE))


def best_header(
    names: Sequence[str],
    rate: int,
    held: Mapping[str, float | None],
    index: Mapping[str, Remote],
    copy: LocalCopy,
) -> str | None:
    """Choose a session's header: one at this rate, else one to download, else any local one."""
    right = [name for name in names if held.get(name) == rate]
    coming = [name for name in names if name in index and name not in held]
    if not right and copy.may_download and names[0] not in held and not index:
        return None  # the host may have it
    if names[0] in held and not is_ours(names[0], copy):
        coming = []  # a stray copy hides the host's file, and says nothing of the other tree
    begun = [name for name in names if name in held or copy.has(name.removesuffix("vhdr") + "eeg")]
    return next(iter([*right, *coming, *begun]), None)


def is_ours(name: str, copy: LocalCopy) -> bool:
    return copy.may_download and copy.path(name) == copy.home / name


def fetched_index(subject: str, source: HostedSource, copy: LocalCopy) -> dict[str, Remote]:
    from filelock import FileLock

    saved = _index_path(subject, copy)
    saved.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(lock_of(saved)):
        if (index := saved_index(subject, copy)) is None:
            index = _read_index(f"sub-{subject}", source, copy)
            saved.with_suffix(".part").write_text(json.dumps(index), encoding="utf-8")
            name = saved.relative_to(copy.home).as_posix()
            Receipts(copy.home).put(saved.with_suffix(".part"), name)
    return index


def saved_index(subject: str, copy: LocalCopy) -> dict[str, Remote] | None:
    path = _index_path(subject, copy)
    if not copy.may_download or not path.exists():
        return None
    try:
        return {name: Remote(*fields) for name, fields in json.loads(path.read_bytes()).items()}
    except (ValueError, TypeError, AttributeError):
        return None  # damaged, so the next download makes it again


def _index_path(subject: str, copy: LocalCopy) -> Path:
    return copy.home / _INDEX_FOLDER / f"sub-{subject}.json"


def _read_index(folder: str, source: HostedSource, copy: LocalCopy) -> dict[str, Remote]:
    index = {}
    for path, remote in _osf_files(folder, source, copy):
        above, found, below = path.partition(f"{folder}/")
        if found:
            index[(TREES[500] if TREES[500] in above else "") + found + below] = remote
    return index


def _osf_files(subject: str, source: HostedSource, copy: LocalCopy) -> Iterator[tuple[str, Remote]]:
    """Yield each file's path and address, skipping derivatives and other subjects' folders."""
    pending = [("", f"https://api.osf.io/v2/nodes/{PROJECT}/files/osfstorage/?{_PAGE_SIZE}")]
    while pending:
        folder, url = pending.pop()
        page = _page(url, source, copy)
        if following := page.get("links", {}).get("next"):
            pending.append((folder, following))
        for item in page["data"]:
            attributes, name = item["attributes"], item["attributes"]["name"]
            if attributes["kind"] == "file":
                digest = attributes.get("extra", {}).get("hashes", {}).get("sha256")
                remote = Remote(item["links"]["download"], digest and f"sha256:{digest}")
                yield folder + name, remote
            elif name == subject or not name.startswith(("sub-", "derivatives")):
                link = item["relationships"]["files"]["links"]["related"]["href"]
                link += ("&" if "?" in link else "?") + _PAGE_SIZE
                pending.append((f"{folder}{name}/", link))


def _page(url: str, source: HostedSource, copy: LocalCopy) -> dict[str, Any]:
    """Return a page of OSF's index, and save it, since OSF limits the rate of requests."""
    name = f"{_INDEX_FOLDER}/{hashlib.sha256(url.encode()).hexdigest()[:16]}.json"
    source.download(Remote(url), name, copy)
    try:
        page = dict(json.loads((copy.home / name).read_bytes()))
        return page | {"data": list(page["data"])}
    except (ValueError, TypeError, KeyError, FileNotFoundError) as error:
        (copy.home / name).unlink(missing_ok=True)
        raise BuildError(
            f"{url} did not answer with a list of files. Build again later, or pass --data with "
            "a local copy."
        ) from error
