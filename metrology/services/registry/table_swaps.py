"""Recording the rows of a table of instrument replacements as swaps."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from metrology.core.errors import ConflictError, InputError, MetrologyError
from metrology.core.findings import Finding
from metrology.core.ids import ChannelId, Pattern
from metrology.core.time import Span
from metrology.formats.tables.registry_tables import ReplacementRow
from metrology.inventory.checks import check_inventory
from metrology.inventory.epochs import ChannelEpoch, Equipment, Inventory
from metrology.inventory.events import Swap
from metrology.response.model import Role
from metrology.services.catalogue.nominal import ResponseSpec
from metrology.services.registry.consequences import losses
from metrology.services.registry.deriving import Refreshed, refresh
from metrology.services.registry.lookup import matching, operating
from metrology.services.registry.swapping import Replacement, plan_swaps
from metrology.services.registry.table_epochs import Known, model_key, unit_key
from metrology.store import epochs, events, instruments
from metrology.store.changes import Change
from metrology.store.tables.registry import served_epoch


@dataclass
class Swapped:
    """`added` has the epoch that each new swap opened, with its role."""

    added: list[tuple[ChannelEpoch, Role]] = field(default_factory=list)
    unchanged: int = 0
    findings: list[Finding] = field(default_factory=list)


def record_replacements(change: Change, rows: Sequence[ReplacementRow]) -> Swapped:
    """In time order. As in any import, an instrument at two stations is stored and reported."""
    result = Swapped()
    if not rows:
        return result
    recorder = _Recorder(change, Known(change.connection, []), result)
    for row in sorted(rows, key=lambda row: row.time):
        codes = recorder.known.station(row.pattern.network, row.pattern.station, row.where)
        try:
            recorder.record(row, Pattern(*codes, *row.pattern[2:]))
        except MetrologyError as error:
            raise error.at(row.where) from None
    result.findings += _clashes(change, [epoch.id for epoch, _ in result.added])
    return result


@dataclass(frozen=True)
class _Recorder:
    change: Change
    known: Known
    result: Swapped

    def record(self, row: ReplacementRow, pattern: Pattern) -> None:
        found = operating(self.change.connection, pattern, Span.instant(row.time))
        channels = [stored.epoch for stored in found]
        _require_one_sensor(row, channels)
        due = [epoch for epoch in channels if not _shows(epoch, row)]
        self.result.unchanged += len(channels) - len(due)
        if not due:
            return
        events.add_swaps(self.change, [swap for epoch in due for swap in self._swaps(row, epoch)])
        refreshed = refresh(self.change, [epoch.id for epoch in due], one_place=False)
        opened = {s.epoch.id: s.epoch for s in refreshed.after if s.epoch.span.contains(row.time)}
        for epoch in due:
            if epoch.response and epoch.response.stages and not opened[epoch.id].response:
                raise ConflictError(
                    f"the new {row.role} would leave {epoch.id} without a response",
                    "import the channel's stages, with the sensor's and the logger's apart",
                )
            self.result.added.append((opened[epoch.id], row.role))
        _require_nothing_undone(refreshed)

    def _swaps(self, row: ReplacementRow, epoch: ChannelEpoch) -> list[Swap]:
        present = getattr(epoch, row.role) or Equipment()
        new = self._unit(row.role, row.new, row.old or present, present)
        history = matching(self.change.connection, Pattern(*epoch.id))
        as_imported = not any(stored.applied for stored in history if stored.span == epoch.span)
        if as_imported and epoch.span.start == row.time and not row.data_sheet:
            # An imported epoch that begins at this instant has the new instrument's response.
            return [Swap(self.change.id, epoch.id, row.role, row.time, new)]
        numbers = row.data_sheet.get
        spec = ResponseSpec(
            period_s=numbers("period_s"),
            damping=numbers("damping"),
            sensitivity=numbers("sensitivity"),
            frequency_hz=numbers("frequency_hz"),
            input_units=row.input_units,
        )
        replacement = Replacement(Pattern(*epoch.id), row.time, row.role, new, spec)
        try:
            swaps, findings = plan_swaps(self.change, replacement)
        except InputError as error:
            if row.data_sheet:
                raise
            raise InputError(
                error.message,
                "add the columns sensitivity, period_s and "
                "damping, or record this row first with `metrology swap --response FILE`",
            ) from None
        self.result.findings += findings
        untouched = not any(stored.applied for stored in history)
        return self._old_unit(row, epoch, present, untouched) + swaps

    def _unit(self, role: Role, said: Equipment, like: Equipment, present: Equipment) -> Equipment:
        """A serial without a model is of the model `like`; the `present` one lends its spelling."""
        if not said.name:
            said = replace(said, model=like.name or present.name)
        if not said.name:
            raise InputError(f"the {role} {said.serial} has no model", "add it")
        if model_key(said) == model_key(present):
            maker = said.manufacturer or present.manufacturer
            said = replace(said, manufacturer=maker, model=present.name)
        return self.known.unit(role, said)

    def _old_unit(
        self, row: ReplacementRow, epoch: ChannelEpoch, present: Equipment, untouched: bool
    ) -> list[Swap]:
        """Check the serial that was taken out or, if the registry has none, learn it."""
        if row.old is None or row.old.identity is None:
            return []
        if present.identity and unit_key(present)[1] != unit_key(row.old)[1]:
            message = (
                f"{row.where} takes out {row.role} {row.old.serial}, "
                f"but the channel had {present.name} {present.serial}"
            )
            remedy = "look for a replacement that is missing, or correct the serial"
            finding = Finding("old_serial_differs", "warning", epoch.label, message, remedy)
            self.result.findings.append(finding)
        start = epoch.span.start
        if present.identity or not untouched or start is None or start == row.time:
            return []
        old = self._unit(row.role, row.old, present if present.name else row.new, present)
        message = (
            f"{row.role} {old.name} {old.serial} is taken to have been there since the epoch began"
        )
        self.result.findings.append(Finding("value_assumed", "info", epoch.label, message))
        return [Swap(self.change.id, epoch.id, row.role, start, old)]


def _shows(epoch: ChannelEpoch, row: ReplacementRow) -> bool:
    """Whether the epoch at the row's time already has its instrument."""
    present = getattr(epoch, row.role) or Equipment()
    if row.new.name and model_key(row.new) != model_key(present):
        return False
    if row.new.identity:
        return unit_key(row.new)[1] == unit_key(present)[1]
    return epoch.span.start == row.time


