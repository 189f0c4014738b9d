"""POST a notification. The address may be a secret, so errors name only its host."""

import base64
import http.client
import json
import ssl
import urllib.error
import urllib.request
from urllib.parse import SplitResult, quote, unquote, urlsplit

from spanwatch.core.errors import SpanwatchError
from spanwatch.core.notification import Notification
from spanwatch.core.site.connections import is_loopback
from spanwatch.core.site.notify import NotifyTarget
from spanwatch.core.version import __version__
from spanwatch.outputs.notify.forms import FORMS

TIMEOUT_S = 5.0


def post(target: NotifyTarget, notification: Notification) -> None:
    address = _address(target)
    request = urllib.request.Request(
        address._replace(netloc=address.netloc.rpartition("@")[2]).geturl(),
        json.dumps(FORMS[target.format](notification)).encode(),
        _headers(target, address, notification),
    )
    receiver = f"the webhook at {address.hostname}"
    try:
        with _opener(target, address).open(request, timeout=TIMEOUT_S) as response:
            status = response.status
    except (OSError, http.client.HTTPException, ValueError) as error:
        cause = error.reason if isinstance(error, urllib.error.URLError) else error
        # Other errors quote the request, and with it the secret.
        words = str(cause) if isinstance(cause, OSError) else type(cause).__name__
        raise SpanwatchError(f"{receiver} cannot be reached: {words}") from None
    if not 200 <= status < 300:
        raise SpanwatchError(f"{receiver} answered {status} {http.client.responses.get(status, '')}".strip())


def _address(target: NotifyTarget) -> SplitResult:
    try:
        address = urlsplit(target.webhook.reveal().strip() if target.webhook else "")
    except ValueError as error:
        raise SpanwatchError(
            str(error) if isinstance(error, SpanwatchError) else "the webhook is no address"
        ) from None
    if address.scheme not in ("http", "https") or not address.hostname:
        raise SpanwatchError("a webhook begins with http:// or https:// and a host")
    return address


def _headers(target: NotifyTarget, address: SplitResult, notification: Notification) -> dict[str, str]:
    headers = {
        "Content-Type": "application/json",
        "User-Agent": f"Spanwatch/{__version__}",
        "Idempotency-Key": quote(notification.id, safe="/:"),
    }
    if target.token is not None:
        headers["Authorization"] = f"Bearer {target.token.reveal()}"
    elif address.username is not None:
        login = f"{unquote(address.username)}:{unquote(address.password or '')}"
        headers["Authorization"] = f"Basic {base64.b64encode(login.encode()).decode()}"
    return headers


def _opener(target: NotifyTarget, address: SplitResult) -> urllib.request.OpenerDirector:
    """Return an opener that follows no redirect: one would turn the POST into a GET, and lose the message."""
    opener = urllib.request.OpenerDirector()
    if not is_loopback(address.hostname or ""):
        opener.add_handler(urllib.request.ProxyHandler())
    opener.add_handler(urllib.request.HTTPHandler())
    opener.add_handler(urllib.request.UnknownHandler())
    if address.scheme == "https":
        opener.add_handler(
            urllib.request.HTTPSHandler(context=ssl.create_default_context(cafile=target.ca_file))
        )
    return opener
