"""Equipment: installations, data sheets, wiring, settings and stock, and single measured values.

The swaps, corrections and calibrations of schema 0004 become these facts, with the changes between
which they were known. No served epoch is touched; `metrology rederive` does that.
"""

import cmath
import math
import re
from collections import defaultdict
from datetime import datetime
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

Row = dict[str, Any]
EQUIPMENT = ("manufacturer", "model", "serial", "description", "type")
GEOMETRY = ("latitude", "longitude", "elevation_m", "depth_m", "azimuth_deg", "dip_deg")
REWRITE = "the history is never overwritten or deleted"


def upgrade() -> None:
    old = _Old()
    facts: dict[str, list[Row]] = defaultdict(list)
    for swap in old.rows("swap"):
        _convert_swap(old, swap, facts)
    facts["correction"] = [_converted_correction(old, row) for row in old.corrections]
    facts["measured_value"] = [v for row in old.rows("measurement") for v in _values(old, row)]
    op.drop_table("swap")
    op.drop_table("correction")
    op.add_column(
        "served_epoch", sa.Column("derivation", sa.Integer, nullable=False, server_default="1")
    )
    _refuse("served_epoch", "no_other_derivation", "UPDATE OF derivation")
    for table in _create_tables():
        blank = dict.fromkeys(table.c.keys())
        values = [{**blank, **row, "id": n} for n, row in enumerate(facts[table.name], start=1)]
        if values:
            op.bulk_insert(table, values)
        _refuse(table.name, "no_delete", "DELETE")
        fixed = ", ".join(f'"{column.name}"' for column in table.c if column.name != "known_to")
        _refuse(table.name, "no_update", f"UPDATE OF {fixed}")
        if "known_to" in table.c:
            _refuse(table.name, "closed_once", "UPDATE", "OLD.known_to IS NOT NULL")


def _refuse(table: str, name: str, event: str, condition: str = "true") -> None:
    head = (
        f'CREATE TRIGGER {table}_{name} BEFORE {event} ON "{table}" FOR EACH ROW WHEN ({condition})'
    )
    if op.get_bind().dialect.name == "sqlite":
        op.execute(f"{head} BEGIN SELECT RAISE(ABORT, '{REWRITE}'); END")
    else:
        op.execute(f"{head} EXECUTE FUNCTION refuse_rewrite()")


