"""Which of the records' channels each blast template is slid over."""

from collections.abc import Iterator, Sequence

from metrology.core.errors import InputError
from metrology.core.findings import Finding
from metrology.core.ids import ChannelId
from metrology.core.time import ALWAYS
from metrology.processing.blast.scan import TemplatePairing
from metrology.processing.blast.template import Template
from metrology.processing.channel import Channel, DataSegment, common_level, instruments_of
from metrology.processing.conditioning import FrequencyBand
from metrology.services.processing.records import InstrumentLookup, listed
from metrology.store.blasts import StoredTemplate


def pair_templates(
    stored: Sequence[StoredTemplate], channels: Sequence[Channel], instruments: InstrumentLookup
) -> tuple[list[TemplatePairing], list[Finding]]:
    pairings, unmatched = [], []
    findings: list[Finding] = []
    # Shared between templates, so that the scan filters each channel once.
    counterparts: dict[tuple[ChannelId, FrequencyBand], Channel | None] = {}
    for each in stored:
        band, span = each.definition.band, each.definition.span
        components = tuple(
            Channel(
                tuple(
                    recorded
                    for recorded in channel.data_segments
                    if recorded.segment.span.overlaps(span)
                )
            )
            for channel in instruments.channels(each.segments)
        )
        for own in components:
            if (own.id, band) not in counterparts:
                counterparts[own.id, band] = _counterpart(own.id, band, channels)
        pairs = tuple((own, data) for own in components if (data := counterparts[own.id, band]))
        if pairs:
            pairings.append(TemplatePairing(Template(each.definition, components), pairs))
            findings += _response_findings(each.definition.name, pairs)
        else:
            unmatched.append(each)
    if not pairings:
        raise InputError(
            f"no template suits the records, which hold {listed(c.id for c in channels)}",
            f"the "
            f"templates need {listed(s.id for each in stored for s in each.segments)}, sampled "
            "above twice their band",
        )
    if unmatched:
        message = f"no data suit {listed(repr(each.definition.name) for each in unmatched)}"
        findings.append(Finding("template_unused", "info", "", message))
    return pairings, findings


def _counterpart(id: ChannelId, band: FrequencyBand, channels: Sequence[Channel]) -> Channel | None:
    """The same channel; and where that has no data, the station's others of that component.

    A swap often changes the location or band code.
    """
    candidates = [
        channel
        for channel in channels
        if (channel.id[:2], channel.id.channel[-1:]) == (id[:2], id.channel[-1:])
        and channel.instrument.medium == "seismic"
        and band.fits(channel)
    ]
    candidates.sort(key=lambda c: (c.id != id, c.id.channel[1:2] != id.channel[1:2], -c.rate_hz))
    data_segments: list[DataSegment] = []
    free = [ALWAYS]
    for channel in candidates:
        data_segments += [
            recorded
            for span in free
            if (part := channel.cut(span))
            for recorded in part.data_segments
        ]
        free = [left for span in free for left in span.without(channel.span)]
    return (
        Channel(tuple(sorted(data_segments, key=lambda p: p.segment.start)))
        if data_segments
        else None
    )


def _response_findings(name: str, pairs: Sequence[tuple[Channel, Channel]]) -> Iterator[Finding]:
    for own, data in pairs:
        both = instruments_of([own, data])
        if all(each.response == own.instrument.response for each in both):
            continue
        if common_level(both) == "response":
            message = f"brought to the response with which template {name!r} was recorded"
            yield Finding("response_matched", "info", str(data.id), message)
        else:
            message = f"its response has changed since template {name!r}, and is not fully known"
            remedy = "import the full responses for both times"
            yield Finding("response_unmatched", "warning", str(data.id), message, remedy)
