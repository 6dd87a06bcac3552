"""Uploading a bundle so that readers of `main` get the old release or the new, never a mixture.

A small change is one commit. A large one has three stages: add the new shards, which the card does
not name yet; replace the card and the record in one commit; remove the old shards.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from huggingface_hub import CommitOperationAdd

from mibuilder.core.errors import BuildError, MibuilderError, some
from mibuilder.core.progress import Progress, counter
from mibuilder.hub.addresses import is_named_by_content
from mibuilder.hub.bundle import Bundle, changed
from mibuilder.hub.client import Remote
from mibuilder.hub.holding_card import holding_card
from mibuilder.hub.remote_state import Standing
from mibuilder.hub.retries import Refused
from mibuilder.store.record import CARD

FILES_PER_COMMIT = 100
"""The Hub checks each large file of a commit, and gives up on a commit after a minute."""
_FILES_PER_REQUEST = 20


class Upload:
    def __init__(
        self, remote: Remote, head: Standing, bundle: Bundle, progress: Progress | None
    ) -> None:
        self._remote, self._bundle, self._progress = remote, bundle, progress
        self._commit = head.commit
        self._sizes = {name: file.size for name, file in head.files.items()}
        self.added, self.removed = head.lacks(bundle), head.surplus(bundle)

    def run(self) -> str:
        """Upload the bundle, and return the commit that holds exactly its files."""
        if not self.added and not self.removed:
            return self._commit
        additions = self._store()
        # Only files named by their hash may be removed later. After an interruption, the new
        # record does not list them, and such a name is the only sign that mibuilder wrote them.
        is_large = len(additions) + len(self.removed) > FILES_PER_COMMIT
        later = [name for name in self.removed if is_large and is_named_by_content(name, None)]
        at_once = sorted({*self.removed} - {*later})
        if len(additions) + len(at_once) > FILES_PER_COMMIT:
            self._add_shards_ahead(additions)
        if additions or at_once:
            bundle = self._bundle
            self._advance(f"Publish {bundle.name} {bundle.version}", additions, at_once)
        self._remove_old_shards(later)
        # huggingface_hub silently leaves out any file that the Hub tells it to ignore.
        if wrong := self._unexpected(self._commit):
            raise BuildError(
                f"The commit to {self._remote.name} is not as it was sent ({some(wrong, 3)}), so "
                "it was not tagged. Publish again."
            )
        return self._commit

    def _store(self) -> dict[str, Any]:
        bundle = self._bundle
        additions: dict[str, Any] = {}
        advance = counter(self._progress, "Uploading", len(self.added))
        for names in _batches(self.added, _FILES_PER_REQUEST):
            try:
                stored = self._remote.store(names, bundle.content)
            except MibuilderError:
                bundle.require_unchanged(names)  # a file that has gone looks like a failed upload
                raise
            for name, addition in stored.items():
                if addition.upload_info.sha256.hex() != bundle.hashes[name]:
                    raise changed(bundle.folder)
                advance()
            additions |= stored
        return additions

    def _add_shards_ahead(self, additions: dict[str, Any]) -> None:
        """Commit the shards before the card that names them. Other files stay in `additions`."""
        remote, hashes = self._remote, self._bundle.hashes
        card = remote.read(self._commit, CARD) if CARD in self._sizes else b""
        if holding := holding_card(card.decode(errors="replace"), remote.name, self._commit):
            hold = {CARD: CommitOperationAdd(CARD, holding.encode())}
            self._advance("Hold the card while shards arrive", hold)
            additions |= remote.store([CARD], self._bundle.content)
        shards = [name for name in additions if is_named_by_content(name, hashes[name])]
        batches = list(_batches(shards, FILES_PER_COMMIT))
        advance = counter(self._progress, "Committing", len(batches))
        for names in batches:
            batch = {name: additions.pop(name) for name in names}
            self._advance(f"Add shards of {self._bundle.version}", batch)
            advance()

    def _remove_old_shards(self, names: Sequence[str]) -> None:
        """Remove files in batches. The new card matches none of them, so readers are safe."""
        batches = list(_batches(names, FILES_PER_COMMIT))
        advance = counter(self._progress, "Removing old shards", len(batches))
        for batch in batches:
            self._advance(f"Remove shards that {self._bundle.version} replaces", {}, batch)
            advance()

    def _advance(self, message: str, added: Mapping[str, Any], removed: Sequence[str] = ()) -> None:
        parent = self._commit
        self._sizes |= {name: addition.upload_info.size for name, addition in added.items()}
        for name in removed:
            del self._sizes[name]
        try:
            self._commit = self._remote.commit(parent, message, added.values(), removed)
        except Refused as refusal:
            # If a commit succeeded but its answer was lost, the retry is refused as a conflict.
            head = self._remote.find("main")
            if head is None or head.commit == parent:
                raise
            if not self._is_ours(head.commit, added):
                raise BuildError(
                    f"Somebody else committed to {self._remote.name} meanwhile, so this release "
                    "was not tagged. Look at that commit, then publish again."
                ) from refusal
            self._commit = head.commit

    def _is_ours(self, commit: str, added: Mapping[str, Any]) -> bool:
        if self._unexpected(commit):
            return False
        return all(
            self._remote.read(commit, name) == _content(addition)
            for name, addition in added.items()
            if name in (CARD, self._bundle.record)
        )

    def _unexpected(self, commit: str) -> list[str]:
        sizes = {name: file.size for name, file in self._remote.files(commit).items()}
        return sorted({name for name, _ in sizes.items() ^ self._sizes.items()})


def _content(addition: Any) -> bytes:
    with addition.as_file() as file:
        return bytes(file.read())


def _batches(names: Sequence[str], size: int) -> Iterator[Sequence[str]]:
    return (names[first : first + size] for first in range(0, len(names), size))
