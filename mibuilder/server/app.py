"""The web application and its server. Every request passes the token and Host checks."""

import logging
import socket
import threading

import uvicorn
from starlette.applications import Starlette
from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from mibuilder.server.access import AccessCheck
from mibuilder.server.downloads import Downloads
from mibuilder.server.pages import Pages
from mibuilder.server.refusals import Refusal
from mibuilder.server.root import Root
from mibuilder.server.routes import Api

_FILE = "/{org}/{name}/resolve/{revision}/{path:path}"
_ON_EVERY_REPLY = {
    "Cache-Control": "private, no-cache",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


def create_app(root: Root, access: AccessCheck) -> Starlette:
    pages = Pages(root, access.has_token)

    def refused(request: Request, error: Exception) -> Response:
        if not isinstance(error, Refusal):
            status = error.status_code if isinstance(error, HTTPException) else 400
            error = Refusal(status, "This registry has nothing at that address.")
        if "text/html" in request.headers.get("Accept", ""):
            return pages.refusal(request, error)
        return _as_json(error)

    app = Starlette(
        routes=[
            *Api(root, "dataset").routes(),
            *Api(root, "model").routes(),
            Route("/datasets" + _FILE, Downloads(root, "dataset"), methods=["GET"]),
            Route(_FILE, Downloads(root, "model"), methods=["GET"]),
            *pages.routes(),
        ],
        middleware=[Middleware(_Guard, access=access)],
        exception_handlers={Refusal: refused, HTTPException: refused, ClientDisconnect: refused},
    )
    app.router.redirect_slashes = False
    return app


def _as_json(refusal: Refusal) -> Response:
    return JSONResponse({"error": refusal.message}, refusal.status, refusal.headers)


class _Guard:
    def __init__(self, app: ASGIApp, access: AccessCheck) -> None:
        self._app = app
        self._access = access

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_ON_EVERY_REPLY)
            await send(message)

        handler = self._app
        try:
            self._admit(Request(scope))
        except Refusal as refusal:
            handler = _as_json(refusal)
        await handler(scope, receive, send_with_headers)

    def _admit(self, request: Request) -> None:
        self._access.admit(
            request.headers.get("Host", ""), request.headers.get("Authorization", "")
        )
        only_reads = request.method == "POST" and "/paths-info/" in request.scope["path"]
        if request.method not in ("GET", "HEAD") and not only_reads:
            message = "This registry is read-only. To add to it, put a folder in its ROOT/ORG/NAME."
            raise Refusal(405, message, headers={"Allow": "GET, HEAD"})


class Server(uvicorn.Server):
    def __init__(self, app: ASGIApp, stopping: threading.Event) -> None:
        # A typed URL could contain the token, so requests must never be logged.
        logging.getLogger("uvicorn.access").disabled = True
        config = uvicorn.Config(
            app,
            lifespan="off",
            ws="none",
            access_log=False,
            log_config=None,
            server_header=False,
        )
        super().__init__(config)
        self._stopping = stopping

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        """Abort downloads; otherwise a client that has stopped reading would block the exit."""
        self._stopping.set()
        for connection in list(self.server_state.connections):
            connection.transport.abort()
        await super().shutdown(sockets)