def _create_tables() -> list[sa.Table]:
    def columns(kind: Any, names: str, nullable: bool = True) -> list[sa.Column[Any]]:
        return [sa.Column(name, kind, nullable=nullable) for name in names.split()]

    def table(name: str, *own: sa.Column[Any], **references: str) -> sa.Table:
        """A reference is the name of its table; ? marks it as optional, and # as indexed."""
        made = op.create_table(
            name,
            sa.Column("id", sa.Integer, nullable=False, autoincrement=False),
            *own,
            *(sa.Column(key, sa.Integer, nullable="?" in to) for key, to in references.items()),
            sa.PrimaryKeyConstraint("id", name=f"pk_{name}"),
            *(
                sa.ForeignKeyConstraint([key], [f"{to.strip('?#')}.id"], name=f"fk_{name}_{key}")
                for key, to in references.items()
            ),
        )
        for key in (key for key, to in references.items() if "#" in to):
            op.create_index(f"ix_{name}_{key}", name, [key])
        return made

    known = {"known_from": "change#", "known_to": "change?"}

    def fact(name: str, *own: sa.Column[Any], **references: str) -> sa.Table:
        origin = columns(sa.Text, "origin", False)
        return table(name, *origin, *own, **known, number="change", **references)

    def span() -> list[sa.Column[Any]]:
        return columns(sa.DateTime, "start_time end_time")

    def instrument() -> list[sa.Column[Any]]:
        return [*columns(sa.Text, "role", False), *columns(sa.Text, " ".join(EQUIPMENT))]

    return [
        fact(
            "stated_installation",
            *span(),
            *instrument(),
            *columns(sa.Double, "azimuth_deg dip_deg depth_m"),
            *columns(sa.Boolean, "keeps_stages", False),
            channel_id="channel#",
        ),
        fact(
            "data_sheet",
            *columns(sa.DateTime, "time"),
            *instrument(),
            *columns(sa.Text, "element", False),
            *columns(sa.Double, "rate_hz sensitivity frequency_hz azimuth_deg dip_deg"),
            *columns(sa.Boolean, "with_installation", False),
            channel_id="channel?#",
            response_id="response?",
        ),
        fact(
            "connection",
            *span(),
            *columns(sa.Text, "component port follows"),
            *columns(sa.Boolean, "is_reversed is_turned"),
            channel_id="channel#",
        ),
        fact(
            "setting",
            *span(),
            *columns(sa.Text, "target", False),
            *columns(sa.Double, "factor", False),
            channel_id="channel#",
        ),
        fact(
            "correction",
            *span(),
            *columns(sa.Text, "summary", False),
            *columns(sa.Double, " ".join(GEOMETRY) + " factor sensitivity frequency_hz"),
            *columns(sa.Boolean, "is_reversed", False),
            *columns(sa.Text, "owner"),
            *columns(sa.DateTime, "gain_until sign_until"),
            channel_id="channel#",
        ),
        fact(
            "division",
            *columns(sa.Text, "layout sign"),
            *columns(sa.Integer, "sensor_stages"),
            *columns(sa.Integer, "preamplifier_stages", False),
            *columns(sa.Boolean, "is_stated", False),
            channel_id="channel#",
        ),
        fact(
            "bench_calibration",
            *instrument(),
            *columns(sa.DateTime, "time", False),
            *columns(sa.Text, "element", False),
            *columns(sa.Double, "period_s damping sensitivity frequency_hz"),
        ),
        fact("model", *instrument(), *columns(sa.Text, "spelling", False)),
        fact("whereabouts", *instrument(), *span(), *columns(sa.Text, "status note", False)),
        table(
            "measured_value",
            *columns(sa.Text, "kind part units", False),
            *columns(sa.Integer, "position", False),
            *columns(sa.Double, "frequency_hz value imaginary", False),
            *columns(sa.Boolean, "is_pole", False),
            *columns(sa.Double, "near_real near_imaginary"),
            *columns(sa.JSON, "errors", False),
            calibration_id="calibration#",
        ),
        table("calibration_channel", **known, calibration_id="calibration#", channel_id="channel"),
        table(
            "calibration_instrument",
            **known,
            calibration_id="calibration#",
            instrument_id="instrument?",
        ),
    ]


class _Old:
    """The rows of schema 0004 that the conversion consults, without their XML and records."""

    def __init__(self) -> None:
        self._metadata = sa.MetaData()
        self.corrections = self.rows("correction")
        if not (self.corrections or self.rows("swap") or self.rows("measurement")):
            return
        self.changes = {row["id"]: row for row in self.rows("change")}
        self.channels = {row["id"]: row for row in self.rows("channel")}
        self.stages = {row["id"]: row for row in self.rows("stage")}
        self.calibrations = {row["id"]: row for row in self.rows("calibration")}
        self.sensitivity = {row["id"]: row["sensitivity"] for row in self.rows("response")}
        self.chains = self._grouped("response_stage", "response_id")
        self.roots = self._grouped("root", "stage_id")
        self.declared = self._grouped("declared_epoch", "channel_id")
        self.served = self._grouped("served_epoch", "channel_id")
        self.stations = self._grouped("station_epoch", "station")
        self.swaps = self._grouped("swap", "channel_id")
        self.measurements = self._grouped("measurement", "calibration_id")
        self.imported_with: dict[tuple[str, str, str], set[int]] = defaultdict(set)
        for row in (row for own in self.declared.values() for row in own if row["source_digest"]):
            for role in ("sensor", "logger"):
                name = _name(row, f"{role}_")
                for where in (
                    f"serial {_folded(row[f'{role}_serial'])}",
                    f"at {row['channel_id']}",
                ):
                    self.imported_with[role, name, where].update(self.chain(row["response_id"]))

    def rows(self, name: str) -> list[Row]:
        table = sa.Table(name, self._metadata, autoload_with=op.get_bind())
        bulky = (
            "xml",
            "coefficients",
            "details",
            "covariance",
            "settings",
            "findings",
            "parameters",
        )
        query = sa.select(*(c for c in table.c if c.name not in bulky)).order_by(*table.primary_key)
        return [dict(row) for row in op.get_bind().execute(query).mappings()]

    def _grouped(self, name: str, key: str) -> dict[Any, list[Row]]:
        groups = defaultdict(list)
        for row in self.rows(name):
            groups[row[key]].append(row)
        return groups

    def chain(self, response_id: int | None) -> list[int]:
        return [link["stage_id"] for link in self.chains.get(response_id, ())]

    def ratio(self, new: Row | None, old: Row | None) -> float | None:
        """Of the stated sensitivities of two epochs."""
        values = [self.sensitivity.get(row["response_id"]) if row else None for row in (new, old)]
        return values[0] / values[1] if values[0] and values[1] else None


