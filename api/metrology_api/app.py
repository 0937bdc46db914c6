"""The application."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import FastAPI
from starlette.middleware.gzip import GZipMiddleware

from metrology.core.version import __version__
from metrology.services.database import open_database
from metrology.services.settings import Settings, load_settings
from metrology_api import errors, fdsnws, v1
from metrology_api.body_limit import BodyLimit

#: XML shrinks tenfold at the quickest level already.
_GZIP_LEVEL = 1


def create_app(settings: Settings | None = None) -> FastAPI:
    app = FastAPI(
        title="metrology",
        version=__version__,
        summary="The metrology database of a seismic and infrasound network",
        openapi_url="/api/v1/openapi.json",
        # FastAPI's own documentation pages load their scripts from the internet.
        docs_url=None,
        redoc_url=None,
        lifespan=_lifespan,
    )
    app.state.settings = settings or load_settings()
    app.state.database = open_database(app.state.settings.db)
    errors.install(app)
    app.add_middleware(GZipMiddleware, compresslevel=_GZIP_LEVEL)
    app.add_middleware(BodyLimit)
    app.include_router(fdsnws.router)
    app.include_router(v1.build_router())
    return app


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    with app.state.database:
        yield
