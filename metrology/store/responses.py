"""Storing and loading responses. What is stored must be verbatim (`metrology.core.source_xml`)."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import astuple, fields
from typing import Any

import sqlalchemy as sa

from metrology.core.source_xml import WithSourceXml
from metrology.inventory.nesting import group_by
from metrology.response import filters
from metrology.response.model import Response, Sensitivity
from metrology.response.stage import Decimation, Stage
from metrology.store import rows
from metrology.store.tables import responses as tables

_KINDS: dict[str, type[filters.Filter]] = {
    "poles_zeros": filters.PolesZeros,
    "coefficients": filters.Coefficients,
    "fir": filters.Fir,
    "response_list": filters.ResponseList,
    "polynomial": filters.Polynomial,
}
_KIND_NAMES = {kind: name for name, kind in _KINDS.items()}
_STAGE = (
    "number",
    "name",
    "description",
    "input_units",
    "output_units",
    "gain",
    "gain_frequency_hz",
)
_NORMALIZATION = ("normalization_factor", "normalization_frequency_hz", "domain")
_DECIMATION = ("input_rate_hz", "decimation_factor", "decimation_offset", "delay_s", "correction_s")
_SENSITIVITY = ("sensitivity", "frequency_hz", "input_units", "output_units")
_LINK = tables.response_stage.c
_CHAINS = sa.select(_LINK.response_id, _LINK.stage_id).order_by(_LINK.response_id, _LINK.position)
_XML = {table: sa.select(table.c.id, table.c.xml) for table in (tables.response, tables.stage)}


def digest(record: WithSourceXml, *parts: str) -> str:
    """The SHA-256 of a record's XML and of the digests of its parts."""
    if not record.verbatim:
        raise ValueError("a record must be rendered before it is stored")
    # Remembered on the record, because a logger's stages are shared by thousands of channels.
    cache = vars(record)
    if "_digest" not in cache:
        cache["_digest"] = hashlib.sha256("".join((record.xml, *parts)).encode()).hexdigest()
    return str(cache["_digest"])


def response_digest(response: Response) -> str:
    return digest(response, *map(digest, response.stages))


def save_stages(connection: sa.Connection, stages: Iterable[Stage]) -> dict[str, int]:
    """The ids of the stages, by digest."""
    by_digest = {digest(stage): stage for stage in stages}
    ids = _stored_ids(connection, tables.stage, by_digest)
    for batch in rows.batches(key for key in by_digest if key not in ids):
        new = rows.insert(
            connection, tables.stage, [_stage_values(by_digest[key]) for key in batch]
        )
        ids.update(zip(batch, new, strict=True))
        roots = (values for key in batch for values in _root_values(ids[key], by_digest[key]))
        rows.insert_as_they_are(connection, tables.root, roots)
    return ids


def save_responses(
    connection: sa.Connection, responses: Sequence[Response | None]
) -> list[int | None]:
    digests = [response_digest(response) if response else None for response in responses]
    by_digest = {key: item for key, item in zip(digests, responses, strict=True) if key and item}
    ids = _stored_ids(connection, tables.response, by_digest)
    missing = {key: response for key, response in by_digest.items() if key not in ids}
    stage_ids = save_stages(connection, (s for r in missing.values() for s in r.stages))
    new = rows.insert(connection, tables.response, list(map(_response_values, missing.values())))
    ids.update(zip(missing, new, strict=True))
    links = (
        {"response_id": ids[key], "position": position, "stage_id": stage_ids[digest(stage)]}
        for key, response in missing.items()
        for position, stage in enumerate(response.stages)
    )
    rows.insert_as_they_are(connection, tables.response_stage, links)
    return [ids[key] if key else None for key in digests]


def load_stages(connection: sa.Connection, ids: Iterable[int]) -> dict[int, Stage]:
    stages = {}
    for batch in rows.batches(sorted(set(ids))):
        ordered = sa.select(tables.root).order_by(tables.root.c.position)
        found = rows.where_in(connection, ordered, tables.root.c.stage_id, batch)
        roots = group_by(found, lambda root: root.stage_id)
        for row in rows.where_in(connection, sa.select(tables.stage), tables.stage.c.id, batch):
            stages[row.id] = _stage(row, roots.get(row.id, []))
    return stages


def load_responses(
    connection: sa.Connection, ids: Iterable[int | None], with_stages: bool = True
) -> dict[int | None, Response | None]:
    wanted = {number for number in ids if number is not None}
    chains = stage_chains(connection, wanted) if with_stages else {}
    stages = load_stages(connection, (number for chain in chains.values() for number in chain))
    loaded: dict[int | None, Response | None] = {None: None}
    for row in rows.where_in(connection, sa.select(tables.response), tables.response.c.id, wanted):
        stated = [getattr(row, name) for name in _SENSITIVITY]
        loaded[row.id] = Response(
            tuple(stages[number] for number in chains.get(row.id, [])),
            Sensitivity(*stated) if any(value is not None for value in stated) else None,
            filters.Polynomial(**_tuples(row.polynomial)) if row.polynomial else None,
        ).as_written(row.xml)
    return loaded