def _folded(text: str | None) -> str:
    return " ".join((text or "").casefold().split())


def _name(row: Row, prefix: str = "") -> str:
    return _folded(
        next(filter(None, (row[prefix + n] for n in ("model", "description", "type"))), "")
    )


def _holding(rows: list[Row], time: datetime | None, change: float = math.inf) -> Row | None:
    """The epoch that held at `time` once `change` was made. By default that is the present."""
    for row in rows:
        is_known = row["known_from"] <= change and (
            row["known_to"] is None or change < row["known_to"]
        )
        has_begun = row["start_time"] is None or (time is not None and row["start_time"] <= time)
        if is_known and has_begun and not (row["end_time"] and time and row["end_time"] <= time):
            return row
    return None


def _common(row: Row) -> Row:
    return {
        "origin": "upgraded",
        **{n: row[n] for n in ("known_from", "known_to", "number", "channel_id")},
    }


def _convert_swap(old: _Old, swap: Row, facts: dict[str, list[Row]]) -> None:
    """A swap stored the stages that the old rules chose. Only a user's own stay a fact."""
    role, chain = swap["role"], old.chain(swap["response_id"])
    unit = {**_common(swap), "role": role, **{name: swap[name] for name in EQUIPMENT}}

    def was_imported(where: str) -> bool:
        imported = old.imported_with.get((role, _name(swap), where), set())
        return bool(chain) and not swap["datasheet"] and imported.issuperset(chain)

    is_own = bool(swap["serial"]) and was_imported(f"serial {_folded(swap['serial'])}")
    keeps = not is_own and (swap["response_id"] is None or was_imported(f"at {swap['channel_id']}"))
    if not swap["datasheet"]:
        facts["stated_installation"].append(
            {**unit, "start_time": swap["time"], "keeps_stages": keeps}
        )
    if swap["sensor_stages"]:
        counts = {"sensor_stages": swap["sensor_stages"], "preamplifier_stages": 0}
        facts["division"].append({**_common(swap), **counts, "is_stated": True})
    if not chain or is_own or keeps:
        return
    first = old.stages[chain[0]]
    if not swap["datasheet"] and _is_plain_catalogue(first, old.roots.get(chain[0], [])):
        return
    # A logger's --sensitivity became a bare digitiser. What the user gave was only the gain.
    is_gain = role == "logger" and len(chain) == 1 and first["name"] == "digitiser"
    given = {"sensitivity": first["gain"]} if is_gain else {"response_id": swap["response_id"]}
    sheet = {"time": swap["time"], "element": "", "with_installation": not swap["datasheet"]}
    facts["data_sheet"].append({**unit, **sheet, **given})


def _is_plain_catalogue(stage: Row, roots: list[Row]) -> bool:
    """Whether this is a shipped SM3 for which the user gave no value."""
    found = re.fullmatch(
        r"Nominal SM3(vch)?; assumed: damping, sensitivity", stage["description"] or ""
    )
    sizes = [
        math.hypot(root["real"], root["imaginary"]) for root in roots if root["kind"] == "pole"
    ]
    if not found or not sizes or stage["gain"] == 135:
        return False
    return math.isclose(math.tau / sizes[0], 0.2 if found[1] else 1.2)


