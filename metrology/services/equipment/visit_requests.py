"""A visit as a user writes it down: in JSON, in a TOML file or in a table."""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, ValidationError

from metrology.core.blob import Blob
from metrology.core.errors import InputError
from metrology.core.ids import Pattern
from metrology.core.refusals import each
from metrology.core.time import parse_time
from metrology.equipment.facts import SignOwner
from metrology.formats.visits import VisitEntry, read_visit
from metrology.inventory.epochs import Equipment
from metrology.services.catalogue.fields import NOMINAL_FIELDS, named_values, parse_root
from metrology.services.catalogue.nominal import ResponseSpec
from metrology.services.catalogue.requests import Nominal
from metrology.services.equipment import steps
from metrology.services.equipment.adopting import Ownership

StepAction = Literal["remove", "install", "datasheet", "rewire", "gain", "rate"]
#: A serial or a port may be written as a number.
_Text = Annotated[str, BeforeValidator(lambda v: str(v) if type(v) is int else v)]
_Word = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)
_RESPONSE = {"file_base64", *(field.name for field in NOMINAL_FIELDS)}
_OWNERS = {"sensor_stages", "preamplifier_stages", "sign_owner"}
_MOUNTING = {"azimuth_deg", "dip_deg", "depth_m"}
#: For each action, the keys that it needs and the others that it may have.
_KEYS: dict[StepAction, tuple[set[str], set[str]]] = {
    "remove": ({"role"}, {"to", "note"}),
    "install": (
        {"role", "model"},
        {"serial", "manufacturer", "port", *_MOUNTING, *_OWNERS, *_RESPONSE},
    ),
    "datasheet": ({"role"}, {"model", *_OWNERS, *_RESPONSE}),
    "rewire": (set(), {"component", "port", "polarity"}),
    "gain": ({"role", "factor"}, set()),
    "rate": ({"sample_rate_hz"}, {"band", "keep_old", *_RESPONSE}),
}