def stage_chains(connection: sa.Connection, response_ids: Iterable[int]) -> dict[int, list[int]]:
    """The ids of each response's stages, in order."""
    chains: dict[int, list[int]] = {}
    for response_id, stage_id in rows.where_in(
        connection, _CHAINS, _LINK.response_id, response_ids
    ):
        chains.setdefault(response_id, []).append(stage_id)
    return chains


def load_xml(
    connection: sa.Connection, response_ids: Iterable[int], with_stages: bool
) -> dict[int, tuple[str, list[str]]]:
    """Each response's XML and its stages', with no numbers parsed: the quick way to export."""

    def xml_of(table: sa.Table, ids: Iterable[int]) -> dict[int, str]:
        return dict(rows.where_in(connection, _XML[table], table.c.id, ids))

    heads = xml_of(tables.response, response_ids)
    chains = stage_chains(connection, heads) if with_stages else {}
    stages = xml_of(tables.stage, (number for chain in chains.values() for number in chain))
    return {key: (xml, [stages[n] for n in chains.get(key, [])]) for key, xml in heads.items()}


def polynomial_xml(connection: sa.Connection) -> list[tuple[int, str]]:
    """The kept element of every polynomial stage, with each response that it is part of."""
    stage = tables.stage.c
    query = sa.select(_LINK.response_id, stage.xml).join_from(tables.response_stage, tables.stage)
    return [(row[0], row[1]) for row in connection.execute(query.where(stage.kind == "polynomial"))]


def _stored_ids(
    connection: sa.Connection, table: sa.Table, digests: Iterable[str]
) -> dict[str, int]:
    query = sa.select(table.c.digest, table.c.id)
    return dict(rows.where_in(connection, query, table.c.digest, digests))


def _field_values(shape: filters.Filter) -> rows.Values:
    return {field.name: getattr(shape, field.name) for field in fields(shape)}


def _tuples(values: rows.Values) -> rows.Values:
    return {key: tuple(item) if isinstance(item, list) else item for key, item in values.items()}


def _response_values(response: Response) -> rows.Values:
    stated = astuple(response.sensitivity) if response.sensitivity else (None,) * len(_SENSITIVITY)
    return {
        **dict(zip(_SENSITIVITY, stated, strict=True)),
        "polynomial": response.polynomial and _field_values(response.polynomial),
        "digest": response_digest(response),
        "xml": response.xml,
    }


def _stage_values(stage: Stage) -> rows.Values:
    shape = stage.filter
    has_roots = isinstance(shape, filters.PolesZeros)
    decimation = astuple(stage.decimation) if stage.decimation else (None,) * len(_DECIMATION)
    return {
        **{name: getattr(stage, name) for name in _STAGE},
        **{name: getattr(shape, name, None) for name in _NORMALIZATION},
        **dict(zip(_DECIMATION, decimation, strict=True)),
        "kind": _KIND_NAMES[type(shape)] if shape else None,
        "coefficients": _field_values(shape) if shape and not has_roots else None,
        "digest": digest(stage),
        "xml": stage.xml,
    }


def _root_values(stage_id: int, stage: Stage) -> Iterator[rows.Values]:
    shape = stage.filter
    if not isinstance(shape, filters.PolesZeros):
        return
    groups = (("pole", shape.poles, shape.pole_errors), ("zero", shape.zeros, shape.zero_errors))
    for kind, roots, errors in groups:
        for position, root in enumerate(roots):
            yield {
                "stage_id": stage_id,
                "kind": kind,
                "position": position,
                "real": root.real,
                "imaginary": root.imag,
                "real_error": errors[position].real if errors else None,
                "imaginary_error": errors[position].imag if errors else None,
            }


def _stage(row: Any, roots: list[Any]) -> Stage:
    shape: filters.Filter | None = None
    if row.kind == "poles_zeros":
        poles, pole_errors = _roots(roots, "pole")
        zeros, zero_errors = _roots(roots, "zero")
        normalization = {name: getattr(row, name) for name in _NORMALIZATION}
        shape = filters.PolesZeros(
            poles, zeros, pole_errors=pole_errors, zero_errors=zero_errors, **normalization
        )
    elif row.kind:
        shape = _KINDS[row.kind](**_tuples(row.coefficients))
    decimation = None
    if row.input_rate_hz is not None:
        decimation = Decimation(*(getattr(row, name) for name in _DECIMATION))
    values = {name: getattr(row, name) for name in _STAGE}
    return Stage(filter=shape, decimation=decimation, **values).as_written(row.xml)


def _roots(found: list[Any], kind: str) -> tuple[tuple[complex, ...], tuple[complex, ...]]:
    own = [row for row in found if row.kind == kind]
    return (
        tuple(complex(row.real, row.imaginary) for row in own),
        tuple(complex(r.real_error, r.imaginary_error) for r in own if r.real_error is not None),
    )