def _factor(old: _Old, number: int) -> float | None:
    """A gain factor was stored as the amplitude that it led to, but the change log has it."""
    found = re.search(r"gain_factor ([-+.e\d]+)", old.changes[number]["subject"])
    return float(found[1]) if found else None


def _converted_correction(old: _Old, row: Row) -> Row:
    start, number, channel = row["start_time"], row["number"], row["channel_id"]
    stated = {name: row[name] for name in GEOMETRY if row[name] is not None}
    said = {**stated, "sensitivity": row["amplitude"], "polarity": row["polarity"]}
    factor = _factor(old, number) if row["amplitude"] and not row["outright"] else None
    is_reversed = row["polarity"] is not None
    # A file that has since brought the same fix must not get it twice.
    declared = old.declared.get(channel, [])
    if since := old.ratio(_holding(declared, start), _holding(declared, start, number)):
        is_reversed &= since > 0
        if factor and abs(math.log(abs(since) / factor)) <= 0.1 * abs(math.log(factor)):
            factor = None
    # It used to end with an instrument, and may have been entered again for the next one.
    shaped = [
        s
        for s in old.served[channel]
        if s["known_to"] is None and f"correction {number}" in s["applied"]
    ]
    shaped = [
        s
        for s in shaped
        if not (row["end_time"] and s["start_time"] and s["start_time"] >= row["end_time"])
    ]
    ends = [item["end_time"] for item in shaped]
    until = max(ends) if ends and all(ends) else None
    sheets = [
        swap["time"]
        for swap in old.swaps.get(channel, ())
        if swap["known_to"] is None
        and swap["datasheet"]
        and (start is None or swap["time"] > start)
    ]
    is_undone = not any(c["number"] == number and c["known_to"] is None for c in old.corrections)
    if not shaped and not is_undone:
        factor, is_reversed = None, False
    return {
        **_common(row),
        **stated,
        **_moved_with_station(old, row),
        "start_time": start,
        "end_time": row["end_time"],
        "summary": ", ".join(
            f"{name} {value:g}" for name, value in said.items() if value is not None
        ),
        "factor": factor,
        "is_reversed": is_reversed,
        "sensitivity": row["amplitude"] if row["outright"] and (shaped or is_undone) else None,
        "frequency_hz": row["frequency_hz"] if row["outright"] else None,
        "gain_until": min(filter(None, (until, *sheets)), default=None),
        "sign_until": until,
    }


def _moved_with_station(old: _Old, row: Row) -> Row:
    """A station's surveyed elevation was given to its channels, even to those down a borehole."""
    if row["elevation_m"] is None or ".*.*: " not in old.changes[row["number"]]["subject"]:
        return {}
    codes, before = old.channels[row["channel_id"]], (row["start_time"], row["number"] - 1)
    own = [item for item in old.stations[codes["station"]] if item["network"] == codes["network"]]
    station, channel = _holding(own, *before), _holding(old.declared[row["channel_id"]], *before)
    first = _holding(own, row["start_time"], channel["known_from"]) if channel else None
    surface = (first or station or {}).get("elevation_m")
    if not channel or None in (surface, channel["elevation_m"]) or not channel["depth_m"]:
        return {}
    return {"elevation_m": row["elevation_m"] + channel["elevation_m"] - surface}


def _values(old: _Old, row: Row) -> list[Row]:
    """What a measurement changed in the response that its calibration found."""
    calibration = old.calibrations[row["calibration_id"]]
    blank = {
        name: row[name] for name in ("calibration_id", "part", "position", "units", "frequency_hz")
    }
    blank |= {"imaginary": 0.0, "is_pole": True, "errors": []}
    if row["part"] == "channel":
        level = {**blank, "kind": "level", "value": row["amplitude"]}
        sign = {**blank, "kind": "polarity", "value": row["polarity"], "units": ""}
        return [value for value in (level, sign) if value["value"]]
    values: list[Row] = []
    found, left = (old.chain(calibration[key]) for key in ("as_found_id", "as_left_id"))
    if row["stage_id"] in left:
        before = found[left.index(row["stage_id"])]
        for kind in ("pole", "zero"):
            was, now = (_roots(old, stage, kind) for stage in (before, row["stage_id"]))
            values += _moved({**blank, "is_pole": kind == "pole"}, [root for root, _ in was], now)
    if row["amplitude"]:
        is_first = (row["part"], row["position"]) == ("sensor", 0)
        site = _site_factor(old, calibration) if is_first else 1.0
        values.append({**blank, "kind": "gain", "value": row["amplitude"] / site})
    return values


