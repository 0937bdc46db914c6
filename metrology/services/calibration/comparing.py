"""Picking the components for a comparison with a reference sensor."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import datetime

from metrology.calibration.comparison import ComparedComponent
from metrology.calibration.orientation import sensor_matrix
from metrology.calibration.record import Record, common_span
from metrology.calibration.reference import compare_with_reference
from metrology.calibration.result import Fit
from metrology.core.errors import InputError
from metrology.core.findings import Finding
from metrology.core.ids import ChannelId
from metrology.core.seed import ORIENTATIONS, TRIADS, component_of, other_horizontal
from metrology.inventory.epochs import ChannelEpoch
from metrology.services.calibration.fit_inputs import FitInputs, response_of
from metrology.services.calibration.options import RecordRole
from metrology.services.calibration.records import Channels, choose

_ORDER = "NEZ3"


def fit_reference(inputs: FitInputs) -> tuple[Record, Fit]:
    options = inputs.options
    own, theirs = _channels(inputs, "output"), _channels(inputs, "reference")
    if _is_triad(theirs) and (_is_triad(own) or len(own) == 1) and not options.reference_channel:
        return _three_components(inputs, own, theirs)
    named = ChannelId.parse(options.channel) if options.channel else None
    certified = ChannelId.parse(options.reference_channel) if options.reference_channel else None
    if named is None:
        named = _facing(own, [certified] if certified else theirs)
    segments = choose(own, named, inputs.files["output"], "--channel")
    record = inputs.reader.record(segments, named)
    if certified is None:
        pair = [key for key in theirs if _azimuth(key) is not None and _partner(key) in theirs]
        horizontal = _azimuth(record.id) is not None
        certified = _facing(theirs, [record.id]) if not (pair and horizontal) else _first(pair)
    other = choose(theirs, certified, inputs.files["reference"], "--reference-channel")
    references = [inputs.reader.record(other, certified)]
    if other[0].id == segments[0].id and inputs.files["output"].content == (
        inputs.files["reference"].content
    ):
        raise InputError(
            f"{record.id} is given as its own reference", "give the certified sensor's"
        )
    if references[0].id == record.id:
        message = "the reference has the channel's own id, so it is taken to have its response too"
        remedy = "if it has another, give --reference-channel"
        inputs.findings.append(Finding("same_id", "warning", str(record.id), message, remedy))
    records = [record]
    if (partner := _partner(other[0].id)) in theirs:
        references.append(inputs.reader.record(theirs[partner], _partner(references[0].id)))
    elif (partner := _partner(segments[0].id)) in own and _azimuth(other[0].id) is not None:
        records.append(inputs.reader.record(own[partner], _partner(record.id)))
    time = common_span(records + references).lower
    epochs = [
        inputs.own_epoch(record, time),
        *(inputs.known_epoch(r.id, time) for r in records[1:]),
    ]
    their_epochs, sensors = _references(inputs, references, time)
    fit = compare_with_reference(
        list(map(_sensor, records, epochs)),
        sensors,
        options.band_hz,
        options.reference_percent / 100,
    )
    _note_reference(inputs, record, references[0], their_epochs[0])
    return record, fit


def _three_components(inputs: FitInputs, own: Channels, theirs: Channels) -> tuple[Record, Fit]:
    """Each of the sensor's components against all three of the reference's."""
    options = inputs.options
    named = ChannelId.parse(options.channel) if options.channel else None
    records, references = (
        [
            inputs.reader.record(side[key])
            for key in sorted(side, key=lambda k: _ORDER.find(component_of(k.channel)))
        ]
        for side in (own, theirs)
    )
    if named and len(records) == 1:
        records = [replace(records[0], id=named)]
    elif named:
        choose(own, named, inputs.files["output"], "--channel")
    if shared := {record.id for record in records} & set(theirs):
        raise InputError(
            f"{min(shared)} is both the channel and its reference",
            "give the certified sensor's records",
        )
    time = common_span(records + references).lower
    their_epochs, sensors = _references(inputs, references, time)
    channels = [_sensor(record, inputs.own_epoch(record, time)) for record in records]
    spread = options.reference_percent / 100
    results, refusals = [], dict[str, str]()
    for channel in channels:
        try:
            results.append(
                (
                    channel.record,
                    compare_with_reference([channel], sensors, options.band_hz, spread),
                )
            )
        except InputError as error:
            if named == channel.record.id or len(refusals) == len(channels) - 1:
                raise
            refusals[str(channel.record.id)] = error.message
    inputs.findings += [
        Finding(
            "component_left_out",
            "info",
            name,
            f"{message}, so it is left out and there is no matrix",
        )
        for name, message in refusals.items()
    ]
    if len(results) == 3:
        fits = [fit for _, fit in results]
        matrix, findings = sensor_matrix(channels, fits, sensors)
        results = [
            (r, replace(fit, details=replace(fit.details, matrix=matrix))) for r, fit in results
        ]
        inputs.findings += [replace(f, channel=str(named or records[0].id)) for f in findings]
    results = [pair for pair in results if named in (None, pair[0].id)]
    inputs.others += results[1:]
    _note_reference(inputs, results[0][0], references[0], their_epochs[0])
    return results[0]


def _is_triad(found: Channels) -> bool:
    sensors = {(*key[:3], key.channel[:2]) for key in found}
    codes = sorted(key.channel[2:] for key in found)
    return len(sensors) == 1 and any(codes == sorted(triad) for triad in TRIADS)


def _references(
    inputs: FitInputs, records: Sequence[Record], time: datetime
) -> tuple[list[ChannelEpoch | None], list[ComparedComponent]]:
    """The reference's epochs and components, turned to the azimuth that was given."""
    epochs = [inputs.known_epoch(record.id, time) for record in records]
    if not any(epochs) and not any(map(inputs.describes, _channels(inputs, "output"))):
        epochs = [inputs.described_epoch(record.id, time) for record in records]
    sensors = list(map(_sensor, records, epochs))
    if (azimuth_deg := inputs.options.reference_azimuth_deg) is not None:
        turn_deg = azimuth_deg - (sensors[0].azimuth_deg or 0.0)
        sensors = [replace(s, azimuth_deg=(s.azimuth_deg or 0.0) + turn_deg) for s in sensors]
    return epochs, sensors


