"""Measurements and baselines as compressed JSON, and arrays as compressed little-endian bytes."""

import zlib
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import TypeAdapter

from metrology.health.baseline import Baseline
from metrology.health.measurement import BANDS_HZ, DayMetrics, DayResult
from metrology.store.rows import Values


@cache
def _measurements() -> TypeAdapter[DayMetrics]:
    return TypeAdapter(DayMetrics)


@cache
def _baselines() -> TypeAdapter[Baseline]:
    return TypeAdapter(Baseline)


def pack_baseline(baseline: Baseline) -> bytes:
    return zlib.compress(_baselines().dump_json(baseline))


def unpack_baseline(content: bytes) -> Baseline:
    # Stored baselines may have this key under an earlier name, and lack the longest periods.
    text = zlib.decompress(content).replace(b'"witnesses_db":', b'"references_db":')
    baseline = _baselines().validate_json(text)
    for levels in (baseline.levels_db, *baseline.references_db.values()):
        for day, bands in levels.items():
            levels[day] = (None,) * (len(BANDS_HZ) - len(bands)) + bands
    return baseline


def unpack_measurement(content: bytes) -> DayMetrics:
    return _measurements().validate_json(zlib.decompress(content))


def pack_measured(measured: DayResult) -> Values:
    return {
        "measurement": zlib.compress(_measurements().dump_json(measured.measurement)),
        "envelope": _pack_array(measured.envelope, "<f4"),
        "hourly_db": _pack_array(measured.hourly_db, "<i2"),
    }


def unpack_measured(row: Any) -> DayResult:
    measurement = unpack_measurement(row.measurement)
    hours = measurement.noise.hours if measurement.noise else 0
    hourly_db = _unpack_array(row.hourly_db, "<i2", hours)
    return DayResult(measurement, hourly_db, _unpack_array(row.envelope, "<f4", 2))


def _pack_array(array: NDArray[Any] | None, dtype: str) -> bytes | None:
    return None if array is None else zlib.compress(array.astype(dtype).tobytes())


def _unpack_array(content: bytes | None, dtype: str, rows: int) -> NDArray[Any] | None:
    if content is None:
        return None
    return np.frombuffer(zlib.decompress(content), dtype).reshape(rows, -1)
