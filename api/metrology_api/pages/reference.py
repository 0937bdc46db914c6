"""The API's reference, written out from its OpenAPI document."""

from typing import Any

from fastapi import APIRouter, Response

from metrology.inventory.nesting import group_by
from metrology_api.pages.screens import Reading

router = APIRouter()


@router.get("/docs")
def reference(screen: Reading) -> Response:
    document = screen.request.app.openapi()
    operations: list[dict[str, Any]] = [
        {**operation, "method": method.upper(), "path": path}
        for path, methods in document["paths"].items()
        for method, operation in methods.items()
    ]
    groups = group_by(operations, lambda operation: str(operation.get("tags", ["Other"])[0]))
    return screen.render("reference", groups=groups, schemas=document["components"]["schemas"])
