"""Rules on whether a channel has a response, and whether its stages join up."""

from itertools import pairwise

from metrology.core.seed import same_rate
from metrology.inventory.checks.kinds import records_ground_motion
from metrology.inventory.checks.rule import CheckRule, Fault, Faults
from metrology.inventory.epochs import ChannelEpoch
from metrology.response import units
from metrology.response.filters import ResponseList
from metrology.response.model import Response
from metrology.response.parts import has_polynomial
from metrology.response.stage import Stage

_NO_RESPONSE = Response()


def _response(channel: ChannelEpoch) -> Response:
    return channel.response or _NO_RESPONSE


def _stages(channel: ChannelEpoch) -> tuple[Stage, ...]:
    return _response(channel).stages


def response_is_missing(channel: ChannelEpoch) -> Faults:
    # A channel with no sample rate is a log, or was recorded on paper.
    if channel.sample_rate_hz and _response(channel) == _NO_RESPONSE:
        yield Fault("The channel has no response, so its counts cannot be turned into units.")


def stages_are_missing(channel: ChannelEpoch) -> Faults:
    response = _response(channel)
    if response.sensitivity and not response.stages:
        yield Fault("The response is only a sensitivity: it has no stages, so it is taken as flat.")


def sample_rate_is_missing(channel: ChannelEpoch) -> Faults:
    rate_hz = channel.sample_rate_hz
    if rate_hz is None and _response(channel) != _NO_RESPONSE:
        yield Fault("The channel has a response but no sample rate.", severity="warning")
    elif rate_hz is not None and (rate_hz < 0 or (rate_hz == 0 and _stages(channel))):
        yield Fault(f"The sample rate is {rate_hz:g} Hz.", {"sample_rate_hz": rate_hz})


def stages_are_misnumbered(channel: ChannelEpoch) -> Faults:
    numbers = [stage.number for stage in _stages(channel)]
    if numbers != list(range(1, len(numbers) + 1)):
        listed = ", ".join(map(str, numbers))
        yield Fault(f"The stages are numbered {listed}.", {"numbers": listed})


def unit_chain_is_broken(channel: ChannelEpoch) -> Faults:
    """A plain gain has no units, and passes on whatever it is given."""
    filters = [s for s in _stages(channel) if s.filter or s.input_units or s.output_units]
    for stage in filters:
        if not stage.input_units or not stage.output_units:
            side = "output" if stage.input_units else "input"
            yield Fault(f"Stage {stage.number} has no {side} units.", {"stage": stage.number})
    for before, after in pairwise(filters):
        given, taken = before.output_units, after.input_units
        if given and taken and given != taken and units.to_si(given) != units.to_si(taken):
            yield Fault(
                f"Stage {before.number} puts out {given}, but stage {after.number} takes {taken}.",
                {"stage": after.number, "output_units": given, "input_units": taken},
            )


def output_is_not_counts(channel: ChannelEpoch) -> Faults:
    response = _response(channel)
    found = response.output_units
    if response.stages and found and units.canonical(found) != "count":
        yield Fault(f"The last stage puts out {found}, not counts.", {"output_units": found})


def input_contradicts_code(channel: ChannelEpoch) -> Faults:
    response = _response(channel)
    found = response.input_units
    if not found or not records_ground_motion(channel) or units.derivative_order(found) is not None:
        return
    yield Fault(
        f"The code says ground motion, but the response starts from {found}.",
        {"input_units": found},
        cause="The sensor's stage is missing." if units.to_si(found)[0] in ("v", "count") else "",
    )


def response_is_only_a_list(channel: ChannelEpoch) -> Faults:
    stages = _stages(channel)
    if stages and all(isinstance(stage.filter, ResponseList) for stage in stages):
        yield Fault("The response is only a list of points, and says nothing outside their band.")


