"""Who may read the pages, and what a browser may do with them."""

import base64
import hashlib
import hmac
import ipaddress
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.responses import PlainTextResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send


class Guard:
    """Middleware before every route, so that a new route cannot be left open by mistake.

    Only `/healthz` is free: it tells nothing of any bridge, and supervisors hold no secrets.
    """

    def __init__(self, app: ASGIApp, secrets: list[str], address: str, script: str) -> None:
        self._app = app
        self._digests = [_digest(secret.encode()) for secret in secrets]
        self._public_host = urlsplit(address).hostname
        script_digest = base64.b64encode(_digest(script.encode())).decode()
        policy = (
            f"default-src 'none'; script-src 'sha256-{script_digest}'; style-src 'unsafe-inline'; "
            "img-src data:; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
        )
        self._headers = [
            (b"content-security-policy", policy.encode()),
            (b"x-content-type-options", b"nosniff"),
            (b"referrer-policy", b"no-referrer"),
            (b"cache-control", b"no-store"),
        ]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message.get("headers", ()), *self._headers]
            await send(message)

        guarded = scope["type"] == "http" and scope["path"] != "/healthz"
        refusal = self._refusal(Headers(scope=scope)) if guarded else None
        await (refusal or self._app)(scope, receive, send_with_headers)

    def _refusal(self, headers: Headers) -> Response | None:
        if self._digests:
            offered = _digest(_offered_secret(headers.get("authorization", "")))
            if any(hmac.compare_digest(offered, digest) for digest in self._digests):
                return None
            challenge = {"WWW-Authenticate": 'Basic realm="Spanwatch", charset="UTF-8"'}
            return PlainTextResponse("Give the site's token or password.\n", 401, challenge)
        if self._is_own_name(headers.get("host", "localhost")):
            return None
        return PlainTextResponse("This host name is not the site's. Give it as [web] url.\n", 421)

    def _is_own_name(self, host_header: str) -> bool:
        """Refuse the names through which a foreign web page could reach loopback (DNS rebinding)."""
        try:
            host = urlsplit(f"//{host_header}").hostname or ""
            if "." in host and host != self._public_host and not host.endswith(".localhost"):
                ipaddress.ip_address(host)
        except ValueError:
            return False
        return True


def _offered_secret(authorization: str) -> bytes:
    """Return a bearer token, or the password of Basic authentication with any user name."""
    scheme, _, value = authorization.partition(" ")
    if scheme.lower() == "bearer":
        return value.strip().encode("latin-1")
    if scheme.lower() != "basic":
        return b""
    try:
        return base64.b64decode(value).partition(b":")[2]
    except ValueError:
        return b""


def _digest(content: bytes) -> bytes:
    return hashlib.sha256(content).digest()
