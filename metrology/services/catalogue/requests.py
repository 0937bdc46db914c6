"""A nominal response as it is written in JSON or in a file of steps."""

from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Base64Bytes, BaseModel, ConfigDict, Field, create_model

from metrology.core.blob import Blob
from metrology.services.catalogue.fields import NOMINAL_FIELDS
from metrology.services.catalogue.nominal import ResponseSpec

_TYPES: dict[str, Any] = {
    "file": Base64Bytes | None,
    "number": float | None,
    "text": str | None,
    "roots": Annotated[list[tuple[float, float]], Field(max_length=100)] | None,
    "values": dict[str, float] | None,
}


class _NominalBase(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    def spec(self) -> ResponseSpec:
        given: dict[str, Any] = {}
        for field in (field for field in NOMINAL_FIELDS if field.kind in _TYPES):
            value = getattr(self, "file_base64" if field.kind == "file" else field.name)
            if value and field.kind == "file":
                given[field.name] = Blob("the response file", value)
            elif value and field.kind == "roots":
                given[field.name] = tuple(complex(*pair) for pair in value)
            elif value or value == 0:
                given[field.name] = value
        return ResponseSpec(**given)


if TYPE_CHECKING:
    Nominal = _NominalBase
else:
    Nominal = create_model(
        "Nominal",
        __base__=_NominalBase,
        __doc__="A file, roots, or period and damping. Left empty, what is known of it is used.",
        **{
            "file_base64" if field.kind == "file" else field.name: (
                _TYPES[field.kind],
                Field(None, description=field.help),
            )
            for field in NOMINAL_FIELDS
            if field.kind in _TYPES
        },
    )
