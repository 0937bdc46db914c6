"""Which of the records' channels make the array."""

from collections.abc import Iterator, Sequence

from metrology.core.errors import InputError
from metrology.core.findings import Finding
from metrology.core.geodesy import path
from metrology.core.time import format_time
from metrology.processing.channel import Channel, ChannelMetadata
from metrology.processing.conditioning import FrequencyBand
from metrology.processing.filtered_spikes import without_filtered_spikes
from metrology.processing.geometry import Array
from metrology.processing.screening import spike_finding, without_spikes
from metrology.processing.thresholds import THRESHOLDS
from metrology.services.processing.records import listed, located


def assemble(channels: Sequence[Channel], band: FrequencyBand) -> tuple[Array, list[Finding]]:
    """One like channel from each site: the microphones, or else the verticals.

    Their spikes are bridged.
    """
    fast = [channel for channel in channels if band.fits(channel)]
    if len(fast) < 3:
        band.require_below_nyquist(channels)
    placed, findings = located(fast or channels)
    by_site = {c.id[:3]: c for c in sorted(_one_kind(placed), key=lambda c: c.rate_hz)}
    elements = sorted(by_site.values(), key=lambda channel: channel.id)
    for element in elements:
        _require_fixed(element)
    accounted = {str(element.id) for element in elements} | {f.channel for f in findings}
    if others := [channel.id for channel in channels if str(channel.id) not in accounted]:
        message = f"{listed(others)} are of another kind or rate, and are not used"
        findings.append(Finding("not_an_element", "info", "", message, "choose with --channel"))
    # The filtered ones first: the core of one may pass for a plain spike, and its ringing stay.
    screened = []
    for element, filtered in without_filtered_spikes(elements, Array.of(elements).aperture_km):
        clean, plain = without_spikes(element)
        screened.append(clean)
        if times := sorted(filtered + plain):
            findings.append(spike_finding(element.id, times))
    array = Array.of(screened)
    return array, findings + list(_place_findings(array))


def _place_findings(array: Array) -> Iterator[Finding]:
    ids = [channel.id for channel in array.channels]
    for row in range(len(ids)):
        if (others := array.sharing(row)) and row < others[0]:
            yield Finding(
                "same_coordinates",
                "info",
                "",
                f"{listed((ids[i] for i in (row, *others)), 8)} have the same coordinates",
                "if they do not share a site, enter their own; `metrology array-check` can tell",
            )
    if array.heights_km is None:
        message = "an elevation is unknown or implausible, so the array is taken as flat"
        yield Finding("heights_unused", "info", "", message, "enter each element's elevation")


def _kind(instrument: ChannelMetadata) -> str:
    if instrument.medium != "seismic":
        return instrument.medium
    return "vertical" if instrument.is_vertical else instrument.id.channel[1:]


def _one_kind(channels: Sequence[Channel]) -> list[Channel]:
    kinds: dict[str, list[Channel]] = {}
    for channel in channels:
        kinds.setdefault(_kind(channel.instrument), []).append(channel)
    enough = [kind for kind, own in kinds.items() if len(own) >= 3]
    usual = [kind for kind in enough if kind in ("vertical", "infrasound", "hydroacoustic")]
    if len(choices := usual or enough) > 1:
        patterns = " or ".join(f"'*.*.*.{kinds[kind][0].id.channel}'" for kind in choices)
        raise InputError(
            "the records hold more than one array", f"choose with --channel {patterns}"
        )
    return kinds[choices[0]] if choices else max(kinds.values(), key=len)


def _require_fixed(element: Channel) -> None:
    for recorded in element.data_segments:
        moved_km, _ = path(element.position, recorded.instrument.position or element.position)
        if moved_km > THRESHOLDS.resurvey_km:
            raise InputError(
                f"{element.id} moves by {1000 * moved_km:.0f} m at "
                f"{format_time(recorded.segment.start)}",
                "run the times before and after separately",
            )
