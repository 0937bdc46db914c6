"""Turning what a user says of an instrument into the facts that name it and give its response."""

from dataclasses import replace
from datetime import datetime

from metrology.core.errors import InputError
from metrology.core.findings import Finding
from metrology.equipment.facts import DataSheet, EquipmentRole
from metrology.equipment.registry import FactSource
from metrology.formats.metadata.stationxml.render import rendered_response
from metrology.inventory.epochs import ChannelEpoch, Equipment
from metrology.response.instruments import find_instrument
from metrology.response.model import Response
from metrology.response.nominal import require_gain, require_positive
from metrology.services.catalogue.nominal import ResponseSpec, nominal_stages
from metrology.store.changes import Change


def named(source: FactSource, role: EquipmentRole, said: Equipment | None) -> Equipment | None:
    """The instrument as it was first spelt, so that all its epochs read alike. None if unnamed."""
    if said is None or not (said.name or said.serial):
        return None
    if source.identities.is_ambiguous(role, said):
        raise InputError(
            f"several makers have a {said.name} {said.serial}", "name the manufacturer"
        )
    if (shipped := find_instrument(said.name)) and shipped.role != role:
        raise InputError(f"{shipped.model} is a {shipped.role}", f"give it as the {shipped.role}")
    if known := source.first_spelling(role, said):
        said = replace(known, manufacturer=known.manufacturer or said.manufacturer)
    return replace(said, description=said.description or said.model)


def sheet_for(
    change: Change,
    role: EquipmentRole,
    spec: ResponseSpec,
    epoch: ChannelEpoch,
    time: datetime,
    unit: Equipment | None,
) -> tuple[DataSheet | None, list[Finding]]:
    """The data sheet of an instrument that is put on a channel; None if no value is given."""
    if spec == ResponseSpec():
        return None, []
    spec = replace(spec, channel=epoch.id, time=time, sample_rate_hz=epoch.sample_rate_hz)
    sheet, findings = data_sheet(
        change, role, replace(spec, model=spec.model or (unit.name if unit else None))
    )
    return replace(sheet, channel=epoch.id, time=time, equipment=unit), findings


def data_sheet(
    change: Change, role: EquipmentRole, spec: ResponseSpec
) -> tuple[DataSheet, list[Finding]]:
    """A sensitivity alone is a new gain for the stages that the instrument already has."""
    sheet = DataSheet(number=change.id, role=role)
    if spec.sensitivity is not None and spec.is_only_a_gain and not find_instrument(spec.model):
        at_hz = spec.frequency_hz and require_positive("frequency_hz", spec.frequency_hz)
        return replace(sheet, sensitivity=require_gain(spec.sensitivity), frequency_hz=at_hz), []
    if (nominal := nominal_stages(role, spec)) is None:
        raise InputError(f"no response is given for the {role}", "give a file or its values")
    return replace(sheet, response=rendered_response(Response(nominal.stages))), list(
        nominal.findings
    )