def polynomials_do_not_match(channel: ChannelEpoch) -> Faults:
    response = _response(channel)
    if response.polynomial is None and has_polynomial(response.stages):
        yield Fault("A stage is a polynomial, but the response has no overall polynomial.")
    elif response.polynomial and response.stages and not has_polynomial(response.stages):
        yield Fault("The response has an overall polynomial, but no stage is a polynomial.")


def digitiser_is_missing(channel: ChannelEpoch) -> Faults:
    response = _response(channel)
    if (
        response.stages
        and not response.polynomial
        and not any(s.decimation for s in response.stages)
    ):
        yield Fault("No stage has a sample rate, so the digitiser and its filters are left out.")


def last_rate_is_not_the_channels(channel: ChannelEpoch) -> Faults:
    found_hz, rate_hz = _response(channel).output_rate_hz, channel.sample_rate_hz
    if found_hz and rate_hz and not same_rate(found_hz, rate_hz):
        yield Fault(
            f"The stages end at {found_hz:g} Hz, but the channel's sample rate is {rate_hz:g} Hz.",
            {"output_rate_hz": found_hz, "sample_rate_hz": rate_hz},
            # A polynomial does not depend on frequency, so no number comes out wrong.
            "warning" if _response(channel).polynomial else None,
        )


def rates_do_not_join(channel: ChannelEpoch) -> Faults:
    sampled = [(s.number, s.decimation) for s in _stages(channel) if s.decimation]
    for (previous, before), (number, after) in pairwise(sampled):
        given_hz = before.input_rate_hz / before.factor if before.factor else 0.0
        if given_hz and after.input_rate_hz and not same_rate(given_hz, after.input_rate_hz):
            yield Fault(
                f"Stage {previous} puts out {given_hz:g} Hz, but stage {number} takes "
                f"{after.input_rate_hz:g} Hz.",
                {"stage": number, "output_rate_hz": given_hz, "input_rate_hz": after.input_rate_hz},
            )


CHAIN_RULES: tuple[CheckRule[ChannelEpoch], ...] = (
    CheckRule(
        "missing_response",
        "warning",
        response_is_missing,
        "Import the response, or enter it from the data sheet.",
    ),
    CheckRule(
        "no_stages",
        "warning",
        stages_are_missing,
        "Import the full response (level=response), or enter it from the data sheet.",
    ),
    CheckRule(
        "missing_sample_rate",
        "error",
        sample_rate_is_missing,
        "Enter the sample rate; a channel that is not sampled should have no response.",
        (305,),
    ),
    CheckRule(
        "stage_numbering",
        "error",
        stages_are_misnumbered,
        "Number the stages from 1 in signal order, and check that none is missing.",
        (401,),
    ),
    CheckRule(
        "unit_chain",
        "error",
        unit_chain_is_broken,
        "Correct the units, or add the stage that is missing between them.",
        (402, 403),
    ),
    CheckRule(
        "output_not_counts",
        "error",
        output_is_not_counts,
        "Add the logger's stages, or correct the last stage's units.",
        (321, 406),
    ),
    CheckRule(
        "input_not_motion",
        "warning",
        input_contradicts_code,
        "Add the sensor's stage, or correct the units or the channel's code.",
        (321, 322),
    ),
    CheckRule(
        "only_response_list",
        "error",
        response_is_only_a_list,
        "Add the digitiser's stage, and the sensor's poles and zeros if they are known.",
        (405,),
    ),
    CheckRule(
        "polynomial_mismatch",
        "error",
        polynomials_do_not_match,
        "Give a polynomial sensor both its own stage and an InstrumentPolynomial.",
        (415, 416),
    ),
    CheckRule("no_digitiser", "warning", digitiser_is_missing, "Add the logger's stages.", (420,)),
    CheckRule(
        "sample_rate_mismatch",
        "error",
        last_rate_is_not_the_channels,
        "Use the logger's response for this sample rate, or correct the rate.",
        (421,),
    ),
    CheckRule(
        "decimation_chain",
        "error",
        rates_do_not_join,
        "Correct the rates and factors, or add the filter that is missing between them.",
        (422,),
    ),
)
