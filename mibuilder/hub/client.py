"""One repository on the Hub, through huggingface_hub."""

import hashlib
import io
import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import huggingface_hub as hf
from huggingface_hub import errors
from huggingface_hub.hf_api import RepoFile, RepoFolder

from mibuilder.core.errors import InputError
from mibuilder.core.progress import Progress
from mibuilder.hub.addresses import HUBS_OWN, endpoint, is_named_by_content
from mibuilder.hub.bundle import Bundle
from mibuilder.hub.retries import Caller, Refused, require_token


class Stored(NamedTuple):
    """A file on the Hub. The Hub gives a SHA-256 for large files, and only a Git id for others."""

    size: int
    sha256: str | None
    git_id: str

    def holds(self, bundle: Bundle, name: str) -> bool:
        if self.sha256:
            return self.sha256 == bundle.hashes[name]
        if bundle.size(name) != self.size:
            return False
        if is_named_by_content(name, bundle.hashes[name]):
            return True
        blob = b"blob %d\0%s" % (self.size, bundle.paths[name].read_bytes())
        algorithm = "sha1" if len(self.git_id) == 40 else "sha256"
        return hashlib.new(algorithm, blob, usedforsecurity=False).hexdigest() == self.git_id


class Revision(NamedTuple):
    commit: str
    """Empty in a new repository that has no commit."""
    is_private: bool | None
    """None if the server does not say."""


@dataclass(frozen=True)
class Listed:
    """A record such as `build.json` on the Hub. Not validated: any version may have written it."""

    file: str
    sha256: str
    content: dict[str, Any]

    def part(self, key: str) -> dict[str, Any]:
        value = self.content.get(key)
        return value if isinstance(value, dict) else {}


class Remote:
    def __init__(self, name: str, kind: str, progress: Progress | None) -> None:
        self.name, self.kind = name, kind
        token = require_token()
        self._api = hf.HfApi(endpoint(), token, library_name="mibuilder")
        self._headers = hf.utils.build_hf_headers(token=token)
        self._call = Caller(name, token, progress)
        self._exists = False

    def find(self, revision: str) -> Revision | None:
        """Return None if the repository, as far as this token can see, has no such revision."""

        def request() -> Revision | None:
            try:
                info = self._api.repo_info(self.name, revision=revision, repo_type=self.kind)
            except errors.HfHubHTTPError as error:
                if not self._is_absent(error):
                    raise
                return None
            self._exists = True
            return Revision(str(info.sha), info.private)

        return self._call(request)

    def _is_absent(self, error: errors.HfHubHTTPError) -> bool:
        if error.response.status_code != 401:
            return bool(error.response.status_code == 404)
        # The Hub may answer 401 for a missing repository, so as not to reveal private ones.
        return not self._exists and "Invalid credentials" not in (error.server_message or "")

    def create(self, private: bool) -> Revision:
        # Without `private`, an organisation's own default applies.
        options: dict[str, Any] = {"private": private or None, "exist_ok": True}
        options |= {"space_sdk": "static"} if self.kind == "space" else {}
        try:
            self._call(lambda: self._api.create_repo(self.name, repo_type=self.kind, **options))
        except Refused as refusal:
            if refusal.status not in (400, 404):
                raise
            raise InputError(
                f"The Hub cannot create {self.name} ({refusal.status}). Check the name in --repo, "
                "and that its organisation exists."
            ) from refusal
        self._exists = True
        return self.find("main") or Revision("", None)

    def files(self, commit: str) -> dict[str, Stored]:
        entries = self._call(lambda: self._tree(commit, None)) if commit else []
        return {
            file.path: Stored(file.size, file.lfs.sha256 if file.lfs else None, file.blob_id)
            for file in entries
            if isinstance(file, RepoFile) and file.path not in HUBS_OWN
        }

    def _tree(self, commit: str, folder: str | None) -> list[Any]:
        try:
            entries = list(
                self._api.list_repo_tree(
                    self.name, folder, recursive=True, revision=commit, repo_type=self.kind
                )
            )
        except errors.EntryNotFoundError:
            return []
        # Git has no empty folders. If one seems empty, the server ignored `recursive`.
        filled = {folder, *(entry.path.rpartition("/")[0] for entry in entries)}
        shut = [e.path for e in entries if isinstance(e, RepoFolder) and e.path not in filled]
        return [*entries, *(entry for inner in shut for entry in self._tree(commit, inner))]

    def read(self, commit: str, name: str) -> bytes:
        def request() -> bytes:
            url = hf.hf_hub_url(self.name, name, repo_type=self.kind, revision=commit)
            response = hf.get_session().get(url, headers=self._headers)
            hf.utils.hf_raise_for_status(response)
            return bytes(response.content)

        return self._call(request)

    def record(self, commit: str, candidates: Iterable[str]) -> Listed | None:
        """Return the first of these files that mibuilder wrote."""
        for name in candidates:
            text = self.read(commit, name)
            try:
                content = json.loads(text)
            except (ValueError, RecursionError):
                continue  # another program's file of the same name
            if isinstance(content, dict) and content.get("generator") == "mibuilder":
                return Listed(name, hashlib.sha256(text).hexdigest(), content)
        return None

    def store(
        self, names: Sequence[str], content: Callable[[str], Path | io.BufferedIOBase]
    ) -> dict[str, Any]:
        """Upload the large files that the Hub lacks. Readers see them only after a commit."""

        def request() -> dict[str, Any]:
            additions = {name: hf.CommitOperationAdd(name, content(name)) for name in names}
            self._api.preupload_lfs_files(
                self.name, additions.values(), repo_type=self.kind, free_memory=False
            )
            return additions

        return self._call(request)

    def commit(
        self, parent: str, message: str, added: Iterable[Any], removed: Iterable[str]
    ) -> str:
        operations = [*added, *(hf.CommitOperationDelete(name, False) for name in removed)]
        made = self._call(
            lambda: self._api.create_commit(
                self.name,
                operations,
                commit_message=message,
                repo_type=self.kind,
                parent_commit=parent or None,
            )
        )
        return str(made.oid)

    def tag(self, commit: str, tag: str) -> None:
        """Tag a commit, unless the tag exists."""
        self._call(
            lambda: self._api.create_tag(
                self.name, tag=tag, revision=commit, repo_type=self.kind, exist_ok=True
            )
        )
