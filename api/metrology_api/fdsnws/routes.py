"""The service's routes. They describe themselves by WADL, and so are left out of OpenAPI."""

import hashlib

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import HTMLResponse, PlainTextResponse

from metrology.core.limits import MEBIBYTE
from metrology.services.access.audience import Audience
from metrology.services.database import Database
from metrology.services.registry.answering import answer_query
from metrology_api.dependencies import Config, Db, MaybeUser, Reader, audience_of
from metrology_api.fdsnws import description
from metrology_api.fdsnws.errors import BASE_PATH, SERVICE_VERSION, plain_text_error, service_url
from metrology_api.fdsnws.parsing import StationRequest, parse_get, parse_post
from metrology_api.transfer import new_spool, spooled

router = APIRouter(prefix=BASE_PATH, include_in_schema=False)


@router.api_route("/query", methods=["GET", "HEAD"])
def query_by_get(request: Request, database: Db, settings: Config, user: MaybeUser) -> Response:
    # Not as a dependency, which would cost this busiest route a second trip to the thread pool.
    audience = audience_of(database, settings, user)
    return _answer(request, database, audience, parse_get(request.query_params.multi_items()))


@router.post("/query")
async def query_by_post(request: Request, database: Db, audience: Reader) -> Response:
    # The raw body, because clients disagree about its content type.
    asked = parse_post(await request.body(), request.query_params.multi_items())
    return await run_in_threadpool(_answer, request, database, audience, asked)


@router.options("/query")
async def preflight() -> Response:
    """A browser asks this before another site's script may POST."""
    headers = {
        "Access-Control-Allow-Methods": "GET, HEAD, POST",
        "Access-Control-Allow-Headers": "Content-Type, If-None-Match",
        "Access-Control-Max-Age": "86400",
    }
    return Response(status_code=200, headers=headers)


@router.get("/version")
async def version() -> Response:
    return PlainTextResponse(SERVICE_VERSION)


@router.get("/application.wadl")
async def wadl(request: Request) -> Response:
    return Response(description.wadl(service_url(request)), media_type="application/xml")


@router.get("/")
async def help_page() -> Response:
    return HTMLResponse(description.help_page())


def _answer(
    request: Request, database: Database, audience: Audience, asked: StationRequest
) -> Response:
    spool = new_spool()
    if not answer_query(database, asked.query, asked.as_text, audience, spool):
        spool.close()
        if asked.no_data_status == 404:
            return plain_text_error(request, 404, "no metadata matches the request")
        return Response(status_code=204)
    spool.seek(0)
    digest = hashlib.sha256()
    while piece := spool.read(MEBIBYTE):
        digest.update(piece)
    # Weak, because the same content may be sent gzipped or plain.
    tag = f'"{digest.hexdigest()[:32]}"'
    headers = {"ETag": f"W/{tag}", "Cache-Control": "private, no-cache"}
    if request.method != "POST" and tag in request.headers.get("if-none-match", ""):
        spool.close()
        return Response(status_code=304, headers=headers)
    return spooled(spool, "text/plain" if asked.as_text else "application/xml", headers)