def _channels(inputs: FitInputs, role: RecordRole) -> Channels:
    found: Channels = {}
    for blob in inputs.blobs(role):
        is_first = blob is inputs.files["output"]
        found |= inputs.reader.channels(
            blob, inputs.options.column if is_first else inputs.options.input_column
        )
    return found


def _azimuth(channel: ChannelId) -> float | None:
    code = channel.channel
    return ORIENTATIONS[component_of(code)][0] if other_horizontal(code) else None


def _partner(channel: ChannelId) -> ChannelId | None:
    code = other_horizontal(channel.channel)
    return channel._replace(channel=code) if code else None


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
    """Oriented as stored, or else as its code implies. A vertical has no azimuth."""
    by_code = ORIENTATIONS.get(component_of(record.id.channel).replace("3", "Z"), (None, None))
    azimuth_deg = by_code[0] if epoch is None or epoch.azimuth_deg is None else epoch.azimuth_deg
    dip_deg = by_code[1] if epoch is None or epoch.dip_deg is None else epoch.dip_deg
    is_vertical = dip_deg is not None and abs(dip_deg) == 90
    return ComparedComponent(
        record, response_of(epoch), None if is_vertical else azimuth_deg, dip_deg
    )


def _note_reference(
    inputs: FitInputs, record: Record, reference: Record, epoch: ChannelEpoch | None
) -> None:
    sensor = epoch.sensor if epoch else None
    serial = inputs.options.reference_serial or (sensor.serial if sensor else None)
    certificate = inputs.options.reference_certificate
    inputs.noted |= {
        "channel": str(reference.id),
        "model": sensor.name or None if sensor else None,
        "serial": serial,
        "certificate": certificate,
    }
    if lacking := [name for name in ("serial", "certificate") if not inputs.noted[name]]:
        message = f"the level is not traceable without the reference's {' and '.join(lacking)}"
        remedy = "give " + " and ".join(f"--reference-{name}" for name in lacking)
        inputs.findings.append(
            Finding("reference_untraced", "info", str(record.id), message, remedy)
        )
