"""The Hub's JSON routes that clients use to read a repository."""

import hashlib
from collections.abc import Iterator
from typing import Any
from urllib.parse import parse_qs

from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from mibuilder.server import refusals
from mibuilder.server.repository import Repository
from mibuilder.server.root import Root

_LARGEST_FORM = 1 << 20
_Json = dict[str, Any]


class Api:
    def __init__(self, root: Root, kind: str) -> None:
        self._root = root
        self._kind = kind

    def routes(self) -> list[Route]:
        one = f"/api/{self._kind}s/{{org}}/{{name}}"
        return [
            Route(f"/api/{self._kind}s", self.repositories),
            Route(one, self.info),
            Route(one + "/revision/{revision:path}", self.info),
            Route(one + "/refs", self.refs),
            Route(one + "/tree/{revision}", self.tree),
            Route(one + "/tree/{revision}/{path:path}", self.tree),
            Route(one + "/paths-info/{revision:path}", self.paths_info, methods=["POST"]),
        ]

    def repositories(self, request: Request) -> Response:
        author, search = (request.query_params.get(key, "") for key in ("author", "search"))
        return JSONResponse(
            [
                _summary(entry)
                for entry in self._root.undamaged()
                if entry.kind == self._kind
                and author in ("", entry.id.partition("/")[0])
                and search.casefold() in entry.id.casefold()
            ]
        )

    def info(self, request: Request) -> Response:
        repository = self._find(request)
        siblings: list[_Json] = [{"rfilename": name} for name in repository.listing.files]
        if _is_set(request, "blobs"):
            for sibling in siblings:
                file = _item(repository, sibling["rfilename"])
                sibling |= {"size": file["size"], "blobId": file["oid"]}
                sibling["lfs"] = file["lfs"] | {"sha256": file["lfs"]["oid"]}
        return JSONResponse(_summary(repository) | {"siblings": siblings})

    def refs(self, request: Request) -> Response:
        repository = self._find(request)

        def ref(kind: str, name: str) -> _Json:
            return {"name": name, "ref": f"refs/{kind}/{name}", "targetCommit": repository.commit}

        tags = [ref("tags", tag) for tag in [repository.listing.tag] if tag]
        return JSONResponse(
            {"branches": [ref("heads", "main")], "tags": tags, "converts": [], "pullRequests": []}
        )

    def tree(self, request: Request) -> Response:
        repository = self._find(request)
        folder = request.path_params.get("path", "").rstrip("/")
        if folder not in repository.folders:
            raise refusals.no_entry(repository.id, repository.commit, folder)
        paths = _below(repository, folder, _is_set(request, "recursive"))
        return JSONResponse([_item(repository, path) for path in paths])

    async def paths_info(self, request: Request) -> Response:
        form = bytearray()
        async for chunk in request.stream():
            form += chunk
            if len(form) > _LARGEST_FORM:
                raise refusals.Refusal(413, "Too many paths at once. Ask for fewer.")
        repository = await run_in_threadpool(self._find, request)
        asked = parse_qs(form.decode(errors="replace")).get("paths", [])
        paths = dict.fromkeys(path.rstrip("/") for path in asked)
        files, folders = repository.listing.files, repository.folders
        return JSONResponse(
            [_item(repository, path) for path in paths if path in files or path in folders]
        )

    def _find(self, request: Request) -> Repository:
        return self._root.requested(self._kind, request.path_params)


def _is_set(request: Request, key: str) -> bool:
    return request.query_params.get(key, "").lower() in ("true", "1")


def _summary(repository: Repository) -> _Json:
    return {
        "id": repository.id,
        "author": repository.id.partition("/")[0],
        "sha": repository.commit,
    }


def _below(repository: Repository, folder: str, recursive: bool) -> Iterator[str]:
    for path in repository.folders[folder]:
        yield path
        if recursive and path in repository.folders:
            yield from _below(repository, path, recursive)


def _item(repository: Repository, path: str) -> _Json:
    """Describe a file as the Hub describes an LFS file, since that form includes a SHA-256."""
    if path in repository.folders:
        oid = hashlib.sha256(f"{repository.commit}/{path}".encode()).hexdigest()[:40]
        return {"type": "directory", "path": path, "size": 0, "oid": oid}
    sha256, size = repository.listing.files[path], repository.sizes[path]
    lfs = {"oid": sha256, "size": size, "pointerSize": 0}
    return {"type": "file", "path": path, "size": size, "oid": sha256[:40], "lfs": lfs}
