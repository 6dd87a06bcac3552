"""Who may connect: checks of the listening address, the token and the Host header."""

import base64
import hashlib
import hmac
import ipaddress
import os
import re
from urllib.parse import urlsplit

from mibuilder.core.errors import InputError
from mibuilder.server.refusals import Refusal

TOKEN_VARIABLE = "MIBUILDER_SERVE_TOKEN"
_HOST_HEADER = re.compile(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+?)\.?)(?::\d*)?")


def token_for(host: str) -> str:
    """Return the token, or '' if none is set and `host` needs none. This does no DNS look-up."""
    token = os.environ.get(TOKEN_VARIABLE, "").strip()
    if not (token.isascii() and token.isprintable()):
        raise InputError(
            f"{TOKEN_VARIABLE} holds characters that clients cannot send. Use printable ASCII."
        )
    if not token and not is_loopback(host):
        raise InputError(
            f"--host '{host}' is not a loopback address, so other machines could read the data. "
            f"Set {TOKEN_VARIABLE} to a secret token, which clients give as HF_TOKEN; or leave "
            "--host out."
        )
    return token


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class AccessCheck:
    """Checks the token if one is set, and otherwise the host name that the client used.

    In DNS rebinding, a web page points its own name at 127.0.0.1 to read the replies. Its requests
    then carry that name, and never the token. Such a page can forge X-Forwarded-Host, so a proxy's
    name must be configured instead.
    """

    def __init__(self, token: str = "", public_address: str = "") -> None:
        self._digest = _digest(token.encode()) if token else None
        try:
            self._public_name = urlsplit(public_address).hostname
        except ValueError as error:
            raise InputError(f"HF_ENDPOINT is not an address ({error}). Unset it.") from error

    @property
    def has_token(self) -> bool:
        return self._digest is not None

    def admit(self, host: str, authorization: str) -> None:
        if self._digest is None:
            self._require_own_name(host)
        elif not hmac.compare_digest(_digest(_offered(authorization)), self._digest):
            raise Refusal(
                401,
                "This registry needs its token. Set HF_TOKEN to it; in a browser, give it as the "
                "password, with any user name.",
                "GatedRepo",
                {"WWW-Authenticate": 'Basic realm="mibuilder"'},
            )

    def _require_own_name(self, host: str) -> None:
        parts = _HOST_HEADER.fullmatch(host.lower())
        name = (parts[1] or parts[2]) if parts else ""
        if not (is_loopback(name) or name == self._public_name):
            raise Refusal(
                403,
                "Without a token this registry answers only to localhost and loopback addresses. "
                f"Behind a proxy, start it with {TOKEN_VARIABLE} set, or with HF_ENDPOINT set to "
                "the proxy's address.",
            )


def _digest(secret: bytes) -> bytes:
    """Hash a secret to a fixed length, so that comparing it takes constant time."""
    return hashlib.sha256(secret).digest()


def _offered(authorization: str) -> bytes:
    scheme, _, credentials = authorization.partition(" ")
    if scheme.lower() == "bearer":
        return credentials.strip().encode()
    if scheme.lower() != "basic":
        return b""
    try:
        return base64.b64decode(credentials.strip(), validate=True).partition(b":")[2]
    except ValueError:
        return b""
