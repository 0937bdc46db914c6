"""Reading RESP, the text form of SEED's response blockettes.

ObsPy's reader is not used because it loses data: it accepts a file that stops in the middle of a
filter, drops stages that it cannot place, and makes up coordinates.
"""

import math
import re
from collections.abc import Callable
from dataclasses import replace

from metrology.core.blob import Blob
from metrology.core.errors import InputError
from metrology.core.findings import Finding
from metrology.core.refusals import Refusals, each
from metrology.core.time import Span
from metrology.formats.metadata.fields import read_channel_id, read_time
from metrology.formats.metadata.resp_blockettes import STAGE_FIELD, Blockette, read_blockettes
from metrology.inventory.epochs import ChannelEpoch, Inventory
from metrology.inventory.nesting import group_by, with_implied_parents
from metrology.response.filters import (
    Coefficients,
    Domain,
    Filter,
    Fir,
    PolesZeros,
    Polynomial,
    ResponseList,
)
from metrology.response.model import Response, Sensitivity
from metrology.response.stage import Decimation, Stage

DOMAINS: dict[str, Domain] = {"A": "rad/s", "B": "hz", "D": "digital"}
FIR_KINDS = {"A": Fir(symmetry="NONE"), "B": Fir(symmetry="ODD"), "C": Fir(symmetry="EVEN")}
#: Takes the code, message and remedy of a warning on the channel that is being read.
Remark = Callable[[str, str, str], None]

_INPUT_UNITS_FIELD = {53: 5, 54: 5, 55: 4, 61: 6, 62: 5}


def is_resp(head: str) -> bool:
    return bool(re.search(r"^[ \t]*B0[456]\dF\d\d\b", head, re.MULTILINE))


def read_resp(blob: Blob) -> Inventory:
    """Every channel epoch of the file. RESP holds no position or orientation, as a rule."""
    findings: list[Finding] = []
    with Refusals() as refusals:
        epochs = _epochs(read_blockettes(blob, refusals), blob.name)
        channels = each(lambda epoch: _channel(epoch, findings), epochs)
    return with_implied_parents(Inventory(channels=channels, findings=findings))


def _epochs(blockettes: list[Blockette], name: str) -> list[list[Blockette]]:
    """For each channel epoch, its station's blockette, its own, and those of its response."""
    epochs: list[list[Blockette]] = []
    station = None
    for blockette in blockettes:
        if blockette.kind == 50:
            station = blockette
        elif blockette.kind == 52 and station:
            epochs.append([station, blockette])
        elif epochs and epochs[-1][0] is station:
            epochs[-1].append(blockette)
        else:
            raise InputError(
                f"{blockette.where}: no station and channel is named", "add B050, B052"
            )
    if not epochs or epochs[-1][0] is not station:
        raise InputError(f"{name} ends before its channel begins", "fetch a whole copy")
    return epochs


def _channel(blockettes: list[Blockette], findings: list[Finding]) -> ChannelEpoch:
    station, channel, *rest = blockettes
    location = channel.value(3)[0] if 3 in channel.fields else ""
    codes = [station.value(16)[0], station.value(3)[0], location, channel.value(4)[0]]
    channel_id = read_channel_id(codes, channel.where)
    span = Span(read_time(*channel.value(22)), read_time(*channel.value(23)))

    def remark(code: str, message: str, remedy: str) -> None:
        findings.append(Finding(code, "warning", str(channel_id), message, remedy))

    response = read_response(rest, remark, needs_gains=True)
    if response is None or not (response.sensitivity or response.polynomial):
        remark(
            "response_incomplete",
            f"{channel.where}: the epoch has no overall sensitivity, so it may be cut short",
            "compare its stages with the original",
        )
    latitude, longitude, elevation_m, depth_m, azimuth_deg, dip_deg, rate_hz = (
        channel.number(n) if n in channel.fields else None for n in (10, 11, 12, 13, 14, 15, 18)
    )
    rate_hz = rate_hz or (response.output_rate_hz if response else None)
    return ChannelEpoch(
        *(channel_id, span, latitude, longitude, elevation_m, depth_m, azimuth_deg, dip_deg),
        sample_rate_hz=rate_hz,
        response=response,
    )


def read_response(
    blockettes: list[Blockette], remark: Remark, needs_gains: bool
) -> Response | None:
    """One channel's response. With `needs_gains`, a stage without its gain is refused."""
    usable = []
    for blockette in blockettes:
        if blockette.kind in STAGE_FIELD and blockette.kind != 56:
            usable.append(blockette)
        elif blockette.kind != 59:  # A comment.
            message = f"{blockette.where}: blockette {blockette.kind} cannot be used"
            remark("source_part_skipped", message, "state that stage as poles and zeros")
    groups = group_by(usable, lambda blockette: blockette.count(STAGE_FIELD[blockette.kind]))
    # As in evalresp, a lone stage may leave its gain to the overall sensitivity.
    is_lone = len(groups) == 2 and 0 in groups

    def stage(number: int) -> Stage:
        found = _stage(number, groups[number], remark)
        spared = isinstance(found.filter, Polynomial) or (is_lone and number)
        if needs_gains and found.gain is None and not spared:
            raise InputError(
                f"{groups[number][0].where}: stage {number} has no gain",
                "add its B058 or fetch a whole copy",
            )
        return found

    stages = each(stage, sorted(groups))
    if not stages:
        return None
    if stages[0].number != 0:
        return Response(tuple(stages))
    overall = stages.pop(0)
    polynomial = overall.filter if isinstance(overall.filter, Polynomial) else None
    if overall.filter and not stages:
        stages, polynomial = [replace(overall, number=1)], None
    elif overall.filter and not polynomial:
        raise InputError(f"{groups[0][0].where}: stage 0 holds a filter", "give it its own number")
    response = Response(tuple(stages), polynomial=polynomial)
    if overall.gain is None:
        return response
    units = (response.input_units, response.output_units)
    sensitivity = Sensitivity(overall.gain, overall.gain_frequency_hz, *units)
    response = replace(response, sensitivity=sensitivity)
    takes_gain = is_lone and not isinstance(stages[0].filter, Polynomial)
    return replace(response, stages=response.timed_stages) if takes_gain else response


