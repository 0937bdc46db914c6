"""The calibration of an RTSS channel from its cycles: pendulum, filters, gain and noise."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from metrology.calibration import diagnosis
from metrology.calibration.anti_alias import stored_filter
from metrology.calibration.chain import PENDULUM, Chain
from metrology.calibration.diagnosis import PulseFit
from metrology.calibration.estimate import NOISE, Estimate, Values
from metrology.calibration.finding.windows import no_pulse
from metrology.calibration.freeing import HELD_SPREAD
from metrology.calibration.proposal import measured_stages, response_details, root_origins
from metrology.calibration.record import Record
from metrology.calibration.repeats import FittedPulses
from metrology.calibration.result import Fit, quantities
from metrology.calibration.rtss_cycle import Cycle, FoundPulse, find_pulses
from metrology.calibration.rtss_model import HIGH_PASS, RtssModel
from metrology.calibration.thresholds import LIMITS
from metrology.core.errors import InputError
from metrology.core.findings import Finding
from metrology.core.quantity import Origin
from metrology.response.measurement import Measurement
from metrology.response.model import Response

REFERENCE_VOLTAGE = "reference voltage"
_MOST_CYCLES = 12


@dataclass(frozen=True)
class Electronics:
    """What is known of the station's calibration unit.

    reference_v: the voltage step, if it is known; with it the electronics' gain is measured.
    implied_v: the voltage that an earlier cycle's height stood for under the gain stored then.
        It serves only to recognise a moved attenuator.
    attenuator_step_db: assumed.
    supply_v: the nominal supply, where the voltage step is a fixed share of it. The pulse's height
        then measures the supply, and not the gain.
    """

    reference_v: float | None = None
    reference_spread: float = 0.02
    implied_v: float | None = None
    attenuator_step_db: float = 6.0
    supply_v: float | None = None


def fit_rtss(
    records: Sequence[Record],
    response: Response | None = None,
    electronics: Electronics | None = None,
    held_spread: float = HELD_SPREAD,
) -> Fit:
    """Fit the cycles in a channel's records, which may hold the pulses in any order."""
    channel = str(records[0].id)
    stored = Chain.of_response(response, channel) if response else Chain.of_pendulum(1.2, 0.5)
    model = replace(RtssModel.of(stored), anti_alias=stored_filter(response, records[0].rate_hz))
    nominal_s = stored.nominal["period_s"]
    periods_s = nominal_s * np.geomspace(0.64, 1.56, 5) if response else np.geomspace(0.14, 2.5, 14)
    repeats = _cycles(records, model, periods_s.tolist(), held_spread)
    pulses = FittedPulses.of(repeats)
    used, findings, estimate = pulses.used, list(pulses.findings), pulses.estimate
    level = _ElectronicsGain(response, model, electronics or Electronics(), channel)
    estimate = level.measured(estimate)
    reported = _with_noise(estimate, used).derive(partial(_reported, model))
    details = response_details(
        model.chain, estimate, reported, records[0].rate_hz, model.chain if response else None
    )
    if response:
        nominal = _filters(model, model.chain.nominal)
        details = replace(details, stored=details.stored | nominal)
    findings += level.findings(estimate) + _assumed_filters(model, response, channel)
    fit = replace(pulses, findings=findings).as_fit(reported, details)
    moved = {PENDULUM, HIGH_PASS, *(factor.name for factor in model.low_pass.factors)}
    stages = level.applied(measured_stages(response, model.chain, estimate, moved), estimate)
    parameters = quantities(reported, _origins(model, reported, level))
    return replace(fit, parameters=parameters, measurements=tuple(stages))


def _cycles(
    records: Sequence[Record], model: RtssModel, periods_s: list[float], held_spread: float
) -> list[PulseFit]:
    found = [find_pulses(record, model, periods_s) for record in records]
    pulses = [pulse for own in found for pulse in own]
    if {pulse.kind for pulse in pulses} == {"voltage"}:
        # The voltage pulse shows that a cycle ran, so its other half is worth a closer look.
        damped = [p for r in records for p in find_pulses(r, model, periods_s, damping=1.5)]
        if {pulse.kind for pulse in damped} == {"voltage", "current"}:
            return [Cycle(model, *pair, held_spread).fitted() for pair in _paired(damped, records)]
        sensors = min(zip(records, found, strict=True), key=lambda pair: len(pair[1]))[0]
        closer = find_pulses(sensors, model, periods_s, buried=True)
        if currents := [pulse for pulse in closer if pulse.kind == "current"]:
            voltage = next((pulse for pulse in closer if pulse.kind == "voltage"), pulses[0])
            repeat = Cycle(model, voltage, currents[0], held_spread).fitted()
            if buried := diagnosis.as_buried(repeat, model.chain.nominal):
                return [buried]
    return [Cycle(model, *pair, held_spread).fitted() for pair in _paired(pulses, records)]


