"""The stock, visits and swaps, and why a response is what it is."""

from dataclasses import replace
from typing import Annotated, Literal

from fastapi import APIRouter, Form, Query, UploadFile
from pydantic import Field

from metrology.core.blob import Blob
from metrology.core.errors import InputError
from metrology.core.ids import Pattern
from metrology.core.time import Span, now
from metrology.equipment.facts import EquipmentRole, SignOwner
from metrology.inventory.epochs import Equipment
from metrology.services.catalogue.requests import Nominal
from metrology.services.database import Signature
from metrology.services.equipment import adopting, explaining, listing, steps, stock, swapping
from metrology.services.equipment.visit_requests import StepRequest, steps_in_file
from metrology.services.equipment.visits import record_visit
from metrology.services.views import ChangeResult, Page
from metrology_api.dependencies import Db, Engineer, Reader
from metrology_api.transfer import read_blob
from metrology_api.v1.editing import InstrumentBody
from metrology_api.v1.parameters import (
    PAGE_SIZE,
    AsOf,
    Body,
    Channel,
    ChannelPattern,
    Edit,
    Limit,
    Offset,
    Time,
)

router = APIRouter(tags=["Equipment"])

Destination = Literal["store", "repair", "retired"]


class Owners(Edit):
    channel: ChannelPattern
    sensor_stages: int | None = Field(
        None, ge=1, le=99, description="How many imported stages are the sensor's."
    )
    preamplifier_stages: int = Field(
        0, ge=0, le=99, description="How many after those are a preamplifier's."
    )
    sign_owner: SignOwner | None = Field(None, description="Whose an imported negative gain is.")

    def ownership(self) -> adopting.Ownership:
        return adopting.Ownership(self.sensor_stages, self.preamplifier_stages, self.sign_owner)


class SwapBody(InstrumentBody, Owners):
    time: Time
    role: EquipmentRole = "sensor"
    azimuth_deg: float | None = Field(None, description="Of the sensor's N or 1 axis.")
    dip_deg: float | None = None
    depth_m: float | None = None
    port: str | None = None


class Datasheet(Owners):
    time: Time
    role: EquipmentRole = "sensor"
    model: str | None = Field(None, description="Take it from this model in the catalogue.")
    response: Nominal = Nominal()


class Adoption(Owners):
    time: Time | None = Field(None, description="Only epochs like the one at this time.")


class RemovalBody(Edit):
    channel: ChannelPattern
    time: Time
    role: EquipmentRole = "sensor"
    to: Destination = "store"
    note: str = ""


class VisitBody(Edit):
    time: Time | None = None
    steps: list[StepRequest] = Field(min_length=1, max_length=1000)


class SheetBody(Body):
    response: Nominal
    elements: list[str] = Field([], max_length=100, description="Components or ports; none is all.")
    sample_rate_hz: float | None = Field(None, gt=0, description="That a logger's response is for.")


class Stocked(Edit):
    model: str
    manufacturer: str | None = None
    role: EquipmentRole = "sensor"
    responses: list[SheetBody] = Field([], max_length=100)

    def sheets(self) -> list[stock.SheetRequest]:
        return [
            stock.SheetRequest(
                replace(s.response.spec(), sample_rate_hz=s.sample_rate_hz), s.elements
            )
            for s in self.responses
        ]


class NewModel(Stocked):
    spellings: list[str] = Field([], max_length=100)


class NewInstrument(Stocked):
    serial: str
    time: Time | None = Field(None, description="From when the responses hold.")
    note: str = ""


class InStock(Edit):
    serial: str
    time: Time
    model: str | None = Field(None, description="If several have that serial.")
    manufacturer: str | None = None
    role: EquipmentRole | None = None

    def wanted(self) -> stock.Wanted:
        return stock.Wanted(self.serial, self.model, self.manufacturer, self.role)


class Shipment(InStock):
    to: Destination
    note: str = ""


class BenchBody(InStock):
    elements: list[str] = Field([], max_length=100, description="Components or ports; none is all.")
    period_s: float | None = None
    damping: float | None = None
    sensitivity: float | None = None
    frequency_hz: float | None = None


@router.post("/swaps")
def swap(database: Db, user: Engineer, body: SwapBody) -> ChangeResult:
    """Record that an instrument was put in, replacing any before it."""
    mounting = body.azimuth_deg, body.dip_deg, body.depth_m, body.port
    step = steps.Replacement(
        Pattern.parse(body.channel),
        body.time,
        body.role,
        body.equipment(),
        body.response.spec(),
        body.ownership(),
        *mounting,
    )
    return swapping.swap(database, step, body.signed(user))


