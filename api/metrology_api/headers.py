"""The headers that tell a browser what it may run, frame and share with other sites."""

from starlette.types import ASGIApp, Message, Receive, Scope, Send

#: The pages: one stylesheet, one script and the plots, all from this server.
PAGE_POLICY = (
    "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; connect-src 'self'; "
    "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)
_DEFAULTS = {
    # Reports, certificates and figures are whole in themselves, and have no script.
    b"content-security-policy": b"default-src 'none'; style-src 'unsafe-inline'; img-src data:; "
    b"form-action 'none'; base-uri 'none'; frame-ancestors 'none'",
    b"x-content-type-options": b"nosniff",
    b"referrer-policy": b"same-origin",
    # An answer depends on who asks, so a proxy must not hand it to the next reader.
    b"cache-control": b"private, no-cache",
}
#: Any site's script may read the station service. With "*", a browser sends no cookie or login.
_STATION_SERVICE = _DEFAULTS | {
    b"access-control-allow-origin": b"*",
    b"access-control-expose-headers": b"ETag",
}


class SafeHeaders:
    """Adds each default that an answer has not set for itself."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def completed(message: Message) -> None:
            if message["type"] == "http.response.start":
                given = {name for name, _ in message["headers"]}
                defaults = _STATION_SERVICE if scope["path"].startswith("/fdsnws/") else _DEFAULTS
                lacking = [pair for pair in defaults.items() if pair[0] not in given]
                message["headers"] = [*message["headers"], *lacking]
            await send(message)

        await self._app(scope, receive, completed)
