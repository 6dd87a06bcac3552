"""`mibuilder serve`: check the arguments, open the socket and print how to connect.

This module can be imported without the `serve` extra, so that it can say how to install it.
"""

import errno
import os
import socket
import sys
from contextlib import suppress

from mibuilder.core.errors import InputError, require_extra
from mibuilder.core.files import expanded
from mibuilder.core.formatting import counted
from mibuilder.core.settings import PathLike
from mibuilder.server.access import TOKEN_VARIABLE, AccessCheck, is_loopback, token_for
from mibuilder.server.root import Root, require_root

_BACKLOG = 2048  # as uvicorn's


def serve(root: PathLike, *, host: str = "127.0.0.1", port: int = 8000) -> None:
    """Serve datasets and checkpoints over HTTP, read-only, until Ctrl-C is pressed.

    A browser shows a catalogue at the printed address. `load_dataset` reads from the server once
    the environment variable `HF_ENDPOINT` is set to that address. This needs the `serve` extra.

    Args:
        root: The folder to serve, with datasets and checkpoints in `<root>/ORG/NAME`.
        host: The address to listen on. One that other machines can reach needs a token in the
            environment variable `MIBUILDER_SERVE_TOKEN`.
        port: The port; 0 picks a free one.

    Raises:
        InputError: The folder, address or port cannot be used, a token is missing, or this is
            Windows.
    """
    require_extra("serve", "starlette", "uvicorn", "markdown_it")
    from mibuilder.server.app import Server, create_app

    if sys.platform == "win32":
        raise InputError(
            "`serve` does not run on Windows, where it cannot rule out following links out of "
            "the served folder. Run it under WSL."
        )
    access = AccessCheck(token_for(host), os.environ.get("HF_ENDPOINT", ""))
    served = Root(expanded(root))
    require_root(served)
    server = Server(create_app(served, access), served.stopping)
    with listen(host, port) as listener, suppress(KeyboardInterrupt):
        print(_greeting(served, address_of(listener, host), host, access), flush=True)
        server.run([listener])


def _greeting(root: Root, address: str, host: str, access: AccessCheck) -> str:
    lines = [
        f"Serving {root.path} at {address}",
        f"It holds {counted(len(root.ids()), 'ORG/NAME folder')}. Ctrl-C stops it. For clients:",
        "",
        f"  export HF_ENDPOINT={address}",
        "  export HF_UPDATE_DOWNLOAD_COUNTS=0 HF_HUB_DISABLE_TELEMETRY=1",
    ]
    if access.has_token:
        lines.append(f"  export HF_TOKEN=...  # the value of {TOKEN_VARIABLE}")
    lines += [
        "",
        "Without the second line, `datasets` reports each name that it loads to Hugging Face.",
        "It also asks datasets-server.HOST about the name, unless a script gives a version as",
        "`revision` or sets datasets.config.USE_PARQUET_EXPORT = False.",
    ]
    if not is_loopback(host):
        lines.append("HTTP is not encrypted: on a shared network, put a TLS proxy in front.")
    return "\n".join(lines)


def listen(host: str, port: int) -> socket.socket:
    if not 0 <= port <= 65535:
        raise InputError(f"--port is {port}. Give one from 1 to 65535, or 0 for a free one.")
    # `localhost` is served without a token, so do not let DNS decide which address it means.
    address = "127.0.0.1" if host.lower() == "localhost" else host
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        # asyncio turns off Nagle's algorithm, which delays replies, only if TCP is named here.
        listener = socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP)
        try:
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            listener.bind((address, port))
            listener.listen(_BACKLOG)
        except BaseException:
            listener.close()
            raise
    except OSError as error:
        raise InputError(_why_not(host, port, error)) from error
    return listener


def _why_not(host: str, port: int, error: OSError) -> str:
    remedy = "Choose another with --port, or 0 for a free one."
    if error.errno == errno.EADDRINUSE:
        return f"Port {port} of {host} is in use. {remedy}"
    if error.errno == errno.EACCES:
        return f"Port {port} is reserved for the administrator. {remedy}"
    return f"--host '{host}' cannot be used ({error.strerror}). Give an address of this machine."


def address_of(listener: socket.socket, host: str) -> str:
    bound, port = listener.getsockname()[:2]
    name = socket.gethostname() if bound in ("0.0.0.0", "::") else host
    return f"http://[{name}]:{port}" if ":" in name else f"http://{name}:{port}"
