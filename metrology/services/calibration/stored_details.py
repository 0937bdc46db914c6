"""A fit's details as the JSON in which they are stored."""

from collections.abc import Mapping
from typing import Any

from pydantic import TypeAdapter

from metrology.calibration.result import Details

_DETAILS = TypeAdapter(Details)


def details_as_json(details: Details) -> dict[str, Any]:
    return dict(_DETAILS.dump_python(details, mode="json"))


def details_of(stored: Mapping[str, Any]) -> Details:
    return _DETAILS.validate_python(_without_nulls(dict(stored)))


def _without_nulls(value: Any, is_number: bool = False) -> Any:
    """Undo the storing of NaN as null, which can only have happened inside a list or a budget."""
    if isinstance(value, list):
        return [_without_nulls(item, True) for item in value]
    if isinstance(value, dict):
        return {k: _without_nulls(v) for k, v in value.items() if v is not None}
    return float("nan") if value is None and is_number else value