def _roots(old: _Old, stage: int, kind: str) -> list[tuple[complex, list[float]]]:
    scale = math.tau if old.stages[stage]["domain"] == "hz" else 1.0
    return [
        (
            scale * complex(r["real"], r["imaginary"]),
            [r["real_error"] or 0.0, r["imaginary_error"] or 0.0],
        )
        for r in old.roots.get(stage, ())
        if r["kind"] == kind
    ]


def _moved(blank: Row, was: list[complex], now: list[tuple[complex, list[float]]]) -> list[Row]:
    """The fits of schema 0004 kept a stage's roots in their order and number."""
    by_size = sorted((k for k, root in enumerate(was) if root), key=lambda k: abs(was[k]))
    pairs = [by_size[:2]] if by_size[1:] and not any(was[k].imag for k in by_size[:2]) else []
    lower = [k for k in by_size if was[k].imag < 0]
    for k in (k for k in by_size if was[k].imag > 0):
        if lower:
            lower.remove(twin := min(lower, key=lambda j: abs(was[j] - was[k].conjugate())))
            pairs.append([k, twin])
    moved = {k for k in by_size[: len(now)] if not cmath.isclose(was[k], now[k][0], rel_tol=1e-12)}
    values = []
    for pair in (pair for pair in pairs if moved.issuperset(pair)):
        moved.difference_update(pair)
        near = (
            was[pair[0]]
            if was[pair[0]].imag
            else complex(-(abs(was[pair[0]] * was[pair[1]]) ** 0.5))
        )
        is_pendulum = pair is pairs[0] and blank["is_pole"] and blank["part"] == "sensor"
        where = {} if is_pendulum else {"near_real": near.real, "near_imaginary": near.imag}
        old, new = _pendulum(*(was[k] for k in pair)), _pendulum(*(now[k][0] for k in pair))
        values += [
            {
                **blank,
                **where,
                "kind": kind,
                "value": new[kind],
                "errors": [now[k][1] for k in pair],
            }
            for kind in new
            if not math.isclose(old[kind], new[kind], rel_tol=1e-9)
        ]
    for k in sorted(moved):
        near = {"near_real": was[k].real, "near_imaginary": was[k].imag}
        root = {"value": now[k][0].real, "imaginary": now[k][0].imag, "errors": [now[k][1]]}
        values.append({**blank, **near, **root, "kind": "root"})
    return values


def _pendulum(first: complex, second: complex) -> dict[str, float]:
    omega = math.sqrt(abs(first * second))
    return {"period": math.tau / omega, "damping": -(first + second).real / (2 * omega)}


def _site_factor(old: _Old, calibration: Row) -> float:
    """What corrections and measured levels had added to the response that was found."""
    served, time = old.served[calibration["channel_id"]], calibration["time"]
    epoch = _holding(served, time, calibration["change_id"])
    factor = 1.0
    for kind, text in map(str.split, epoch["applied"] if epoch else ()):
        number = int(text)
        if kind == "correction":
            made = old.ratio(_holding(served, time, number), _holding(served, time, number - 1))
            factor *= _factor(old, number) or abs(made or 1.0)
        elif kind == "calibration" and any(
            m["part"] == "channel" for m in old.measurements.get(number, ())
        ):
            ends = [
                {"response_id": old.calibrations[number][key]}
                for key in ("as_left_id", "as_found_id")
            ]
            factor *= abs(old.ratio(*ends) or 1.0)
    return factor
