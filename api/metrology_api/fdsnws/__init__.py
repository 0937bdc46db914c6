"""fdsnws-station 1.1."""

from metrology_api.fdsnws.routes import router

__all__ = ["router"]
