"""The registry's five tables."""

from fastapi import APIRouter, Response

from metrology.services.registry.tables import (
    MEDIA_TYPES,
    RegistryTable,
    TableFormat,
    TableName,
    registry_table,
    table_file,
)
from metrology_api.dependencies import Db, Reader
from metrology_api.transfer import attachment
from metrology_api.v1.parameters import AsOf, Channels, Time

router = APIRouter(tags=["Registry"])


@router.get(
    "/tables/{name}",
    response_model=RegistryTable,
    responses={200: {"content": {media_type: {} for media_type in MEDIA_TYPES.values()}}},
)
def get_table(
    database: Db,
    audience: Reader,
    name: TableName,
    pattern: Channels,
    time: Time | None = None,
    all_epochs: bool = False,
    format: TableFormat = "json",
    as_of: AsOf = None,
) -> Response:
    """The stations, channels or instrument replacements at `time`, which defaults to now."""
    table = registry_table(database, name, time, pattern, all_epochs, as_of, audience=audience)
    file = table_file(table, format)
    headers = None if format == "json" else attachment(file.name)
    return Response(file.content, media_type=MEDIA_TYPES[format], headers=headers)
