"""The JSON API. Each module here that has a `router` is served under /api/v1."""

import pkgutil
from importlib import import_module

from fastapi import APIRouter

from metrology_api.errors import ErrorBody


def build_router() -> APIRouter:
    refusal = {"model": ErrorBody, "description": "A refusal; nothing has changed."}
    whole = APIRouter(prefix="/api/v1", responses={"4XX": refusal, "503": refusal})
    for module in pkgutil.iter_modules(__path__):
        if router := getattr(import_module(f"{__name__}.{module.name}"), "router", None):
            whole.include_router(router)
    return whole
