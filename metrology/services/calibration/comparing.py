"""Picking the components for a comparison with a reference sensor."""

from collections.abc import Iterable
from dataclasses import replace

from metrology.calibration.comparison import ComparedComponent
from metrology.calibration.record import Record, common_span
from metrology.calibration.reference import compare_with_reference
from metrology.calibration.result import Fit
from metrology.core.errors import InputError
from metrology.core.findings import Finding
from metrology.core.ids import ChannelId
from metrology.inventory.epochs import ChannelEpoch
from metrology.services.calibration.fit_inputs import FitInputs, response_of
from metrology.services.calibration.options import RecordRole
from metrology.services.calibration.records import Channels, choose

#: Each horizontal's code, with its partner's and its usual azimuth.
_HORIZONTALS = {"N": ("E", 0.0), "E": ("N", 90.0), "1": ("2", 0.0), "2": ("1", 90.0)}


def fit_reference(bench: FitInputs) -> tuple[Record, Fit]:
    options = bench.options
    own = _channels(bench, ("output", "output2"))
    theirs = _channels(bench, ("reference", "reference2"))
    named = ChannelId.parse(options.channel) if options.channel else None
    certified = ChannelId.parse(options.reference_channel) if options.reference_channel else None
    if named is None:
        named = _facing(own, [certified] if certified else theirs)
    segments = choose(own, named, bench.files["output"], "--channel")
    record = bench.reader.record(segments, named)
    if certified is None:
        pair = [key for key in theirs if _azimuth(key) is not None and _partner(key) in theirs]
        horizontal = _azimuth(record.id) is not None
        certified = _facing(theirs, [record.id]) if not (pair and horizontal) else _first(pair)
    other = choose(theirs, certified, bench.files["reference"], "--reference-channel")
    references = [bench.reader.record(other, certified)]
    if other[0].id == segments[0].id and bench.files["output"].content == (
        bench.files["reference"].content
    ):
        raise InputError(f"{record.id} is given as its own reference; give the certified sensor's")
    if references[0].id == record.id:
        message = "the reference has the channel's own id, so it is taken to have its response too"
        remedy = "if it has another, give --reference-channel"
        bench.findings.append(Finding("same_id", "warning", str(record.id), message, remedy))
    records = [record]
    if (partner := _partner(other[0].id)) in theirs:
        references.append(bench.reader.record(theirs[partner], _partner(references[0].id)))
    elif (partner := _partner(segments[0].id)) in own and _azimuth(other[0].id) is not None:
        records.append(bench.reader.record(own[partner], _partner(record.id)))
    time = common_span(records + references).lower
    epochs = [bench.own_epoch(record, time), *(bench.known_epoch(r.id, time) for r in records[1:])]
    their_epochs = [bench.known_epoch(reference.id, time) for reference in references]
    sensors = list(map(_sensor, references, their_epochs))
    if (azimuth_deg := options.reference_azimuth_deg) is not None:
        turn_deg = azimuth_deg - (sensors[0].azimuth_deg or 0.0)
        sensors = [replace(s, azimuth_deg=(s.azimuth_deg or 0.0) + turn_deg) for s in sensors]
    fit = compare_with_reference(
        list(map(_sensor, records, epochs)),
        sensors,
        options.band_hz,
        options.reference_percent / 100,
    )
    _note_reference(bench, record, references[0], their_epochs[0])
    return record, fit


def _channels(bench: FitInputs, roles: tuple[RecordRole, ...]) -> Channels:
    found: Channels = {}
    for role in roles:
        if role in bench.files:
            column = bench.options.column if role == "output" else bench.options.input_column
            found |= bench.reader.channels(bench.files[role], column)
    return found


def _azimuth(channel: ChannelId) -> float | None:
    coded = len(channel.channel) == 3 and channel.channel[-1] in _HORIZONTALS
    return _HORIZONTALS[channel.channel[-1]][1] if coded else None


def _partner(channel: ChannelId) -> ChannelId | None:
    if _azimuth(channel) is None:
        return None
    return channel._replace(channel=channel.channel[:-1] + _HORIZONTALS[channel.channel[-1]][0])


def _first(horizontals: Iterable[ChannelId]) -> ChannelId:
    return min(horizontals, key=lambda channel: _azimuth(channel) or 0.0)


def _facing(found: Channels, others: Iterable[ChannelId]) -> ChannelId | None:
    """Of several components, the one that points the way of the other sensor's."""
    if len(found) == 1:
        return None
    azimuths = {_azimuth(other) for other in others}
    wanted = [0.0] if azimuths == {0.0, 90.0} else list(azimuths)
    matching = [channel for channel in found if [_azimuth(channel)] == wanted]
    return matching[0] if len(matching) == 1 else None


def _sensor(record: Record, epoch: ChannelEpoch | None) -> ComparedComponent:
    stored_deg = epoch.azimuth_deg if epoch and _azimuth(record.id) is not None else None
    return ComparedComponent(
        record, response_of(epoch), _azimuth(record.id) if stored_deg is None else stored_deg
    )


def _note_reference(
    bench: FitInputs, record: Record, reference: Record, epoch: ChannelEpoch | None
) -> None:
    sensor = epoch.sensor if epoch else None
    serial = bench.options.reference_serial or (sensor.serial if sensor else None)
    certificate = bench.options.reference_certificate
    bench.noted |= {
        "channel": str(reference.id),
        "model": sensor.name or None if sensor else None,
        "serial": serial,
        "certificate": certificate,
    }
    if lacking := [name for name in ("serial", "certificate") if not bench.noted[name]]:
        message = f"the level is not traceable without the reference's {' and '.join(lacking)}"
        remedy = "give " + " and ".join(f"--reference-{name}" for name in lacking)
        bench.findings.append(
            Finding("reference_untraced", "info", str(record.id), message, remedy)
        )