@router.post("/removals")
def remove(database: Db, user: Engineer, body: RemovalBody) -> ChangeResult:
    """Take an instrument out with no successor."""
    step = steps.Removal(Pattern.parse(body.channel), body.time, body.role, body.to, body.note)
    return swapping.remove(database, step, body.signed(user))


@router.post("/datasheets")
def enter_datasheet(database: Db, user: Engineer, body: Datasheet) -> ChangeResult:
    """Enter an installed instrument's nominal response, or only its new sensitivity."""
    spec = replace(body.response.spec(), model=body.model)
    step = steps.NewSheet(Pattern.parse(body.channel), body.time, body.role, spec, body.ownership())
    return swapping.enter_datasheet(database, step, body.signed(user))


@router.post("/visits")
def visit(database: Db, user: Engineer, body: VisitBody) -> ChangeResult:
    """Record several steps as one change."""
    done = [
        s
        for n, step in enumerate(body.steps, start=1)
        for s in step.as_steps(body.time, f"step {n}")
    ]
    return record_visit(database, done, body.signed(user))


@router.post("/visits/file")
def visit_from_file(
    database: Db,
    user: Engineer,
    file: UploadFile,
    responses: list[UploadFile] | None = None,
    dry_run: Annotated[bool, Form()] = False,
    reason: Annotated[str, Form()] = "",
) -> ChangeResult:
    """Record a visit from TOML, CSV or xlsx. `responses` are the files that its steps name."""
    sent = {blob.name: blob for blob in map(read_blob, responses or ())}

    def load(name: str) -> Blob:
        if (blob := sent.get(name.replace("\\", "/").rpartition("/")[2])) is None:
            raise InputError(f"the response file {name} was not sent", "add it to `responses`")
        return blob

    done, stated = steps_in_file(read_blob(file), load)
    return record_visit(database, done, Signature(user.name, reason or stated, dry_run))


@router.post("/adoptions")
def adopt(database: Db, user: Engineer, body: Adoption) -> ChangeResult:
    """Say, or correct, whose the stages and the sign of an imported response are."""
    span = Span.instant_or_always(body.time)
    return adopting.adopt(
        database, Pattern.parse(body.channel), body.ownership(), body.signed(user), span
    )


@router.get("/channels/{channel}/explanation")
def explain(
    database: Db, audience: Reader, channel: Channel, time: Time | None = None, as_of: AsOf = None
) -> explaining.Explanation:
    """Whose each stage of the response is, and the facts and changes that it comes from."""
    return explaining.explain(database, channel, time or now(), as_of, audience=audience)


@router.get("/models")
def list_recorded_models(
    database: Db, audience: Reader, offset: Offset = 0, limit: Limit = PAGE_SIZE
) -> Page[listing.RecordedModel]:
    """The models that have been added or imported."""
    return listing.recorded_models(database, offset, limit)


@router.post("/models")
def add_model(database: Db, user: Engineer, body: NewModel) -> ChangeResult:
    """Add a model, or add spellings or responses to it."""
    model = Equipment(body.manufacturer, body.model)
    return stock.add_model(
        database, body.role, model, body.spellings, body.sheets(), body.signed(user)
    )


@router.get("/instruments")
def list_instruments(
    database: Db,
    audience: Reader,
    search: str = "",
    status: Annotated[
        list[listing.InstrumentStatus] | None, Query(description="Spares are store and unknown.")
    ] = None,
    time: Time | None = None,
    as_of: AsOf = None,
    offset: Offset = 0,
    limit: Limit = PAGE_SIZE,
) -> Page[listing.InstrumentView]:
    """The instruments with `search` in their make, model or serial, and where each is."""
    return listing.find_instruments(
        database, search, offset, limit, status or (), time, as_of, audience=audience
    )


@router.post("/instruments")
def add_instrument(database: Db, user: Engineer, body: NewInstrument) -> ChangeResult:
    """Add an instrument to the store, or give it its own responses."""
    unit = Equipment(body.manufacturer, body.model, body.serial)
    return stock.add_instrument(
        database, body.role, unit, body.sheets(), body.signed(user), body.time, body.note
    )


@router.post("/instruments/send")
def send_instrument(database: Db, user: Engineer, body: Shipment) -> ChangeResult:
    """Send an instrument that is not installed to repair or to the store, or retire it."""
    return stock.send(database, body.wanted(), body.to, body.time, body.note, body.signed(user))


@router.post("/instruments/calibrate")
def calibrate_on_bench(database: Db, user: Engineer, body: BenchBody) -> ChangeResult:
    """Record what was measured on the bench."""
    values = stock.BenchValues(body.period_s, body.damping, body.sensitivity, body.frequency_hz)
    return stock.calibrate_on_bench(
        database, body.wanted(), body.time, body.elements, values, body.signed(user)
    )
