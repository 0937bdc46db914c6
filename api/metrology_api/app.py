"""The application."""

import gc
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager

from fastapi import FastAPI
from starlette.middleware.gzip import GZipMiddleware

from metrology.core.version import __version__
from metrology.services.access.logins import Logins
from metrology.services.calibration.jobs.runner import FitRunner
from metrology.services.database import open_database
from metrology.services.overview.checks import RecentChecks
from metrology.services.settings import Settings, load_settings
from metrology_api import errors, fdsnws, monitoring, pages, v1
from metrology_api.body_limit import BodyLimit
from metrology_api.headers import SafeHeaders
from metrology_api.pages.screens import compile_templates, error_page
from metrology_api.pages.sessions import Notices

#: XML shrinks tenfold at the quickest level already.
_GZIP_LEVEL = 1
_OBJECTS_PER_COLLECTION = 20_000


def create_app(settings: Settings | None = None) -> FastAPI:
    app = FastAPI(
        title="metrology",
        version=__version__,
        summary="The metrology database of a seismic and infrasound network",
        openapi_url="/api/v1/openapi.json",
        # FastAPI's own documentation pages load their scripts from the internet; /docs is ours.
        docs_url=None,
        redoc_url=None,
        lifespan=_lifespan,
    )
    state = app.state
    state.settings = settings or load_settings()
    state.database = open_database(state.settings.db)
    state.fits = FitRunner(state.database, state.settings.db)
    state.logins = Logins(state.database)
    state.checks = RecentChecks(state.database)
    state.notices = Notices()
    state.meters = monitoring.Meters()
    errors.install(app, error_page)
    app.add_middleware(GZipMiddleware, compresslevel=_GZIP_LEVEL)
    app.add_middleware(BodyLimit)
    app.add_middleware(SafeHeaders)
    app.add_middleware(monitoring.Metering, meters=state.meters)
    # Routes are tried in order, and the station service is the busiest.
    for router in (fdsnws.router, v1.build_router(), monitoring.router, pages.router):
        app.include_router(router)
    app.mount("/static", pages.static_files)
    compile_templates()
    return app


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    with _seldom_collecting(), app.state.database, app.state.fits:
        yield


@contextmanager
def _seldom_collecting() -> Iterator[None]:
    """The libraries' objects last for ever, and a collection that walks them stalls a request."""
    usual = gc.get_threshold()
    gc.freeze()
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    try:
        yield
    finally:
        gc.set_threshold(*usual)
        gc.unfreeze()
