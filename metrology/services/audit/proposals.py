"""An audit's azimuths and polarities as proposals, which are approved like calibrations."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

from metrology.audit.sensors import Tenure
from metrology.audit.thresholds import AUDIT
from metrology.audit.verdicts import SensorFault
from metrology.core.findings import Finding
from metrology.core.geodesy import wrapped_deg
from metrology.core.ids import ChannelId
from metrology.core.quantity import Quantity
from metrology.core.time import Span
from metrology.response.measurement import Measurement
from metrology.services.audit.network import AuditedNetwork
from metrology.services.calibration.deciding import reject
from metrology.services.calibration.proposing import Proposal, propose
from metrology.services.calibration.reading import AUDIT_KIND
from metrology.services.database import Database, Signature
from metrology.services.registry.lookup import stored_at
from metrology.store import calibrations
from metrology.store.calibrations import CalibrationRow
from metrology.store.channels import id_of

_OUTDATED = "a later audit no longer finds this"
_METHOD = (
    "Long waves of distant earthquakes, compared with the neighbouring stations and by their own "
    "polarisation; medians over neighbours and earthquakes."
)


@dataclass(frozen=True, eq=False)
class PlacedFault:
    """`streams` has, for each of the sensor's components, its channels at every sample rate."""

    sensor: str
    fault: SensorFault
    span: Span
    last_seen: datetime
    streams: Mapping[int, Sequence[ChannelId]]

    def corrections(self) -> Iterator[tuple[ChannelId, str, Quantity]]:
        """A gain is never among them, because a site can amplify as much."""
        for component, channels in self.streams.items():
            if component in self.fault.reverse:
                yield from ((channel, "polarity", Quantity(-1)) for channel in channels)
            # An approved azimuth is served at every sample rate.
            if azimuth := self.fault.azimuths_deg.get(component):
                yield channels[0], "azimuth_deg", azimuth


def _stored(database: Database) -> list[CalibrationRow]:
    with database.read() as connection:
        return calibrations.find(
            connection, details=True, kind=[AUDIT_KIND], status=["proposed", "rejected"]
        )


def _says(
    row: CalibrationRow, time: datetime, channel: ChannelId, name: str, new: Quantity
) -> bool:
    """Whether a stored proposal is the same correction, within its present uncertainty."""
    old = row.parameters.get(name)
    if (
        not old
        or id_of(row) != channel
        or abs(row.time - time).total_seconds() > AUDIT.same_event_s
    ):
        return False
    return bool(abs(wrapped_deg(old["value"] - new.value)) <= (new.uncertainty or 0.0))


def pending_proposals(
    database: Database, faults: Sequence[PlacedFault]
) -> dict[PlacedFault, list[int]]:
    waiting = [row for row in _stored(database) if row.status == "proposed"]
    return {
        placed: sorted(
            row.id
            for correction in placed.corrections()
            for row in waiting
            if _says(row, placed.span.lower, *correction)
        )
        for placed in faults
    }


def propose_corrections(
    database: Database,
    network: AuditedNetwork,
    audited: Sequence[Tenure],
    faults: Sequence[PlacedFault],
    signature: Signature,
) -> None:
    """What waits or was turned down is not proposed again. What no longer holds is rejected."""
    stored, new, standing = _stored(database), [], set()
    for placed in faults:
        for correction in placed.corrections():
            same = [row for row in stored if _says(row, placed.span.lower, *correction)]
            standing |= {row.id for row in same}
            if all(row.status == "rejected" and row.reason == _OUTDATED for row in same):
                new.append(_proposal(database, placed, *correction))
    outdated = [
        row.id
        for row in stored
        if row.status == "proposed" and row.id not in standing
        if network.tenure(row.settings["sensor"], row.time) in audited
    ]
    if new:
        propose(database, new, signature)
    if outdated:
        reject(database, outdated, replace(signature, reason=_OUTDATED))


def _proposal(
    database: Database, placed: PlacedFault, channel: ChannelId, name: str, value: Quantity
) -> Proposal:
    fault, time, measurements = placed.fault, placed.span.lower, []
    if name == "polarity":
        with database.read() as connection:
            response = stored_at(connection, channel, time).epoch.response
        at_hz = (response.reference_hz if response else None) or 1.0
        measurements = [
            Measurement("channel", at_hz, polarity=-response.polarity if response else -1)
        ]
    return Proposal(
        channel=channel,
        time=time,
        kind=AUDIT_KIND,
        method=_METHOD,
        quality="doubtful" if fault.doubt else "good",
        parameters={name: value},
        measurements=measurements,
        records={},
        findings=[Finding(fault.code, "warning", str(channel), fault.message)],
        settings={"sensor": placed.sensor, "corrects": name},
    )
