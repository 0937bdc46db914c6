"""All the real metadata at hand, written as SeisComP XML and dataless SEED, and read by ObsPy."""

import io
import warnings
from collections import Counter
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
import obspy
from lxml import etree
from obspy.core.inventory import PolynomialResponseStage

from benchmarks.harness import DATA, Figure
from metrology.core.errors import MetrologyError
from metrology.formats.metadata.dataless_writer import write_dataless
from metrology.formats.metadata.detect import read_metadata
from metrology.formats.metadata.obspy_bridge import to_obspy
from metrology.formats.metadata.seiscomp_writer import write_seiscomp
from metrology.inventory.epochs import Inventory
from metrology.inventory.nesting import nest, with_implied_parents
from metrology.response import units

OBSPY = Path(obspy.__file__).parent
WRITERS = {"SeisComP XML": (write_seiscomp, "SCML"), "Dataless SEED": (write_dataless, "SEED")}
TOLERANCE = 1e-3
NOT_METADATA = {".py", ".pyc", ".so", ".png", ".npz", ".npy", ".mseed", ".sac", ".xsd", ".xsl"}


def real_inventories():
    """Each file, cut down to the first epoch of each response and rate not met before."""
    paths = [*(DATA / "metadata").rglob("*"), *OBSPY.glob("**/data/**/*")]
    seen = set()
    for path in sorted(set(paths)):
        if not path.is_file() or path.suffix in NOT_METADATA:
            continue
        try:
            with path.open("rb") as stream:
                found = read_metadata(stream, path.name)
        except MetrologyError:
            continue
        fresh = []
        for channel in found.channels:
            if (key := (channel.response, channel.sample_rate_hz)) not in seen:
                seen.add(key)
                fresh.append(channel)
        if fresh:
            codes = {channel.id[:2] for channel in fresh}
            stations = [station for station in found.stations if station.codes in codes]
            yield path, with_implied_parents(Inventory(found.networks, stations, fresh))


def by_evalresp(response, band_hz, unit):
    output = "DEF" if units.derivative_order(unit) is None else "VEL"
    return response.get_evalresp_response_for_frequencies(
        band_hz, output, hide_sensitivity_mismatch_warning=True
    )


def from_stationxml(epoch, band_hz):
    """evalresp's value; None where ObsPy cannot use the epoch's StationXML."""
    try:
        peer = to_obspy(with_implied_parents(Inventory(channels=[epoch])))[0][0][0]
        return by_evalresp(peer.response, band_hz, epoch.response.input_units)
    except Exception:
        return None


@cache
def expected(epoch):
    """Frequencies and values; None for an epoch that has no frequency response."""
    if not (epoch.response and epoch.response.stages):
        return None
    rate_hz = epoch.sample_rate_hz or epoch.response.output_rate_hz or 1.0
    band_hz = abs(rate_hz) * np.geomspace(1e-4, 0.4, 30)
    if (truth := from_stationxml(epoch, band_hz)) is None:
        is_motion = units.derivative_order(epoch.response.input_units) is not None
        with suppress(MetrologyError):
            truth = epoch.response.evaluate(band_hz, "velocity" if is_motion else None)
    return (band_hz, truth) if truth is not None and np.all(abs(truth) > 0) else None


def misfit(epoch, peer):
    band_hz, truth = expected(epoch)
    try:
        return max(abs(by_evalresp(peer.response, band_hz, epoch.response.input_units) / truth - 1))
    except Exception:  # A reader that gives up is a miss.
        return np.inf


def read_back(source, write, format_name):
    """Each epoch with its findings and with what ObsPy makes of it, or None if it is left out."""
    files = write(source)
    found = obspy.read_inventory(io.BytesIO(files[0].content), format=format_name) if files else []
    if format_name == "SCML":
        schema = etree.XMLSchema(file=OBSPY / "io/seiscomp/data/sc3ml_0.11.xsd")
        schema.assertValid(etree.fromstring(files[0].content))
    peers = [(net.code, sta.code, cha) for net in found for sta in net for cha in sta]
    for _, stations in nest(source.networks, source.stations, source.channels):
        for epoch in (epoch for _, own in stations for epoch in own):
            own = [f for f in source.findings if f.channel == epoch.label]
            own = [f for f in own if str(epoch.span) in f.message]
            if any(finding.code == "not_exported" for finding in own):
                yield epoch, own, None
                continue
            start = obspy.UTCDateTime(epoch.span.start or "1900-01-01")
            peers.remove(
                peer := next(
                    (network, station, channel)
                    for network, station, channel in peers
                    if (network, station, channel.location_code, channel.code) == epoch.id
                    and abs(channel.start_date - start) < 1e-4
                )
            )
            yield epoch, own, peer[2]


def why_missed(epoch, peer, findings, path):
    if path.name.startswith("full_random"):
        return "made of random numbers"
    if any(finding.evidence or "no stage" in finding.message for finding in findings):
        return "with a finding"
    if from_stationxml(epoch, expected(epoch)[0]) is None:
        return "that evalresp refuses as StationXML too"
    if any(isinstance(stage, PolynomialResponseStage) for stage in peer.response.response_stages):
        return "polynomials that ObsPy reads but cannot evaluate"
    return f"unexplained, in {path.name}"


def measure(folder):
    warnings.simplefilter("ignore")
    inventories = list(real_inventories())
    for name, (write, format_name) in WRITERS.items():
        counts, worst, missed = Counter(), 0.0, Counter()
        for path, whole in inventories:
            source = Inventory(whole.networks, whole.stations, whole.channels)
            for epoch, findings, peer in read_back(source, write, format_name):
                if peer is None or expected(epoch) is None:
                    counts["left out" if peer is None else "without a frequency response"] += 1
                elif (error := misfit(epoch, peer)) <= TOLERANCE:
                    counts["within"], worst = counts["within"] + 1, max(worst, error)
                else:
                    missed[why_missed(epoch, peer, findings, path)] += 1
        within = counts.pop("within")
        others, misses = (
            ", ".join(f"{count} {kind}" for kind, count in tally.items()) or "none"
            for tally in (counts, missed)
        )
        value = (
            f"{within} of {within + missed.total()} from {len(inventories)} files, the worst of "
            f"them {worst:.0e}; missed: {misses}; not compared: {others}"
        )
        yield Figure(f"{name}, by ObsPy", value, "within 0.1 %", not missed)