def _require_one_sensor(row: ReplacementRow, channels: Sequence[ChannelEpoch]) -> None:
    """A row without a channel must not put a seismometer on the barometer's channel too."""
    if row.role != "sensor":
        return
    places = {(epoch.id.location, epoch.id.channel[1:2].replace("L", "H")) for epoch in channels}
    units = {epoch.sensor.identity for epoch in channels if epoch.sensor} - {None}
    vague = row.pattern.channel == "*" or row.pattern.location == "*"
    if vague and (len(places) > 1 or (len(units) > 1 and row.pattern.channel == "*")):
        listed = ", ".join(epoch.label for epoch in channels[:8])
        raise InputError(f"{listed} have different sensors", "give the location and the channel")


def _require_nothing_undone(refreshed: Refreshed) -> None:
    for loss in losses(refreshed):
        if loss.whole and not loss.name.startswith(("swap", "datasheet")):
            raise ConflictError(
                f"the replacement would undo {loss.name} on {loss.channel}",
                "withdraw or undo that first",
            )


def _clashes(change: Change, ids: Sequence[ChannelId]) -> list[Finding]:
    connection = change.connection
    units = {stored.instrument_id for stored in instruments.on_channels(connection, ids)}
    places = {s.installation.channel for s in instruments.of_instruments(connection, units)}
    served = [row.epoch for row in epochs.load_channels(connection, served_epoch, places)]
    found = check_inventory(Inventory(channels=served))
    return [finding for finding in found if finding.code == "serial_at_two_stations"]
