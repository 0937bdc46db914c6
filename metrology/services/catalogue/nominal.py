"""Nominal stages for a sensor or a logger: from a file, the NRL, a data sheet or a model's name."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path

from metrology.core.blob import Blob
from metrology.core.errors import InputError
from metrology.core.findings import Finding, Severity
from metrology.core.ids import ChannelId
from metrology.core.seed import same_rate
from metrology.equipment.facts import EquipmentRole
from metrology.formats.files import load_path
from metrology.formats.metadata.nrl import browse_nrl
from metrology.response import units
from metrology.response.instruments import CatalogueModel, find_instrument
from metrology.response.model import Response, Role
from metrology.response.nominal import (
    digitiser_stage,
    pendulum_stage,
    require_gain,
    require_positive,
    roots_stage,
    within_band,
)
from metrology.response.parts import with_gain
from metrology.response.stage import Stage
from metrology.services.catalogue.response_file import stages_from_file

_NRL_CATEGORY = {"sensor": "Sensor", "logger": "Datalogger"}
_SHAPE_FIELDS = ("period_s", "damping", "poles_rad_s", "zeros_rad_s", "input_units")


@dataclass(frozen=True)
class ResponseSpec:
    """Whatever the user has said about an instrument's response.

    The first of these that is present is the source: `file`; `nrl` with `nrl_keys`; poles and
    zeros; a `model` that the catalogue ships; period and damping; a bare sensitivity.

    sensitivity: volts per input unit for a sensor, counts per volt for a logger. It replaces the
        gain of a file, of an NRL entry or of a shipped model.
    values: a shipped model's other values, by name.
    sample_rate_hz, channel, time: where the instrument goes. They choose among a file's epochs.
    """

    model: str | None = None
    file: Blob | None = None
    nrl: Path | None = None
    nrl_keys: tuple[str, ...] = ()
    period_s: float | None = None
    damping: float | None = None
    sensitivity: float | None = None
    frequency_hz: float | None = None
    input_units: str | None = None
    poles_rad_s: Sequence[complex] | None = None
    zeros_rad_s: Sequence[complex] | None = None
    sample_rate_hz: float | None = None
    channel: ChannelId | None = None
    time: datetime | None = None
    values: Mapping[str, float] = field(default_factory=dict, hash=False)

    @property
    def is_only_a_gain(self) -> bool:
        return not self.given("file", "nrl", "nrl_keys", "values", *_SHAPE_FIELDS)

    def given(self, *names: str) -> list[str]:
        """Those of the named fields that hold something."""
        return [name for name in names if getattr(self, name) not in (None, (), [], {})]


@dataclass(frozen=True)
class NominalStages:
    """One role's stages, numbered from 1, and what the user should know about them."""

    stages: tuple[Stage, ...]
    findings: tuple[Finding, ...] = ()


def nominal_stages(role: EquipmentRole, spec: ResponseSpec) -> NominalStages | None:
    """The stages that `spec` describes; None if it gives no more than an unknown model's name."""
    instrument = find_instrument(spec.model)
    if role == "preamplifier":
        nominal = _amplifier(spec)
    elif spec.given("file", "nrl", "nrl_keys"):
        nominal = _from_file(role, spec)
    elif instrument and not spec.given("poles_rad_s", "zeros_rad_s"):
        nominal = _from_instrument(role, instrument, spec)
    elif spec.given(*_SHAPE_FIELDS, "sensitivity", "frequency_hz", "values"):
        nominal = _from_data_sheet(role, spec)
    else:
        return None
    stages = (
        stage if stage.number == number else replace(stage, number=number)
        for number, stage in enumerate(nominal.stages, start=1)
    )
    return replace(nominal, stages=tuple(stages))


def _refuse_extras(spec: ResponseSpec, source: str, *names: str) -> None:
    if extras := spec.given(*names):
        raise InputError(f"{' and '.join(extras)} cannot be used with {source}", "give one of them")


def _finding(
    spec: ResponseSpec, code: str, severity: Severity, message: str, remedy: str = ""
) -> Finding:
    return Finding(code, severity, str(spec.channel or ""), message, remedy)


def _from_instrument(role: Role, instrument: CatalogueModel, spec: ResponseSpec) -> NominalStages:
    if instrument.role != role:
        raise InputError(
            f"{instrument.model} is a {instrument.role}", f"give it as the {instrument.role}"
        )
    native = "m/s" if role == "sensor" else "v"
    if spec.input_units and units.canonical(spec.input_units) != native:
        raise InputError(
            f"{instrument.model} does not respond to {spec.input_units}",
            "leave the input units out",
        )
    named = {name: getattr(spec, name) for name in spec.given("period_s", "damping", "sensitivity")}
    instrument = instrument.edited({**spec.values, **named})
    stages = instrument.stages(spec.frequency_hz, spec.sample_rate_hz)
    if not instrument.assumed:
        return NominalStages(stages)
    finding = _finding(
        spec,
        "assumed_values",
        "warning",
        f"The nominal {instrument.model} rests on assumed values: "
        f"{', '.join(map(str, instrument.assumed))}.",
        "Give the instrument's own values, or calibrate the channel.",
    )
    evidence: dict[str, float | str] = {value.name: value.value for value in instrument.assumed}
    return NominalStages(stages, (replace(finding, evidence=evidence),))


