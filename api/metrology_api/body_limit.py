"""Refusing a request body that is over the limit, or that its sender may not upload."""

from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from metrology.core import limits
from metrology_api.dependencies import require_engineer


class BodyLimit:
    """Uploads are spooled to disk and may be large. Any other body is held in memory."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        headers = Headers(scope=scope)
        is_upload = headers.get("content-type", "").lower().startswith("multipart/form-data")
        is_upload = is_upload and not scope["path"].startswith("/fdsnws")
        limit = limits.UPLOAD_BYTES if is_upload else limits.QUERY_BYTES
        stated = headers.get("content-length", "")
        received = 0
        # FastAPI spools an upload before it asks who sent it. The pages ask first by themselves.
        unvetted = is_upload and scope["path"].startswith("/api/")

        def require_within(size: int) -> None:
            if size > limit:
                detail = (
                    f"the request is over the limit of {limit // limits.MEBIBYTE} MiB; split it"
                )
                raise HTTPException(413, detail)

        async def counted() -> Message:
            nonlocal received, unvetted
            if unvetted:
                await require_engineer(Request(scope))
                unvetted = False
            require_within(int(stated) if stated.isdecimal() else 0)
            message = await receive()
            received += len(message.get("body", b""))
            require_within(received)
            return message

        await self._app(scope, counted, send)
