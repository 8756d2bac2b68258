"""What every request passes first: the token, the rate and the size."""

import hmac
import time
from collections import deque
from http import HTTPStatus

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from devices.common.addresses import host_and_port, is_loopback
from devices.wire.bodies import Refused, read_body
from devices.wire.limits import MAX_REQUEST_BYTES

MAX_SERIES_BYTES = 8 * 2**20  # a file of prices or weather is larger than any JSON request
SERIES_PATHS = ("/api/prices", "/api/weather")
MAX_ACTIONS_PER_S = 50  # each one waits for the disk while it holds the controller's lock
OPEN_PATHS = ("/", "/healthz", "/readyz", "/openapi.json")  # with /static/, they hold none of the fleet's data
SAFETY_HEADERS = {
    # Plotly styles its charts inline.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
    "frame-ancestors 'none'; base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
}


class RequestRefused(Exception):
    def __init__(self, status: HTTPStatus, detail: str, headers: dict[str, str] | None = None) -> None:
        self.response = JSONResponse({"detail": detail}, status, headers)


class RequestMiddleware:
    """An *action* is any request that may change something, which is any but GET and HEAD."""

    def __init__(self, app: ASGIApp, token: str, on_loopback: bool) -> None:
        self._app = app
        self._token = token.encode()
        self._on_loopback = on_loopback
        self._action_times_s: deque[float] = deque(maxlen=MAX_ACTIONS_PER_S)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        send = _with_safety_headers(send, scope["path"])
        is_action = scope["method"] not in ("GET", "HEAD")
        headers = Headers(scope=scope)
        try:
            if is_action or not self._may_read_without_token(scope["path"], headers):
                self._require_token(headers)
            if is_action:
                self._limit_rate()
                receive = _replaying(await _checked_body(scope, receive), receive)
        except RequestRefused as refusal:
            await refusal.response(scope, receive, send)
        else:
            await self._app(scope, receive, send)

    def _may_read_without_token(self, path: str, headers: Headers) -> bool:
        if path in OPEN_PATHS or path.startswith("/static/"):
            return True
        is_personal_data = path.startswith("/api/homes/")
        return self._is_local(headers) and not is_personal_data

    def _is_local(self, headers: Headers) -> bool:
        """Return whether a request came from this machine, and named it by a loopback name.

        Any other name means a proxy, or a foreign page whose name was pointed at loopback.
        """
        if not self._on_loopback or "forwarded" in headers or "x-forwarded-for" in headers:
            return False
        host = headers.get("host", "")
        try:
            return is_loopback(host_and_port(host)[0])
        except ValueError:  # it has no port
            return is_loopback(host.strip("[]"))

    def _require_token(self, headers: Headers) -> None:
        scheme, _, given = headers.get("authorization", "").partition(" ")
        if scheme.lower() != "bearer" or not hmac.compare_digest(given.strip().encode("latin-1"), self._token):
            detail = "This needs the API token. Send it as the header Authorization: Bearer TOKEN."
            raise RequestRefused(HTTPStatus.UNAUTHORIZED, detail, {"WWW-Authenticate": "Bearer"})

    def _limit_rate(self) -> None:
        now_s = time.monotonic()
        if len(self._action_times_s) == MAX_ACTIONS_PER_S and now_s - self._action_times_s[0] < 1:
            detail = f"The limit is {MAX_ACTIONS_PER_S} actions a second."
            raise RequestRefused(HTTPStatus.TOO_MANY_REQUESTS, detail, {"Retry-After": "1"})
        self._action_times_s.append(now_s)


def _with_safety_headers(send: Send, path: str) -> Send:
    async def send_with_headers(message: Message) -> None:
        if message["type"] == "http.response.start":
            headers = MutableHeaders(scope=message)
            headers.update(SAFETY_HEADERS)
            headers.setdefault("Cache-Control", "no-cache" if path.startswith("/static/") else "no-store")
        await send(message)

    return send_with_headers


def _replaying(body: bytes, receive: Receive) -> Receive:
    """Return a `receive` that first gives the application the body which was read here."""
    unread: list[Message] = [{"type": "http.request", "body": body}]

    async def replay() -> Message:
        return unread.pop() if unread else await receive()

    return replay


async def _checked_body(scope: Scope, receive: Receive) -> bytes:
    """Read the body. Prices and weather may be any file, and every other body must be JSON within the wire's limits."""
    if scope["path"] in SERIES_PATHS:
        return await _receive_body(receive, MAX_SERIES_BYTES)
    body = await _receive_body(receive, MAX_REQUEST_BYTES)
    if body:
        try:
            read_body(body)
        except Refused as reason:
            raise RequestRefused(HTTPStatus.UNPROCESSABLE_ENTITY, f"This was refused: {reason}.") from None
        MutableHeaders(scope=scope)["content-type"] = "application/json"  # which `curl -d` does not say
    return body


async def _receive_body(receive: Receive, limit_bytes: int) -> bytes:
    body = bytearray()
    while True:
        message = await receive()
        if message["type"] == "http.disconnect":
            raise RequestRefused(HTTPStatus.BAD_REQUEST, "The body was cut short.")
        body += message.get("body", b"")
        if len(body) > limit_bytes:
            detail = f"The body is larger than the limit of {limit_bytes:,} bytes."
            raise RequestRefused(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, detail)
        if not message.get("more_body", False):
            return bytes(body)
