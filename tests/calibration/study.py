"""Simulated channels, shared by the tests and the accuracy benchmark."""

from datetime import UTC, datetime
from functools import cache

import numpy as np

from metrology.calibration.record import Record
from metrology.calibration.rtss import fit_rtss
from metrology.calibration.simulate import RtssChannel, Sm3osChannel, SyntheticNoise
from metrology.calibration.sm3os import fit_sm3os
from metrology.core.ids import ChannelId
from metrology.response.model import Response
from metrology.response.nominal import digitiser_stage, roots_stage
from metrology.services.demo.calibration import synthetic_network

CHANNEL = ChannelId("XX", "SIM", "", "EHZ")
START = datetime(2026, 3, 10, 3, tzinfo=UTC)
#: The largest rms errors of period and damping that are allowed at 50 dB.
TARGET_PERCENT = {"SM3": (0.1, 0.25), "SM3vch": (0.3, 0.6), "SM3-OS": (0.15, 0.15)}
NOMINAL = {"SM3": (1.2, 100.0), "SM3vch": (0.2, 128.0), "SM3-OS": (50.0, 100.0)}


def record(samples, rate_hz=100.0, start=START, channel=CHANNEL):
    return Record(channel, start, rate_hz, np.asarray(samples, dtype=float))


@cache
def nominal_response(model):
    return synthetic_network([(CHANNEL, model, NOMINAL[model][1])]).channels[0].response


def response_of(poles, zeros=(0, 0), rate_hz=100.0, at_hz=1.0):
    sensor = roots_stage(poles, zeros, 1000.0, at_hz, "m/s")
    return Response().rebuilt([sensor, digitiser_stage(4e5, rate_hz, at_hz)])


def values(fit, names=("period_s", "damping")):
    return [fit.parameters[name].value for name in names]


def codes(fit):
    return {finding.code for finding in fit.findings}


def outcome(model, microseism, seed):
    """Errors and standard uncertainties of period and damping, in percent, and the quality."""
    rng, noise = np.random.default_rng([2026, seed]), SyntheticNoise(50.0, microseism)
    if model == "SM3-OS":
        truth = Sm3osChannel.random(rng)
        fit = fit_sm3os(record(truth.step(rng, noise)), nominal_response(model))
    else:
        truth = RtssChannel.random(rng, *NOMINAL[model])
        records = [record(samples, truth.rate_hz) for samples in truth.cycle(rng, noise)]
        fit = fit_rtss(records, nominal_response(model))
    pairs = [(fit.parameters[name], getattr(truth, name)) for name in ("period_s", "damping")]
    errors = [100 * (found.value / true - 1) for found, true in pairs]
    return errors, [100 * found.uncertainty / true for found, true in pairs], fit.quality
