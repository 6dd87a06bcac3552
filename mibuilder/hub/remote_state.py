"""What a repository already holds, and whether a bundle may be published over it."""

import json
import re
from dataclasses import dataclass
from pathlib import Path

from mibuilder.core.errors import InputError, some
from mibuilder.decoding.checkpoint import CONFIG, WEIGHTS, TrainedOn, rows_sha256
from mibuilder.hub.addresses import is_named_by_content, is_page, tag_of
from mibuilder.hub.bundle import Bundle
from mibuilder.hub.client import Listed, Remote, Stored
from mibuilder.hub.holding_card import is_replaceable
from mibuilder.report.cards.credits import LICENCE_FILE
from mibuilder.store.format1 import sha256_as_format_1
from mibuilder.store.record import CARD, RECORD, RELEASE, as_built, is_release, read_record


@dataclass(frozen=True)
class Standing:
    """A repository at one commit."""

    commit: str
    files: dict[str, Stored]
    record: Listed | None

    @property
    def listed(self) -> dict[str, str | None]:
        """The files that the record lists, with their hashes."""
        if not (record := self.record):
            return {}
        outputs = record.part("outputs")
        if record.file == CONFIG:
            weights, card = (record.content.get(f"{key}_sha256") for key in ("weights", "card"))
            outputs = {WEIGHTS: weights, CARD: card}
            sources = record.part("dataset").get("sources", [])
            if any(source.get("license") == "other" for source in sources):
                outputs[LICENCE_FILE] = None
        return outputs | {record.file: record.sha256}

    @property
    def is_merged(self) -> bool:
        return bool(self.record and self.record.part("merged"))

    def lacks(self, bundle: Bundle) -> list[str]:
        return [
            name
            for name in bundle.hashes
            if name not in self.files or not self.files[name].holds(bundle, name)
        ]

    def surplus(self, bundle: Bundle) -> list[str]:
        return sorted(self.files.keys() - bundle.hashes.keys())


def standing_at(remote: Remote, commit: str) -> Standing:
    files = remote.files(commit)
    records = [name for name in (RECORD, RELEASE, CONFIG) if name in files]
    return Standing(commit, files, remote.record(commit, records))


def require_same(remote: Remote, tagged: Standing, bundle: Bundle) -> None:
    """Fail if this version is already published with different content."""
    listed = tagged.listed
    # The Hub gives no SHA-256 for a small file, so take it from the record.
    theirs = {name: file.sha256 or listed.get(name) for name, file in tagged.files.items()}
    lacking = [name for name in tagged.lacks(bundle) if theirs.get(name) != bundle.hashes[name]]
    if differing := [*lacking, *tagged.surplus(bundle)]:
        again = "build and train" if bundle.trained_on else "build"
        other = ", or name another --repo" * bool(bundle.trained_on)
        raise InputError(
            f"{remote.name} already has {tag_of(bundle.version)}, and "
            f"{_difference(tagged, bundle, differing)}. A published version never changes: raise "
            f"`version` in the recipe and {again} again{other}."
        )


def _difference(tagged: Standing, bundle: Bundle, names: list[str]) -> str:
    if tagged.record is None:
        return "mibuilder did not write it"
    if tagged.record.file != bundle.record:
        return "it is signal-free" if tagged.record.file == RELEASE else "it holds signals"
    content = "weights" if bundle.record == CONFIG else "rows"
    ours = json.loads(bundle.paths[bundle.record].read_bytes())
    if content == "rows" and tagged.record.content.get("format") != ours["format"]:
        return _difference_across_formats(tagged.record, bundle.folder)
    if bundle.record == RELEASE and ours["built"] != tagged.record.part("built"):
        return f"the rows that it describes differ from those of {bundle.folder}"
    if data := [name for name in names if not is_page(name)]:
        return f"its {content} differ from those in {bundle.folder} ({some(data, 3)})"
    return (
        f"its {content} are the same as in {bundle.folder}: only the files that describe them "
        f"differ ({some(names, 5)})"
    )


def _difference_across_formats(theirs: Listed, folder: Path) -> str:
    """Describe the difference from another folder format, where equal rows have other hashes."""
    if (
        theirs.content.get("format") != 1
        or theirs.content.get("hashed_sources")
        or is_release(folder)
        or read_record(folder).merged
    ):
        return f"it has another format than {folder}, so their rows were not compared"
    hashes = theirs.part("built") or theirs.part("outputs")
    ours = {sha256_as_format_1(folder / name) for name in read_record(folder).parquet_hashes}
    if ours != {sha for name, sha in hashes.items() if not is_page(name)}:
        return f"its rows differ from those in {folder}"
    return f"its rows are the same as in {folder}, which has a newer format"


def require_ours(remote: Remote, head: Standing) -> None:
    """Refuse to remove or replace a file that somebody else put there."""
    ours = set(head.listed)
    ours |= {name for name, f in head.files.items() if is_named_by_content(name, f.sha256)}
    if CARD in head.files.keys() - ours:
        card = remote.read(head.commit, CARD).decode(errors="replace")
        ours |= {CARD} if is_replaceable(card) else set()
    if foreign := sorted(head.files.keys() - ours):
        raise InputError(
            f"{remote.name} holds files that mibuilder did not write: {some(foreign, 3)}. "
            "Publishing would remove or replace them. Name another --repo, or delete them there."
        )


def require_newest(remote: Remote, head: Standing, bundle: Bundle) -> None:
    """Refuse to take `main` back to an earlier version."""
    current = head.record.part("recipe").get("version") if head.record else None
    if not isinstance(current, str) or _rank(current) <= _rank(bundle.version):
        return
    if remote.find(tag_of(current)):
        raise InputError(
            f"{remote.name} is at {tag_of(current)}, and {bundle.folder} has the earlier version "
            f"{bundle.version}. Readers who name no revision would go back to it. Raise `version` "
            f"in the recipe above {current}."
        )


def _rank(version: str) -> tuple[list[int], bool]:
    """Order versions by their numbers, with `1.0.0-rc1` before `1.0.0`."""
    numbers = [int(n) for n in re.findall(r"[0-9]+", re.split(r"[-+]", version)[0])]
    return [*numbers, 0, 0, 0][:3], "-" not in version


def doubt_about(remote: Remote, dataset: TrainedOn) -> str | None:
    """Return a warning if the dataset that a model's card links may not be its training data."""
    tag = tag_of(dataset.version)
    link = f"The card links {remote.name} at {tag}, which"
    if (tagged := remote.find(tag)) is None:
        return f"{link} is not on the Hub. Publish the dataset there."
    record = standing_at(remote, tagged.commit).record
    if record is None:
        return f"{link} mibuilder did not write."
    if record.content.get("hashed_sources"):
        return f"{link} hides its hashes under a data use agreement, so its rows were not compared."
    built = record.part("built") or as_built(record.part("outputs"), record.part("merged"))
    if rows_sha256(built) != dataset.rows_sha256:
        return (
            f"{link} holds other rows than this model learnt from, or the same rows as another "
            "version of mibuilder wrote them. Publish your dataset under a new `version`, and "
            "train on that build."
        )
    return None
