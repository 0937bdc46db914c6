"""What the tables themselves must satisfy. Each check yields a line for each breach."""

import hashlib
from collections.abc import Iterator
from itertools import combinations, groupby, pairwise

import sqlalchemy as sa

from metrology.store import channels, rows
from metrology.store.tables import metadata, registry
from metrology.store.tables.calibrations import calibration, calibration_record, decision, record


def damaged_pages(connection: sa.Connection) -> Iterator[str]:
    if connection.dialect.name == "sqlite":
        found = connection.exec_driver_sql("PRAGMA integrity_check").scalars()
        yield from (line for line in found if line != "ok")


def dangling_references(connection: sa.Connection) -> Iterator[str]:
    for table in metadata.sorted_tables:
        for key in sorted(table.foreign_keys, key=lambda key: key.parent.name):
            parent = key.column.table.alias()
            orphan = key.parent.is_not(None) & ~sa.exists().where(
                parent.c[key.column.name] == key.parent
            )
            if count := connection.scalar(
                sa.select(sa.func.count()).select_from(table).where(orphan)
            ):
                yield f"{count} rows of {table.name} point to a missing {key.column.table.name}"


def altered_records(connection: sa.Connection) -> Iterator[str]:
    for sha256 in connection.scalars(sa.select(record.c.sha256)).all():
        content = connection.scalar(sa.select(record.c.content).where(record.c.sha256 == sha256))
        if not isinstance(content, bytes) or hashlib.sha256(content).hexdigest() != sha256:
            link = calibration_record.c
            users = connection.scalars(sa.select(link.calibration_id).where(link.sha256 == sha256))
            numbers = ", ".join(map(str, users))
            yield f"the raw record {sha256} of calibration {numbers} does not match its hash"


def disordered_changes(connection: sa.Connection) -> Iterator[str]:
    log = connection.execute(sa.select(registry.change).order_by(registry.change.c.id)).all()
    for earlier, later in pairwise(log):
        if later.id != earlier.id + 1 or later.recorded_at <= earlier.recorded_at:
            yield f"change {later.id} does not follow change {earlier.id} in number and time"


def overlaps_ever(connection: sa.Connection) -> Iterator[str]:
    """No channel may have had two responses for one instant, in any past state either."""
    table = registry.served_epoch
    columns = (table.c[name] for name in ("start_time", "end_time", "known_from", "known_to"))
    query = sa.select(*columns, *channels.CODES).join_from(table, registry.channel)
    found = connection.execute(query.order_by(table.c.channel_id))
    for key, own in groupby(found, key=channels.id_of):
        epochs = [(rows.span_of(row), row.known_from, row.known_to or float("inf")) for row in own]
        for (one, *one_known), (other, *other_known) in combinations(epochs, 2):
            since = max(one_known[0], other_known[0])
            if since < min(one_known[1], other_known[1]) and one.overlaps(other):
                yield f"{key} has had both {one} and {other} since change {since}"


def undecided_calibrations(connection: sa.Connection) -> Iterator[str]:
    standing = (decision.c.calibration_id == calibration.c.id) & rows.known(decision)
    count = sa.func.count(decision.c.id)
    query = sa.select(calibration.c.id, count).outerjoin_from(calibration, decision, standing)
    for number, states in connection.execute(query.group_by(calibration.c.id).having(count != 1)):
        yield f"calibration {number} has {states} states instead of one"


def digests(connection: sa.Connection, table: sa.Table) -> dict[int, str]:
    return {row.id: row.digest for row in connection.execute(sa.select(table.c.id, table.c.digest))}