def _from_data_sheet(role: Role, spec: ResponseSpec) -> NominalStages:
    if spec.values:
        raise InputError(
            f"{', '.join(spec.values)} can be set only on a model that the catalogue ships",
            "give poles and zeros instead",
        )
    if spec.sensitivity is None:
        unit = "volts per input unit" if role == "sensor" else "counts per volt"
        raise InputError(f"the {role} has no sensitivity", f"give it in {unit}")
    if spec.given("poles_rad_s", "zeros_rad_s"):
        _refuse_extras(spec, "poles and zeros", "period_s", "damping")
    if role == "logger":
        return _logger_sheet(spec, spec.sensitivity)
    if not spec.given("period_s", "damping"):
        return _sensor_roots(spec, spec.sensitivity)
    if spec.period_s is None or spec.damping is None:
        lacking = "damping" if spec.damping is None else "period"
        raise InputError(f"the sensor has no {lacking}", "give both its period and its damping")
    stage = pendulum_stage(
        spec.period_s,
        spec.damping,
        spec.sensitivity,
        spec.frequency_hz,
        spec.input_units or "m/s",
        spec.sample_rate_hz,
    )
    return NominalStages((stage,))


def _sensor_roots(spec: ResponseSpec, sensitivity: float) -> NominalStages:
    poles, zeros = spec.poles_rad_s or (), spec.zeros_rad_s or ()
    if not poles and not zeros and not spec.input_units:
        raise InputError(
            f"a sensitivity of {sensitivity:g} alone does not describe a sensor",
            "add its period "
            "and damping, its poles and zeros or, if its response is flat, its input units",
        )
    frequency_hz = _stated_hz(spec)
    stage = roots_stage(poles, zeros, sensitivity, frequency_hz, spec.input_units or "m/s")
    return NominalStages((stage,), _frequency_findings(spec))


def _logger_sheet(spec: ResponseSpec, sensitivity: float) -> NominalStages:
    _refuse_extras(spec, "a logger", "period_s", "damping")
    if spec.input_units and units.canonical(spec.input_units) != "v":
        raise InputError(
            f"a logger takes volts, not {spec.input_units}", "leave the input units out"
        )
    if spec.sample_rate_hz is None:
        raise InputError("the logger has no sample rate", "give it in Hz")
    frequency_hz = require_positive("frequency_hz", _stated_hz(spec))
    digitiser = digitiser_stage(sensitivity, spec.sample_rate_hz, frequency_hz)
    if not spec.given("poles_rad_s", "zeros_rad_s"):
        return NominalStages((digitiser,))
    poles, zeros = spec.poles_rad_s or (), spec.zeros_rad_s or ()
    analogue = roots_stage(poles, zeros, 1.0, frequency_hz, "V", "filter")
    return NominalStages((analogue, digitiser), _frequency_findings(spec))


def _amplifier(spec: ResponseSpec) -> NominalStages:
    """From volts to volts: a file's analogue stages, or a gain with any poles and zeros."""
    _refuse_extras(spec, "a preamplifier", "nrl_keys", "period_s", "damping", "values")
    if spec.file:
        stages, findings = stages_from_file("logger", spec.file, spec.channel, spec.time, None)
        if units.canonical(Response(stages).output_units) != "v":
            raise InputError(
                f"{spec.file.name} does not end in volts", "give the preamplifier's own"
            )
        return NominalStages(stages, findings)
    if spec.sensitivity is None:
        raise InputError("the preamplifier has no sensitivity", "give its gain in volts per volt")
    roots = spec.poles_rad_s or (), spec.zeros_rad_s or ()
    stage = roots_stage(*roots, spec.sensitivity, _stated_hz(spec), "V", "preamplifier")
    return NominalStages((stage,), _frequency_findings(spec))


def _stated_hz(spec: ResponseSpec) -> float:
    if spec.frequency_hz is not None:
        return spec.frequency_hz
    shaped = spec.given("poles_rad_s", "zeros_rad_s")
    return 1.0 if shaped else within_band(1.0, spec.sample_rate_hz)


def _frequency_findings(spec: ResponseSpec) -> tuple[Finding, ...]:
    if spec.frequency_hz is not None or not spec.given("poles_rad_s", "zeros_rad_s"):
        return ()
    message = "The sensitivity is assumed to hold at 1 Hz."
    remedy = "Give the frequency that the data sheet states."
    return (_finding(spec, "assumed_values", "warning", message, remedy),)


def _from_file(role: Role, spec: ResponseSpec) -> NominalStages:
    if spec.file:
        _refuse_extras(spec, "a response file", "nrl_keys")
    _refuse_extras(spec, "a response file or the NRL", *_SHAPE_FIELDS, "values")
    blob = spec.file or _library_file(role, spec)
    stages, findings = stages_from_file(role, blob, spec.channel, spec.time, spec.sample_rate_hz)
    rate_hz = Response(stages).output_rate_hz
    wanted_hz = spec.sample_rate_hz if role == "logger" else None
    if rate_hz and wanted_hz and not same_rate(rate_hz, wanted_hz):
        raise InputError(
            f"the logger in {blob.name} puts out {rate_hz:g} Hz, but the channel's rate is "
            f"{wanted_hz:g} Hz",
            "give the response for that rate, or close the channel and "
            "open it again at the new one",
        )
    if spec.sensitivity is not None:
        stages = with_gain(stages, require_gain(spec.sensitivity), spec.frequency_hz)
    return NominalStages(stages, findings)


def _library_file(role: Role, spec: ResponseSpec) -> Blob:
    if spec.nrl is None:
        raise InputError("NRL keys need a copy of the library", "give its folder")
    node = browse_nrl(spec.nrl, spec.nrl_keys, _NRL_CATEGORY[role])
    if node.response is None:
        known = ", ".join(repr(choice.key) for choice in node.choices)
        raise InputError(
            f"NRL > {' > '.join(node.keys)} asks {node.question!r}", f"add one of the keys {known}"
        )
    return load_path(node.response.path)
