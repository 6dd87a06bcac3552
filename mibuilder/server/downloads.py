"""Sending a listed file, whole or a range of it."""

import logging
import re
from collections.abc import AsyncIterator
from contextlib import ExitStack
from pathlib import PurePosixPath

from anyio import CapacityLimiter, to_thread
from starlette.datastructures import Headers
from starlette.requests import Request
from starlette.responses import Response, StreamingResponse
from starlette.types import Receive, Scope, Send

from mibuilder.server.disk import Stamp, Unservable, read_at, stamp_of
from mibuilder.server.refusals import Refusal
from mibuilder.server.repository import Repository
from mibuilder.server.root import Root

_LOG = logging.getLogger(__name__)
_CHUNK = 1 << 20
_ONE_RANGE = re.compile(r"bytes=(\d{0,20})-(\d{0,20})")
_MEDIA_TYPES = {
    ".html": "text/html",
    ".json": "application/json",
    ".md": "text/plain",
    ".png": "image/png",
    ".svg": "image/svg+xml",
    ".yaml": "text/plain",
}
# A folder's HTML is untrusted. It runs in its own origin and may fetch nothing, so it cannot read
# other repositories with the visitor's token.
_SANDBOX = (
    "sandbox{}; default-src 'none'; style-src 'unsafe-inline'; img-src data: blob:; "
    "base-uri 'none'; form-action 'none'"
)
_FILE_POLICY = _SANDBOX.format("")
_REPORT_POLICY = _SANDBOX.format(" allow-scripts") + "; script-src 'unsafe-inline'"


class Downloads:
    """The `resolve` route. Starlette's FileResponse opens by path, and so would follow links."""

    def __init__(self, root: Root, kind: str) -> None:
        self._root = root
        self._kind = kind
        # Hashing has its own threads, so that it does not delay files that are ready.
        self._hashers = CapacityLimiter(16)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request = Request(scope)
        with ExitStack() as files:
            repository = await self._find(request)
            try:
                response = await self._reply(request, repository, files)
            except Refusal as refusal:
                # The folder may just have been rebuilt, so try once more before reporting damage.
                if refusal.status != 409:
                    raise
                response = await self._reply(request, await self._find(request), files)
            try:
                await response(scope, receive, send)
            except* (Refusal, Unservable):
                # The reply stays shorter than its Content-Length, which clients treat as an error.
                _LOG.warning("A file of %s was damaged while it was being sent.", repository.id)

    async def _find(self, request: Request) -> Repository:
        return await to_thread.run_sync(self._root.requested, self._kind, request.path_params)

    async def _reply(self, request: Request, repository: Repository, files: ExitStack) -> Response:
        name = request.path_params["path"]
        descriptor = await to_thread.run_sync(files.enter_context, repository.open(name))
        suffix = PurePosixPath(name).suffix
        media_type = _MEDIA_TYPES.get(suffix, "application/octet-stream")
        headers = {
            "ETag": f'"{repository.listing.files[name]}"',
            "X-Repo-Commit": repository.commit,
            "Accept-Ranges": "bytes",
            "Content-Security-Policy": _REPORT_POLICY if suffix == ".html" else _FILE_POLICY,
        }
        if request.method == "HEAD":  # no hashing: a client that times out falls back on its cache
            headers["Content-Length"] = str(stamp_of(descriptor).size)
            return Response(headers=headers, media_type=media_type)
        stamp = await self._verified(repository, name, descriptor)
        if headers["ETag"] in request.headers.get("If-None-Match", ""):
            return Response(status_code=304, headers=headers)
        part = _wanted_range(request.headers, headers["ETag"], stamp.size)
        if part:
            headers["Content-Range"] = f"bytes {part.start}-{part.stop - 1}/{stamp.size}"
        span = part or range(stamp.size)
        headers["Content-Length"] = str(len(span))
        chunks = self._chunks(repository, name, descriptor, stamp, span)
        return StreamingResponse(chunks, 206 if part else 200, headers, media_type)

    async def _verified(self, repository: Repository, name: str, descriptor: int) -> Stamp:
        return repository.known_stamp(name, descriptor) or await to_thread.run_sync(
            repository.verify, name, descriptor, limiter=self._hashers
        )

    async def _chunks(
        self, repository: Repository, name: str, descriptor: int, stamp: Stamp, span: range
    ) -> AsyncIterator[bytes]:
        offset = span.start
        while offset < span.stop:
            count = min(_CHUNK, span.stop - offset)
            chunk = await to_thread.run_sync(read_at, descriptor, count, offset)
            if stamp_of(descriptor) != stamp:
                # The file was written to, or a rebuild changed only its link count. Verify again.
                stamp = await self._verified(repository, name, descriptor)
                continue
            if not chunk:
                raise Unservable("is shorter than it was")
            offset += len(chunk)
            yield chunk


def _wanted_range(headers: Headers, etag: str, size: int) -> range | None:
    """Return the byte range asked for. None means the whole file, as RFC 9110 permits."""
    match = _ONE_RANGE.fullmatch(headers.get("Range", ""))
    if not match or not any(match.groups()) or headers.get("If-Range", etag) != etag:
        return None
    first, last = match.groups()
    if not first:
        part = range(max(size - int(last), 0), size)
    else:
        part = range(int(first), min(int(last) + 1, size) if last else size)
    if not part:
        message = f"The range lies outside the file's {size} bytes."
        raise Refusal(416, message, headers={"Content-Range": f"bytes */{size}"})
    return part
