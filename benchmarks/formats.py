"""Every distinct real response, written in each format and read back by another program."""

import io
import time
import warnings
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import obspy
from obspy.io.sac.sacpz import attach_paz
from obspy.signal.invsim import evalresp_for_frequencies
from pisces.io.response import read_pazfir
from pisces.tables import css3

from benchmarks.harness import DATA, Figure
from metrology.core.errors import InputError
from metrology.core.time import Span
from metrology.formats.files import load_path
from metrology.formats.metadata.archive import read_archive, write_archive
from metrology.formats.metadata.css import write_css
from metrology.formats.metadata.detect import read_metadata
from metrology.formats.metadata.obspy_bridge import to_obspy
from metrology.formats.metadata.reduced import reference_frequency_hz
from metrology.formats.metadata.resp import read_resp
from metrology.formats.metadata.resp_writer import write_resp
from metrology.formats.metadata.sacpz_writer import write_sacpz
from metrology.inventory.epochs import Inventory
from metrology.inventory.nesting import with_implied_parents
from metrology.response import units
from metrology.response.filters import Polynomial, ResponseList

START = datetime(2000, 1, 1, tzinfo=UTC)
TOLERANCE = 1e-3


def alone(epoch):
    return with_implied_parents(Inventory(channels=[epoch]))


def is_pressure(epoch):
    return units.canonical(epoch.response.input_units) == "pa"


def by_evalresp(epoch, band_hz, **stages):
    """Counts per metre or per pascal, from the channel's StationXML."""
    response = to_obspy(alone(epoch))[0][0][0].response
    output = "DEF" if is_pressure(epoch) else "DISP"
    return response.get_evalresp_response_for_frequencies(
        band_hz, output, hide_sensitivity_mismatch_warning=True, **stages
    )


def real_channels():
    """Those of ground motion or pressure in SI units, with stages that end in counts."""
    distinct = {}
    for path in sorted((DATA / "metadata/stationxml").glob("*/*")):
        try:
            with path.open("rb") as stream:
                channels = read_metadata(stream, path.name).channels
        except InputError:
            continue
        for epoch in channels:
            response = epoch.response
            if (
                response
                and response.stages
                and epoch.sample_rate_hz
                and units.canonical(response.input_units) in ("m", "m/s", "m/s**2", "pa")
                and units.canonical(response.output_units) == "count"
            ):
                distinct.setdefault(response, replace(epoch, span=Span(START)))
    return distinct.values()


def resp_error(epoch, files, band_hz, truth, folder):
    (path := folder / "resp").write_bytes(files[0].content)
    if any(isinstance(stage.filter, ResponseList | Polynomial) for stage in epoch.response.stages):
        # evalresp's own parser answers only at a list's frequencies, and reads no polynomial.
        response = obspy.read_inventory(path, format="RESP")[0][0][0].response
        return abs(response.get_evalresp_response_for_frequencies(band_hz, "DISP") / truth - 1)
    unit, when = "VEL" if is_pressure(epoch) else "DIS", obspy.UTCDateTime(START) + 1
    return abs(evalresp_for_frequencies(1.0, band_hz, str(path), when, units=unit) / truth - 1)


def archive_error(epoch, files, band_hz, truth, folder):
    return abs(by_evalresp(read_archive(files[0]).channels[0], band_hz) / truth - 1)


def css_error(epoch, files, band_hz, truth, folder):
    texts = {file.name: file.content.decode() for file in files}
    row = css3.Instrument.from_string(texts["global.instrument"], default_on_error=["lddate"])
    (path := folder / "css").write_text(texts[f"{row.dir}/{row.dfile}"])
    kind = "PRESSURE" if is_pressure(epoch) else "DISP"
    response = read_pazfir(path, row.samprate, row.ncalib, row.ncalper, kind)
    value = response.get_evalresp_response_for_frequencies(
        band_hz, "DEF", hide_sensitivity_mismatch_warning=True
    )
    return abs(abs(value / truth) - 1)


def sacpz_error(epoch, files, band_hz, truth, folder):
    """Against all that SAC PZ can hold: the analogue shape, and the whole gain at one frequency."""
    attach_paz(trace := obspy.Trace(), io.StringIO(files[0].content.decode()))
    band_hz = np.append(band_hz, reference_frequency_hz(epoch.response, epoch.sample_rate_hz))
    s, paz = 2j * np.pi * band_hz[:, None], trace.stats.paz
    value = paz.gain * np.prod(s - paz.zeros, axis=1) / np.prod(s - paz.poles, axis=1)
    last = max((stage.number for stage in epoch.response.stages if stage.analogue_roots), default=1)
    shape = by_evalresp(epoch, band_hz, end_stage=last)
    return abs(value / (shape * abs(by_evalresp(epoch, band_hz[-1:]) / shape[-1])) - 1)


READ_BACK = {
    "RESP, by evalresp": (write_resp, resp_error),
    "SAC PZ, by ObsPy": (write_sacpz, sacpz_error),
    "CSS, by Pisces (amplitude)": (write_css, css_error),
    "The archive, by its own reader and evalresp": (write_archive, archive_error),
}


def errors_by_format(folder):
    errors = {name: {} for name in READ_BACK}
    for number, epoch in enumerate(real_channels()):
        band_hz = epoch.sample_rate_hz * np.geomspace(0.002, 0.35, 20)
        try:
            truth = by_evalresp(epoch, band_hz)
        except Exception:  # Without a value from evalresp there is nothing to compare with.
            continue
        for name, (write, error_of) in READ_BACK.items():
            files = write(source := alone(epoch))
            held = all(finding.code != "not_exported" for finding in source.findings)
            try:
                error = max(error_of(epoch, files, band_hz, truth, folder)) if held else None
            except Exception:  # A reader that gives up is a miss.
                error = np.inf
            errors[name][f"{epoch.id} #{number}"] = error
    return errors


def cpu_s(action):
    started = time.process_time()
    action()
    return time.process_time() - started


def measure(folder):
    warnings.simplefilter("ignore")
    for name, by_channel in errors_by_format(folder).items():
        written = {key: error for key, error in by_channel.items() if error is not None}
        missed = [key for key, error in written.items() if not error <= TOLERANCE]
        worst = max(error for key, error in written.items() if key not in missed)
        value = (
            f"{len(written) - len(missed)} of {len(written)}, the worst of them {worst:.0e}; "
            f"{len(by_channel) - len(written)} more refused; missed: {', '.join(missed) or 'none'}"
        )
        yield Figure(name, value, "within 0.1 %", not missed)
    path = DATA / "health/meta/RESP.IU.ANMO.10.LH1"
    ours = cpu_s(lambda: read_resp(load_path(path)))
    peer = cpu_s(lambda: obspy.read_inventory(path, format="RESP"))
    yield Figure("Reading a RESP file of 18 epochs", f"{peer / ours:.0f} times as fast as ObsPy")