def _paired(
    pulses: list[FoundPulse], records: Sequence[Record]
) -> list[tuple[FoundPulse, FoundPulse]]:
    """Each current pulse with the voltage pulse of the same rank, or else the nearest."""
    if not pulses:
        raise no_pulse(records[0])
    voltages, currents = ([p for p in pulses if p.kind == kind] for kind in ("voltage", "current"))
    if not voltages:
        raise InputError(
            f"{records[0].id} has a current pulse but no voltage pulse",
            "give the record of the electronics too, or calibrate it as a plain step",
        )
    if not currents:
        raise InputError(
            f"{records[0].id} has a voltage pulse but no current pulse",
            "give the sensor's record "
            "too. If this is it, the pendulum is on its stop or the calibration coil is open",
        )
    if len(voltages) != len(currents):
        voltages = [
            min(voltages, key=lambda v: abs(v.window.start - current.window.start))
            for current in currents
        ]
    return list(zip(voltages, currents, strict=True))[:_MOST_CYCLES]


def _with_noise(estimate: Estimate, used: Sequence[PulseFit]) -> Estimate:
    """The rms residual of the voltage pulses, during which the sensor is disconnected."""
    residual = np.concatenate([repeat.pulses[0].residual for repeat in used])
    rms = math.sqrt(np.nanmean(residual**2)) or 1e-12
    return estimate.with_input("noise_counts", rms, rms / math.sqrt(2 * len(residual)), NOISE)


def _filters(model: RtssModel, values: Values) -> dict[str, float]:
    """The filters by what the pulses determine: the high-pass's poles and the low-pass's corner."""
    roots = sorted(model.high_pass.at(values), key=abs)
    found = {"high_pass_sum_rad_s": -sum(roots).real}
    if len(roots) == 2 and roots[0].imag == 0:
        found |= {"alpha3_rad_s": -roots[0].real, "alpha4_rad_s": -roots[1].real}
    nominal_hz = min(factor.rad_s for factor in model.low_pass.factors) / math.tau
    frequency_hz = np.geomspace(nominal_hz / 20, nominal_hz * 10, 600)
    loss = np.maximum.accumulate(-np.log(np.abs(model.low_pass.curve(values, frequency_hz))))
    corner_hz = float(np.interp(math.log(2) / 2, loss, frequency_hz))
    return found | {"low_pass_corner_hz": corner_hz}


def _reported(model: RtssModel, values: Values) -> Values:
    times_s = np.linspace(0, values["period_s"] / 2 + 2 * model.delay_s, 300)
    height = values["swing"] * np.abs(model.chain.pulse(values, times_s)).max()
    gains: tuple[str, ...] = ("gain_ratio", "electronics_gain_counts_v", "attenuator_steps")
    gains += ("reference_voltage_v", "implied_voltage_v", "supply_ratio", "supply_v")
    return {
        **{name: values[name] for name in ("period_s", "damping", "coupling_s2")},
        **_filters(model, values),
        **{name: values[name] for name in gains if name in values},
        "pulse_height_counts": height,
        "voltage_step_counts": values["voltage"],
        "noise_counts": values["noise_counts"],
        "dynamic_range_db": 20 * math.log10(values["voltage"] / values["noise_counts"] + 1e-12),
        **{key: values[key] for key in model.high_pass.keys},
        **{key: values[key] for key in model.low_pass.nominal},
    }


def _origins(model: RtssModel, reported: Estimate, level: "_ElectronicsGain") -> dict[str, Origin]:
    fitted = ("period_s", "damping", "coupling_s2", "voltage_step_counts", *model.high_pass.keys)
    unmeasured: Origin = "assumed" if model.low_pass_assumed else "held"
    origins = root_origins(reported, model.low_pass.nominal, unmeasured)
    origins |= dict.fromkeys(fitted, "fitted")
    return origins | ({"reference_voltage_v": "held"} if level.unit.reference_v else {})


