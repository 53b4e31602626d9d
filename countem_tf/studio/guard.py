"""Lets in only the studio's own pages, before any of a request's body is read."""

import hmac

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

#: For all but the pages, which have their own.
_POLICY = "default-src 'none'; frame-ancestors 'none'"
_HEADERS = {
    # The address holds the secret. With `no-referrer`, some browsers hide our own Origin too.
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_REFUSAL = "This is not the studio's address. Open the one that `countem studio` printed."


class Guard:
    """The secret keeps other users out, Host a site that takes our address, and Origin the rest.

    The secret is the first part of every path. A cookie would go to every port of this computer.
    """

    def __init__(self, app: ASGIApp, secret: str, port: int) -> None:
        self._app, self._secret = app, secret
        suffix = "" if port == 80 else f":{port}"
        self._hosts = {f"127.0.0.1{suffix}", f"localhost{suffix}"}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers.update(_HEADERS)
                headers.setdefault("Content-Security-Policy", _POLICY)
            await send(message)

        refusal = PlainTextResponse(_REFUSAL, 403, {"Connection": "close"})
        await (self._app if self._is_ours(scope) else refusal)(scope, receive, send_guarded)

    def _is_ours(self, scope: Scope) -> bool:
        headers = Headers(scope=scope)
        host, origin = headers.get("host"), headers.get("origin")
        # Browsers name the origin of every request that may change something.
        is_own_origin = origin == f"http://{host}" or (origin is None and scope["method"] == "GET")
        given = scope["raw_path"][1:].partition(b"/")[0]
        has_secret = hmac.compare_digest(given, self._secret.encode())
        return has_secret and host in self._hosts and is_own_origin
