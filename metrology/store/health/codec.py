"""Measurements and memories as compressed JSON, and arrays as compressed little-endian bytes."""

import zlib
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import TypeAdapter

from metrology.health.measurement import DayMetrics, DayResult
from metrology.health.memory import Memory
from metrology.store.rows import Values


@cache
def _measurements() -> TypeAdapter[DayMetrics]:
    return TypeAdapter(DayMetrics)


@cache
def _memories() -> TypeAdapter[Memory]:
    return TypeAdapter(Memory)


def pack_memory(memory: Memory) -> bytes:
    return zlib.compress(_memories().dump_json(memory))


def unpack_memory(content: bytes) -> Memory:
    return _memories().validate_json(zlib.decompress(content))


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
