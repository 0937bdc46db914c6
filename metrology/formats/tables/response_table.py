"""A table of amplitude, and perhaps phase, by frequency: a shake table's or a maker's curve."""

import math
import re
from dataclasses import dataclass

import numpy as np

from metrology.core.blob import Blob
from metrology.core.errors import InputError
from metrology.core.findings import Finding
from metrology.core.geodesy import wrapped_deg
from metrology.core.waveform import FloatArray
from metrology.formats.tables.cells import name_key
from metrology.formats.tables.sheets import Sheet, read_sheet
from metrology.formats.tables.units import (
    DURATION,
    FREQUENCY,
    Measure,
    gain_unit,
    is_gain_unit,
    spelt,
)

_NAMES = {
    "frequency": re.compile(r"(freq|частота).*|f(hz|гц)?"),
    "period": re.compile(r"(period|период).*"),
    "amplitude": re.compile(r"(amp|sens|gain|magn|response|амплитуда|чувствительность).*"),
    "phase": re.compile(r"(phase|фаза).*"),
}
#: A unit that is spelt out in a column's name, as in sensitivity_v_per_m_s.
_SPELT_OUT = re.compile(r"(?:^| )(m?v|counts?)[/ ](\w?m)[/ ]s(2?)$")
_UNCERTAINTY = re.compile(r"uncert|error|err$|std|sigma|погрешн|неопредел")
#: The decibels of a heading, and the unit that they may be relative to.
_DECIBELS = re.compile(
    r"\b(?:db|дб)\b(?:[ ,(]*(?:re|rel|ref|отн)\b\.?(?: to)? ?(?:1 ?(?=\D))?(.*))?"
)
_LAG = re.compile(r"\b(lag|запаздывание|отставание)\b")
_PHASE = Measure(("deg",), "deg or rad", "lag|lead|запаздывание|отставание")
_MOST_ROWS = 400
_WRONG_WAY_DEG = 30.0


@dataclass(frozen=True, eq=False)
class ResponseTable:
    """By rising frequency, in SI units. A phase is NaN where the table has none.

    The units are None where the heading does not say; the amplitude then gives only a shape.
    """

    frequency_hz: FloatArray
    amplitude: FloatArray
    phase_deg: FloatArray
    output_units: str | None
    input_units: str | None
    findings: tuple[Finding, ...]


def read_response_table(
    blob: Blob, column: str | None = None, encoding: str | None = None
) -> ResponseTable:
    """`column` names the amplitude's column where its heading does not tell, or there are two."""
    sheet = read_sheet(
        blob,
        encoding=encoding,
        known=lambda name: any(p.fullmatch(name_key(name)) for p in _NAMES.values()),
    )
    keys = {
        i: key for i, key in enumerate(map(name_key, sheet.header)) if not _UNCERTAINTY.search(key)
    }
    found = {
        what: [i for i, key in keys.items() if pattern.fullmatch(key)]
        for what, pattern in _NAMES.items()
    }
    if not (found["frequency"] or found["period"]):
        raise InputError(
            f"{blob.name} has no column of frequencies", "name it frequency_hz, or period_s"
        )
    if len(amplitudes := [sheet.column(column)] if column else found["amplitude"]) != 1:
        names = ", ".join(map(repr, sheet.header[:20]))
        raise InputError(
            f"{blob.name} has {len(amplitudes)} columns that could be the amplitude",
            f"name one of {names} with --column",
        )
    axis = (found["frequency"] or found["period"])[0]
    along = sheet.numbers(axis, FREQUENCY if found["frequency"] else DURATION)
    amplitude, output_units, input_units = _amplitude(sheet, amplitudes[0])
    phase_deg = _phase_deg(sheet, found["phase"]) if found["phase"] else along * math.nan
    given = ~np.isnan(along) & ~np.isnan(amplitude)
    for values, index in ((along, axis), (amplitude, amplitudes[0])):
        if (bad := np.flatnonzero(given & ~((values > 1e-30) & (values < 1e30)))).size:
            raise InputError(
                f"{sheet.where(int(bad[0]), index)} is not a positive number of a usual size",
                "correct it",
            )
    if given.sum() > _MOST_ROWS:
        raise InputError(f"{blob.name} has over {_MOST_ROWS} rows", "thin it out")
    frequency_hz = along[given] if found["frequency"] else 1 / along[given]
    order = np.argsort(frequency_hz, kind="stable")
    columns = (frequency_hz[order], amplitude[given][order], phase_deg[given][order])
    steps_deg = wrapped_deg(np.diff(columns[2][~np.isnan(columns[2])]))
    if steps_deg.sum() > _WRONG_WAY_DEG and np.median(steps_deg) > 0:
        raise InputError(
            f"the phase lead in {blob.name} grows with frequency, and a sensor's falls",
            "head the column 'Phase lag' if it holds lags, and 'Phase' if it holds leads",
        )
    return ResponseTable(*columns, output_units, input_units, sheet.findings)


def _phase_deg(sheet: Sheet, columns: list[int]) -> FloatArray:
    """As a lead of the output over the motion."""
    if columns[1:]:
        raise InputError(f"{sheet.name} has {len(columns)} columns of phase", "keep one of them")
    sign = -1 if _LAG.search(spelt(sheet.header[columns[0]])) else 1
    return sign * sheet.numbers(columns[0], _PHASE)


def _amplitude(sheet: Sheet, column: int) -> tuple[FloatArray, str | None, str | None]:
    cells = [sheet.written_number(row, column) for row in range(len(sheet.rows))]
    if own := next((row for row, (_, unit) in enumerate(cells, start=1) if unit), None):
        raise InputError(
            f"{sheet.where(own - 1, column)} has a unit in the cell", "put it in the heading"
        )
    values = np.array([math.nan if value is None else value for value, _ in cells])
    remark, title = (
        sheet.remark(column, is_gain_unit),
        spelt(f"{sheet.header[column]} {sheet.units.get(column, '')}"),
    )
    if match := _DECIBELS.search(title):
        values, remark = 10 ** (values / 20), (match[1] or "").strip(" ]")
        remark = remark.removesuffix(")") if remark.count(")") > remark.count("(") else remark
        remark = remark if "/" in remark else ""
    elif match := _SPELT_OUT.search(title.strip()):
        remark = f"{match[1]}/({match[2]}/s{match[3]})"
    unit = gain_unit(remark) if remark else None
    if unit is None or unit.inverse or not (unit.output and unit.input):
        if "/" in remark:
            raise sheet.unknown_unit(column, "V/(m/s) or counts/(m/s)")
        return values, None, None
    return values * unit.in_si(1.0), unit.output.base, unit.input.base