def _assumed_filters(model: RtssModel, response: Response | None, channel: str) -> list[Finding]:
    filters = {"high-pass": model.high_pass_assumed, "low-pass": model.low_pass_assumed}
    return [
        Finding(
            "filter_not_stored",
            "warning",
            channel,
            f"no {name} filter is stored, so the fit started from an assumed one and its "
            "result cannot be proposed",
            "enter the channel's filters as stages of its response",
        )
        for name, assumed in filters.items()
        if response and assumed
    ]


@dataclass(frozen=True)
class _ElectronicsGain:
    """The electronics' gain: the voltage pulse's amplitude is the reference voltage times it."""

    response: Response | None
    model: RtssModel
    unit: Electronics
    channel: str

    @property
    def stored_counts_v(self) -> float | None:
        """The plateau gain of the stages after the sensor, if both filters are among them."""
        if self.response is None or self.model.high_pass_assumed or self.model.low_pass_assumed:
            return None
        count, stage = self.response.sensor_stage_count, self.model.high_pass.stage
        if stage is None or stage < count:
            return None
        at = np.array([1 / math.sqrt(self.model.delay_s * math.tau / self.model.high_pass.rad_s)])
        gain = math.prod(abs(later.evaluate(at)[0]) for later in self.response.stages[count:])
        own = [f for f in self.model.electronics.factors if f.stage is None or f.stage >= count]
        shape = replace(self.model.electronics, factors=tuple(own)).curve({}, at)
        return float(gain / abs(shape[0]))

    def measured(self, estimate: Estimate) -> Estimate:
        stored, given = self.stored_counts_v, self.unit.reference_v
        if given:
            spread = abs(given) * self.unit.reference_spread
            estimate = estimate.with_input("reference_voltage_v", given, spread, REFERENCE_VOLTAGE)
        known_v = given or self.unit.implied_v
        steps, supply_v = 0, self.unit.supply_v
        if stored and known_v:
            change_db = 20 * math.log10(estimate.values["voltage"] / abs(known_v) / stored)
            steps = round(change_db / self.unit.attenuator_step_db)
            if abs(change_db - steps * self.unit.attenuator_step_db) > LIMITS.attenuator_db:
                steps = 0

        def with_gain(values: Values) -> Values:
            found = {"attenuator_steps": float(-steps)} if stored and known_v else {}
            ratio = 10 ** (steps * self.unit.attenuator_step_db / 20)
            if stored and known_v:
                step_v = abs(values.get("reference_voltage_v", known_v))
                found["supply_ratio"] = values["voltage"] / stored / ratio / step_v
                found |= {"supply_v": supply_v * found["supply_ratio"]} if supply_v else {}
            if given and not supply_v:
                gain = values["voltage"] / abs(values["reference_voltage_v"])
                found["electronics_gain_counts_v"] = gain
                found |= {"gain_ratio": gain / stored} if stored else {}
            elif stored:
                found["implied_voltage_v"] = values["voltage"] / stored / ratio
                found |= {"gain_ratio": ratio} if steps else {}
            return {**values, **found}

        return estimate.derive(with_gain)

    def findings(self, estimate: Estimate) -> list[Finding]:
        values = estimate.values
        if steps := round(values.get("attenuator_steps", 0)):
            message = (
                f"the gain is {20 * math.log10(values['gain_ratio']):+.1f} dB from the stored one: "
                f"the attenuator has been moved by {abs(steps)} position{'s' * (abs(steps) > 1)}"
            )
            remedy = "approve this from the time at which the attenuator was moved"
            return [Finding("attenuator_changed", "warning", self.channel, message, remedy)]
        ratio = values.get("supply_ratio", 1.0)
        if abs(ratio - 1) < LIMITS.max_level_change:
            return []
        if "supply_v" in values:
            message = f"the supply is {values['supply_v']:.3g} V, {ratio - 1:+.0%} from the nominal"
            return [
                Finding("supply_differs", "warning", self.channel, message, "check the battery")
            ]
        message = f"the voltage pulse is {ratio:.2f} times as high as expected, no attenuator step"
        remedy = "check the supply and the reference voltage"
        return [Finding("level_unexplained", "warning", self.channel, message, remedy)]

    def applied(self, stages: list[Measurement], estimate: Estimate) -> list[Measurement]:
        """Lay the measured gain on the last filter stage."""
        if self.response is None or "gain_ratio" not in estimate.values:
            return stages
        last = stages[-1]
        stage = self.response.stages[self.response.sensor_stage_count + last.position]
        stored = float(abs(stage.evaluate(np.array([last.frequency_hz]))[0]))
        return [*stages[:-1], replace(last, amplitude=stored * estimate.values["gain_ratio"])]
