"""The correction of a record to a lower corner."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from pydantic import ValidationError

from metrology.calibration.chain import Chain
from metrology.calibration.correction import BUTTERWORTH, MARGIN_DB, Extension, lowest_corner_hz
from metrology.calibration.record import Record
from metrology.core.blob import Blob
from metrology.core.errors import InputError
from metrology.core.findings import Finding
from metrology.core.ids import EVERYTHING, ChannelId, Pattern
from metrology.core.time import ALWAYS, Span
from metrology.core.waveform import FloatArray
from metrology.formats.metadata.stationxml import write_stationxml
from metrology.formats.metadata.stationxml.render import rendered_channel
from metrology.formats.text import decode_text
from metrology.formats.waveforms.records import write_miniseed
from metrology.inventory.epochs import ChannelEpoch, Inventory
from metrology.inventory.nesting import with_implied_parents
from metrology.services.calibration.fit_inputs import required_response
from metrology.services.calibration.noise import SelfNoiseResult, epoch_over, read_records
from metrology.services.database import Database
from metrology.services.views import View


class CorrectedChannel(View):
    id: str
    from_frequency_hz: float
    to_frequency_hz: float
    #: Down to where this record stands clear of the self-noise; None if no noise was given.
    lowest_usable_hz: float | None


class CorrectionResult(View):
    #: The files that were written, once they are.
    waveform: str | None = None
    response: str | None = None
    #: None for a flat correction, which has no new pendulum.
    damping: float | None
    channels: list[CorrectedChannel]
    findings: list[Finding]


@dataclass(frozen=True)
class Corrected:
    """The corrected record as miniSEED, and its response as StationXML."""

    view: CorrectionResult
    waveform: bytes
    response: bytes


def correct(
    database: Database,
    file: Blob,
    corner_hz: float | None,
    noise: Blob | None = None,
    damping: float = BUTTERWORTH,
    pattern: Pattern = EVERYTHING,
    span: Span = ALWAYS,
    metadata: Sequence[str] = (),
    flat: bool = False,
) -> Corrected:
    """`noise` is the JSON of `self_noise`. Without `corner_hz`, it decides the corner."""
    if not 0.1 <= damping <= 10:
        raise InputError(f"the damping cannot be {damping:g}", "give 0.1 to 10, such as 0.707")
    if corner_hz is None and noise is None:
        raise InputError("no corner is given", "give --to-frequency, or --noise to choose it from")
    shown, findings, segments, epochs = [], [], [], []
    for record in read_records([file], pattern, span):
        epoch = epoch_over(database, record, record.span, metadata)
        response = required_response(epoch, record)
        chain = Chain.of_response(response, str(record.id))
        own_hz, lowest_hz = 1 / chain.nominal["period_s"], None
        if noise is not None:
            lowest_hz = lowest_corner_hz(record, response, own_hz, *_noise_curve(noise, record.id))
        if corner_hz is None and lowest_hz == own_hz:
            raise InputError(
                f"{record.id} is not {MARGIN_DB:g} dB above its self-noise below its own corner of "
                f"{own_hz:.3g} Hz",
                "give --to-frequency to correct it all the same",
            )
        chosen_hz = corner_hz if corner_hz is not None else float(f"{lowest_hz:.2g}")
        extension = Extension(response, chain, chosen_hz, damping, flat)
        segments += [extension.corrected(segment) for segment in record.segments()]
        epochs.append(_described(epoch, record, extension))
        findings += _cautions(record, chosen_hz, lowest_hz)
        shown.append(
            CorrectedChannel(
                id=str(record.id),
                from_frequency_hz=own_hz,
                to_frequency_hz=chosen_hz,
                lowest_usable_hz=lowest_hz,
            )
        )
    return Corrected(
        CorrectionResult(damping=None if flat else damping, channels=shown, findings=findings),
        write_miniseed(segments),
        b"".join(write_stationxml(with_implied_parents(Inventory(channels=epochs)))),
    )


def _noise_curve(noise: Blob, channel: ChannelId) -> tuple[FloatArray, FloatArray]:
    """The channel's own curve; for a sensor that was not in the test, the first one's."""
    try:
        found = SelfNoiseResult.model_validate_json(decode_text(noise)).channels
        curve = next((curve for curve in found if curve.id == str(channel)), found[0])
        period_s, noise_db = np.array([curve.period_s, curve.noise_db])
    except (ValidationError, IndexError, ValueError):
        period_s = noise_db = np.zeros(0)
    if len(period_s) < 2 or period_s[0] <= 0 or (np.diff(period_s) <= 0).any():
        raise InputError(f"{noise.name} is no self-noise curve", "give that of `self-noise --json`")
    return period_s, noise_db


def _described(epoch: ChannelEpoch, record: Record, extension: Extension) -> ChannelEpoch:
    """An epoch for the corrected record alone, so that nobody takes it for the channel's own."""
    start = record.start.replace(microsecond=0)
    end = record.time_at(math.ceil(record.duration_s) + 1).replace(microsecond=0)
    outcome = "be flat from" if extension.flat else "a corner of"
    return rendered_channel(
        replace(
            epoch,
            span=Span(start, end),
            response=extension.corrected_response(),
            description=f"Numerically corrected to {outcome} {extension.corner_hz:g} Hz",
        )
    )


def _cautions(record: Record, corner_hz: float, lowest_hz: float | None) -> list[Finding]:
    channel, findings = str(record.id), []
    if lowest_hz is None:
        message = f"the corner of {corner_hz:g} Hz was not checked against the sensor's self-noise"
        remedy = "give --noise with the output of `self-noise --json`"
        findings.append(Finding("corner_unchecked", "info", channel, message, remedy))
    # The usable limit is found in quarter octaves, and a chosen corner is rounded.
    elif corner_hz < 0.9 * lowest_hz:
        message = (
            f"the record is known to stand {MARGIN_DB:g} dB above the self-noise only down to "
            f"{lowest_hz:.2g} Hz, not to {corner_hz:g} Hz"
        )
        remedy = "choose a higher corner, or leave it to be chosen"
        findings.append(Finding("corner_below_noise", "warning", channel, message, remedy))
    if np.isnan(record.samples).any():
        message = (
            f"each gap restarts the filter, which then settles for about {1 / corner_hz:.3g} s"
        )
        findings.append(Finding("gap", "warning", channel, message, "fetch the missing data"))
    return findings
