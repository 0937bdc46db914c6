"""The pages. They are rendered on the server, and work without their one script."""

from pathlib import Path

from fastapi import APIRouter
from fastapi.staticfiles import StaticFiles

from metrology_api.pages import (
    calibrations,
    editing,
    exporting,
    fits,
    health,
    importing,
    login,
    reference,
    registry,
    stations,
)

static_files = StaticFiles(directory=Path(__file__).parent / "static")

router = APIRouter(include_in_schema=False)
for module in (
    health,
    stations,
    registry,
    editing,
    exporting,
    importing,
    fits,
    calibrations,
    login,
    reference,
):
    router.include_router(module.router)