class StepRequest(Nominal):
    """One step of a visit. Which keys it takes depends on its action."""

    action: Annotated[StepAction, _Word]
    channels: str = Field(description="NET.STA.LOC.CHA with * and ?")
    time: Annotated[datetime, BeforeValidator(lambda v: parse_time(str(v)))] | None = Field(
        None, description="By default, the visit's."
    )
    role: Annotated[Literal["sensor", "preamplifier", "logger", "recorder"], _Word] | None = Field(
        None, description="A recorder is a sensor and a logger in one box."
    )
    model: _Text | None = None
    serial: _Text | None = None
    manufacturer: str | None = None
    azimuth_deg: float | None = Field(None, description="Of the sensor's N or 1 axis.")
    dip_deg: float | None = None
    depth_m: float | None = None
    port: _Text | None = Field(None, description="The logger's input.")
    sensor_stages: int | None = Field(None, ge=1, le=99)
    preamplifier_stages: int | None = Field(None, ge=0, le=99)
    sign_owner: Annotated[SignOwner, _Word] | None = None
    to: Annotated[Literal["store", "repair", "retired"], _Word] | None = None
    note: str | None = None
    component: _Text | None = Field(
        None, max_length=1, description="The sensor's component that the channel now records."
    )
    polarity: Annotated[Literal["normal", "reversed"], _Word] | None = Field(
        None, description="The cable's, from now on."
    )
    factor: float | None = Field(None, description="The gain over that of the data sheet.")
    sample_rate_hz: float | None = Field(None, gt=0)
    band: str | None = Field(None, description="The first letter of the new channel codes.")
    keep_old: bool | None = Field(None, description="The old channels go on beside the new ones.")

    def as_steps(
        self, time: datetime | None, where: str, file: Blob | None = None
    ) -> list[steps.Step]:
        """`time` is the visit's. `file` is a response file that came apart from the request."""
        try:
            return self._steps(
                self.time or time, where, replace(self.spec(), file=file) if file else self.spec()
            )
        except InputError as error:
            raise error.at(where) from None

    def _steps(self, time: datetime | None, where: str, spec: ResponseSpec) -> list[steps.Step]:
        needed, allowed = _KEYS[self.action]
        given = {name for name, value in self if value is not None} | set(spec.given("file"))
        if lacking := (needed - given) | (set() if time else {"time"}):
            raise InputError(f"{self.action} needs {' and '.join(sorted(lacking))}", "add it")
        if extra := given - needed - allowed - {"action", "channels", "time"}:
            raise InputError(
                f"{self.action} takes no {' or '.join(sorted(extra))}",
                "put it in a step of its own",
            )
        common: dict[str, Any] = {
            "pattern": Pattern.parse(self.channels),
            "time": time,
            "where": where,
        }
        if self.action == "rewire":
            is_reversed = None if self.polarity is None else self.polarity == "reversed"
            return [
                steps.Rewiring(
                    **common, component=self.component, port=self.port, is_reversed=is_reversed
                )
            ]
        if self.action == "rate":
            rate_hz = self.sample_rate_hz or 0.0
            return [
                steps.NewRate(
                    **common,
                    rate_hz=rate_hz,
                    band=self.band,
                    spec=spec,
                    keeps_old=bool(self.keep_old),
                )
            ]
        if self.role != "recorder":
            return [self._of_instrument(common, self.role, spec)]
        if self.action not in ("install", "remove") or spec != ResponseSpec():
            raise InputError(
                "a recorder has two responses", "give each with the role sensor or logger"
            )
        logger = self.model_copy(update=dict.fromkeys(_MOUNTING))
        return [
            self._of_instrument(common, "sensor", spec),
            logger._of_instrument(common, "logger", spec),
        ]

    def _of_instrument(self, common: dict[str, Any], role: Any, spec: ResponseSpec) -> steps.Step:
        owners = Ownership(self.sensor_stages, self.preamplifier_stages or 0, self.sign_owner)
        if self.action == "remove":
            return steps.Removal(**common, role=role, to=self.to or "store", note=self.note or "")
        if self.action == "gain":
            return steps.GainSetting(**common, target=role, factor=self.factor or 0.0)
        if self.action == "datasheet":
            return steps.NewSheet(
                **common, role=role, spec=replace(spec, model=self.model), ownership=owners
            )
        unit = Equipment(self.manufacturer, self.model, self.serial)
        mounting = {name: getattr(self, name) for name in _MOUNTING}
        return steps.Replacement(
            **common,
            role=role,
            equipment=unit,
            spec=spec,
            ownership=owners,
            port=self.port,
            **mounting,
        )


def steps_in_file(
    blob: Blob, load: Callable[[str], Blob], time: datetime | None = None
) -> tuple[list[steps.Step], str]:
    """The steps of a visit's file, and its reason. `load` fetches a response file that it names."""
    fields = {
        name: field for name, field in StepRequest.model_fields.items() if name != "file_base64"
    }
    numbers = [
        name for name, field in fields.items() if field.annotation in (float | None, int | None)
    ]
    entries, reason = read_visit(blob, [*fields, "response"], numbers)

    def read(entry: VisitEntry) -> list[steps.Step]:
        values = dict(entry.values)
        try:
            name = values.pop("response", None)
            file = load(str(name)) if name else None
            request = StepRequest.model_validate({k: _as_json(k, v) for k, v in values.items()})
        except InputError as error:
            raise error.at(entry.where) from None
        except ValidationError as error:
            problems = (f"{e['loc'][0]}: {e['msg'].lower()}" for e in error.errors())
            raise InputError(f"{entry.where}: {'; '.join(problems)}", "correct that step") from None
        return request.as_steps(time, entry.where, file)

    return [step for own in each(read, entries) for step in own], reason


def _as_json(name: str, value: Any) -> Any:
    """A file writes roots as -4.44+4.44i, and catalogue values as NAME=VALUE."""
    kind = next((field.kind for field in NOMINAL_FIELDS if field.name == name), None)
    if kind == "roots" and isinstance(value, str | list):
        texts = value.split() if isinstance(value, str) else value
        roots = (item if isinstance(item, list) else parse_root(str(item)) for item in texts)
        return [root if isinstance(root, list) else (root.real, root.imag) for root in roots]
    return named_values(value.split()) if kind == "values" and isinstance(value, str) else value