def _stage(number: int, blockettes: list[Blockette], remark: Remark) -> Stage:
    stage = Stage(number)
    for blockette in blockettes:
        if blockette.kind == 57:
            stage = replace(stage, decimation=_decimation(blockette))
        elif blockette.kind == 58:
            blockette.count(6)  # Its last field shows that the gain was not cut short.
            gain = blockette.number(4)
            if stage.gain not in (None, gain):
                message = f"{blockette.where}: stage {number} has gains {stage.gain:g} and {gain:g}"
                remark("gain_stated_twice", f"{message}; the last is used", "remove the wrong one")
            stage = replace(stage, gain=gain, gain_frequency_hz=blockette.number(5))
        else:
            stage = _with_filter(stage, blockette)
    return stage


def _with_filter(stage: Stage, blockette: Blockette) -> Stage:
    shape, before = _FILTERS[blockette.kind](blockette), stage.filter
    # A blockette holds 9,999 bytes at most, so a long filter is continued in the next.
    if isinstance(before, Fir) and isinstance(shape, Fir):
        shape = replace(before, coefficients=before.coefficients + shape.coefficients)
    elif isinstance(before, Coefficients) and isinstance(shape, Coefficients):
        numerator = before.numerator + shape.numerator
        shape = Coefficients(numerator, before.denominator + shape.denominator, before.domain)
    elif isinstance(before, ResponseList) and isinstance(shape, ResponseList):
        shape = ResponseList(
            before.frequency_hz + shape.frequency_hz,
            before.amplitude + shape.amplitude,
            before.phase_deg + shape.phase_deg,
        )
    elif before:
        raise InputError(f"{blockette.where}: stage {stage.number} has two filters", "renumber one")
    if before and stage.gain is not None:
        raise InputError(f"{blockette.where}: stage {stage.number} comes twice", "renumber one")
    at = _INPUT_UNITS_FIELD[blockette.kind]
    named = blockette.kind == 61 and 4 in blockette.fields
    return replace(
        stage,
        filter=shape,
        input_units=blockette.units(at),
        output_units=blockette.units(at + 1),
        name=blockette.value(4)[0].rstrip("~") or None if named else None,
    )


def _decimation(blockette: Blockette) -> Decimation:
    factor, offset = blockette.count(5), blockette.count(6)
    return Decimation(blockette.number(4), factor, offset, blockette.number(7), blockette.number(8))


def _poles_zeros(blockette: Blockette) -> PolesZeros:
    def pairs(rows: list[list[float]], at: int) -> tuple[complex, ...]:
        values = tuple(complex(row[at], row[at + 1]) for row in rows)
        return values if at == 0 or any(values) else ()

    zeros, poles = blockette.rows(9, 10, 4), blockette.rows(14, 15, 4)
    factor, frequency_hz = blockette.number(7), blockette.number(8)
    domain = blockette.choice(3, DOMAINS)
    errors = (pairs(poles, 2), pairs(zeros, 2))
    return PolesZeros(pairs(poles, 0), pairs(zeros, 0), factor, frequency_hz, domain, *errors)


def _column(rows: list[list[float]], index: int = 0) -> tuple[float, ...]:
    return tuple(row[index] for row in rows)


def _coefficients(blockette: Blockette) -> Coefficients:
    numerator, denominator = blockette.rows(7, 8, 2), blockette.rows(10, 11, 2)
    return Coefficients(_column(numerator), _column(denominator), blockette.choice(3, DOMAINS))


def _fir(blockette: Blockette) -> Fir:
    return replace(blockette.choice(5, FIR_KINDS), coefficients=_column(blockette.rows(8, 9, 2)))


def _response_list(blockette: Blockette) -> ResponseList:
    rows = blockette.rows(6, 7, 5)
    return ResponseList(_column(rows, 0), _column(rows, 1), _column(rows, 3))


def _polynomial(blockette: Blockette) -> Polynomial:
    per_hz = math.tau if blockette.word(8)[0].upper() == "A" else 1.0
    return Polynomial(
        _column(blockette.rows(14, 15, 2)),
        (blockette.number(9) / per_hz, blockette.number(10) / per_hz),
        (blockette.number(11), blockette.number(12)),
        blockette.number(13),
    )


_FILTERS: dict[int, Callable[[Blockette], Filter]] = {
    53: _poles_zeros,
    54: _coefficients,
    55: _response_list,
    61: _fir,
    62: _polynomial,
}
