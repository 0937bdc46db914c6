"""The per-channel calibration archive: one text file a channel, named like PET.00-HNE.D0.

The syntax is this product's own, and docs/formats.md describes it.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from functools import partial

from metrology.core.blob import Blob
from metrology.core.errors import InputError
from metrology.core.findings import Finding
from metrology.core.refusals import Refusals, each
from metrology.core.time import Span, format_time
from metrology.formats.metadata import channel_files as files
from metrology.formats.metadata.fidelity import sensitivity_findings
from metrology.formats.metadata.fields import (
    one_line,
    read_channel_id,
    read_count,
    read_number,
    read_time,
)
from metrology.formats.metadata.reduced import Reduced, digital_stage, reduce_response
from metrology.formats.text import read_text
from metrology.inventory.epochs import ChannelEpoch, Equipment, Inventory
from metrology.inventory.nesting import with_implied_parents
from metrology.response.filters import Coefficients, PolesZeros
from metrology.response.model import Response
from metrology.response.stage import Decimation, Stage

_MARK = "metrology-archive 1"
_PREAMBLE = f"""{_MARK}
# H(s) = A * B * product(s - zero) / product(s - pole), s = 2*pi*i*f, roots in rad/s.
# A is the gain at frequency_hz, and B makes the rest 1 there.
"""
_NUMBERS = (
    *("latitude", "longitude", "elevation_m", "depth_m"),
    *("azimuth_deg", "dip_deg", "sample_rate_hz"),
)
_DEVICES = ("sensor", "logger")
_DEVICE_PARTS = [part.name for part in fields(Equipment)]
_SINGLE_KEYS = {"start", "end", "input_units", "output_units", "frequency_hz", "sensor_gain"}
_SINGLE_KEYS |= {"a", "b", *_NUMBERS, *(f"{d}_{part}" for d in _DEVICES for part in _DEVICE_PARTS)}
_LIST_KEYS = ("zero", "pole", "filter")


@dataclass
class _CalibrationBlock:
    """One calibration: the lines from `calibration` to `done`, each as (value, where)."""

    codes: str
    where: str
    lines: dict[str, list[tuple[str, str]]] = field(default_factory=dict)

    def required(self, key: str) -> tuple[str, str]:
        if key.lower() not in self.lines:
            raise InputError(f"{self.where}: the calibration has no {key}", "add that line")
        return self.lines[key.lower()][0]

    def text(self, key: str) -> str | None:
        return self.required(key)[0] or None if key in self.lines else None

    def number(self, key: str) -> float | None:
        return read_number(*self.required(key)) if key in self.lines else None


def is_archive(head: str) -> bool:
    return bool(re.search(r"^\s*metrology-archive\b", head[:1000], re.MULTILINE))


def read_archive(blob: Blob, encoding: str | None = None) -> Inventory:
    text = read_text(blob, encoding)
    with Refusals() as refusals:
        channels = each(_channel, _blocks(text.content, blob.name, refusals))
    return with_implied_parents(Inventory(channels=channels, findings=list(text.findings)))


def _blocks(content: str, name: str, refusals: Refusals) -> Iterator[_CalibrationBlock]:
    block = None
    for number, line in enumerate(content.split("\n"), start=1):
        key, _, value = one_line(line).partition(" ")
        key, where = key.lower(), f"{name}, line {number}"
        if not key or key.startswith(("#", "```")) or (not block and f"{key} {value}" == _MARK):
            continue
        if key == "calibration" and not block:
            block = _CalibrationBlock(value, where)
        elif key == "done" and block:
            yield block
            block = None
        elif block and (key in _LIST_KEYS or (key in _SINGLE_KEYS and key not in block.lines)):
            block.lines.setdefault(key, []).append((value, where))
        else:
            problem = f"{where}: {line.strip()[:40]!r} is unknown, repeated or out of place"
            refusals.add(InputError(problem, "correct it or put # before it"))
    if block:
        raise InputError(f"{block.where}: the calibration has no 'done' line", "fetch a whole copy")


def _channel(block: _CalibrationBlock) -> ChannelEpoch:
    codes = block.codes.split(".")
    if len(codes) != 4:
        raise InputError(
            f"{block.where}: {block.codes[:40]!r} is not NET.STA.LOC.CHA", "correct it"
        )
    span = Span(*(read_time(*block.required(key)) for key in ("start", "end")))
    latitude, longitude, elevation_m, depth_m, azimuth, dip, rate_hz = map(block.number, _NUMBERS)
    sensor, logger = (
        Equipment(*(block.text(f"{device}_{part}") for part in _DEVICE_PARTS))
        for device in _DEVICES
    )
    return ChannelEpoch(
        *(read_channel_id(codes, block.where), span),
        *(latitude, longitude, elevation_m, depth_m, azimuth, dip, rate_hz),
        sensor=None if sensor == Equipment() else sensor,
        logger=None if logger == Equipment() else logger,
        response=_response(block, rate_hz),
    )


def _response(block: _CalibrationBlock, rate_hz: float | None) -> Response:
    gain, factor, at = (read_number(*block.required(key)) for key in ("A", "B", "frequency_hz"))
    poles, zeros = (
        tuple(_root(*line) for line in block.lines.get(key, [])) for key in ("pole", "zero")
    )
    reduced = Reduced(
        PolesZeros(poles, zeros, factor, at),
        gain,
        block.required("input_units")[0],
        block.text("output_units") or "count",
        block.number("sensor_gain"),
        tuple(_filter(*line, at) for line in block.lines.get("filter", [])),
    )
    try:
        return reduced.response(rate_hz)
    except InputError as error:
        raise error.at(block.where) from None


def _root(text: str, where: str) -> complex:
    real, _, imaginary = text.partition(" ")
    return complex(read_number(real, where), read_number(imaginary, where))


def _filter(text: str, where: str, frequency_hz: float) -> Stage:
    head, _, terms = text.partition(":")
    top, _, bottom = terms.partition("/")
    words = head.split()
    if len(words) != 4 or not top.split() or read_number(words[0], where) <= 0:
        raise InputError(f"{where}: write a filter as RATE FACTOR DELAY CORRECTION : B0 B1 / A0 A1")
    rate_hz, _, delay_s, correction_s = (read_number(word, where) for word in words)
    numerator, denominator = (
        tuple(read_number(word, where) for word in part.split()) for part in (top, bottom)
    )
    decimation = Decimation(rate_hz, read_count(words[1], where), 0, delay_s, correction_s)
    return digital_stage(Coefficients(numerator, denominator), decimation, frequency_hz)


def write_archive(inventory: Inventory) -> list[Blob]:
    name = "{station}.{location}-{channel}.{network}"
    epoch_text = partial(_epoch, inventory.findings)
    return files.channel_files(inventory, "the archive", name, epoch_text, _PREAMBLE)


def _epoch(findings: list[Finding], epoch: ChannelEpoch) -> str:
    read_channel_id(list(epoch.id), "in its id")
    reduced = reduce_response(epoch.response, epoch.sample_rate_hz)
    findings += sensitivity_findings(epoch, reduced)
    start, end = epoch.span.start, epoch.span.end
    entries: list[tuple[str, object]] = [
        ("start", format_time(start) if start else "unknown"),
        ("end", format_time(end) if end else "open"),
        *((key, getattr(epoch, key)) for key in _NUMBERS),
        *(
            (f"{device}_{part}", getattr(getattr(epoch, device), part, None) or None)
            for device in _DEVICES
            for part in _DEVICE_PARTS
        ),
        ("input_units", reduced.input_units),
        ("output_units", reduced.output_units),
        ("frequency_hz", reduced.frequency_hz),
        ("A", f"{reduced.gain:.10g}"),
        ("B", f"{reduced.roots.normalization_factor:.10g}"),
        ("sensor_gain", reduced.sensor_gain and f"{reduced.sensor_gain:.10g}"),
        *(("zero", f"{root.real:.10g} {root.imag:.10g}") for root in reduced.roots.zeros),
        *(("pole", f"{root.real:.10g} {root.imag:.10g}") for root in reduced.roots.poles),
        *(("filter", _filter_text(stage)) for stage in reduced.digital),
    ]
    lines = (f"  {key:<19} {one_line(str(value))}\n" for key, value in entries if value is not None)
    return f"\ncalibration {epoch.id}\n{''.join(lines)}done\n"


def _filter_text(stage: Stage) -> str:
    shape, step = stage.filter, stage.decimation
    assert isinstance(shape, Coefficients) and step is not None
    words = [step.input_rate_hz, step.factor, step.delay_s, step.correction_s, ":"]
    bottom = ["/", *shape.denominator] if shape.denominator else []
    return " ".join(map(str, [*words, *shape.numerator, *bottom]))
