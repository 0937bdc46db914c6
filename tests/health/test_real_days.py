"""Real days, against ObsPy's figures for them and the labels that come with the data."""

import json
from datetime import date

import numpy as np
import obspy
import pytest
from obspy.signal import PPSD, spectral_estimation

from benchmarks import health_real
from metrology.core.ids import ChannelId, Pattern
from metrology.core.time import Span, as_utc
from metrology.formats.metadata.detect import read_metadata
from metrology.formats.waveforms.archive import open_archive
from metrology.formats.waveforms.miniseed_days import Extent, read_extents
from metrology.health.assessment import assess_day
from metrology.health.channel_day import ChannelDay
from metrology.health.coverage import coverage
from metrology.health.limits import Policy
from metrology.health.noise_models import noise_models
from metrology.services.health.tasks import plan_day


@pytest.fixture(scope="module")
def expected(data):
    return json.loads((data / "health/expected.json").read_text())["files"]


@pytest.fixture(scope="module")
def assessed(data, expected):
    """Each file's measurement and assessment, without history, by the response ObsPy was given."""
    root, found, metadata = data / "health", {}, {None: []}
    archives = {folder: open_archive(str(root / folder)) for folder in ("sds", "multi")}
    for name, entry in expected.items():
        if "id" not in entry:
            continue
        if (source := entry["psd"]["metadata"]) not in metadata:
            with (root / source).open("rb") as stream:
                metadata[source] = read_metadata(stream, source).channels
        day, pattern = date.fromisoformat(entry["day"]), Pattern.parse(entry["id"])
        [task] = plan_day(day, metadata[source], archives[name.split("/")[0]], Policy(), pattern)
        [measured] = task.run().measured
        found[name] = measured.measurement, assess_day([ChannelDay(measured.measurement)])[0]
    assert len(found) == 98
    return found


def test_availability_and_gaps_agree_with_obspy(assessed, expected):
    for name, (measured, _) in assessed.items():
        theirs = expected[name].get("with_previous_day", expected[name]["file_only"])
        found = measured.coverage
        assert found.availability_percent == pytest.approx(theirs["percent_availability"], abs=0.01)
        # ObsPy also counts the fraction of a sample interval after midnight as a gap.
        extra_s = theirs["sum_gaps"] - found.missing_s
        assert -1e-3 < extra_s < 1 / measured.rate_hz, name
        assert found.gaps == theirs["num_gaps"] - (extra_s > 1e-3), name
        assert measured.overlaps.count == theirs["num_overlaps"]


def test_psd_medians_agree_with_obspy(assessed, expected):
    for name, (measured, _) in assessed.items():
        theirs, noise = expected[name]["psd"], measured.noise
        assert noise.hours == theirs["segments"], name
        for period, level in theirs["median_db_by_bin_centre_s"].items():
            nearest = np.argmin(np.abs(np.array(noise.period_s) - float(period)))
            assert noise.period_s[nearest] == pytest.approx(float(period), rel=1e-3)
            # Both are rounded to 0.01 dB.
            assert noise.median_db[nearest] == pytest.approx(level, abs=0.021), name


def test_every_bin_agrees_with_ppsd(data, assessed):
    name = "sds/2010/IU/ANMO/LHZ.D/IU.ANMO.00.LHZ.D.2010.001"
    stream = obspy.read(data / "health" / name)
    ppsd = PPSD(stream[0].stats, obspy.read_inventory(data / "health/meta/IUANMO.xml"))
    ppsd.add(stream)
    noise = assessed[name][0].noise
    assert noise.period_s == pytest.approx(ppsd.period_bin_centers, rel=1e-5)
    assert noise.median_db == pytest.approx(np.median(ppsd.psd_values, axis=0), abs=0.01)


def test_verdicts_follow_the_labels(assessed):
    for measured, assessment in assessed.values():
        found, number = {f.code for f in assessment.findings}, measured.day.timetuple().tm_yday
        if str(measured.id).startswith("IU.PTGA.00"):
            cause = "dead" if number >= 86 else "railed" if measured.id.channel == "LHZ" else None
            assert found & {"dead", "railed"} == ({cause} if cause else set())
            assert (assessment.verdict == "do_not_use") == bool(cause)
        elif measured.has_metadata and measured.coverage.availability_percent > 99:
            assert assessment.verdict == "use", (measured.id, measured.day, found)
        else:
            assert assessment.verdict == "caution", (measured.id, measured.day, found)
        lost = measured.day == date(2014, 3, 1)
        assert bool(found & {"clock_unlocked", "clock_poor"}) == lost


def test_short_files_agree_with_obspy(data, expected):
    for name, entry in expected.items():
        if name.startswith("small/"):
            stream = obspy.read(data / "health" / name).sort(["starttime"])
            end = max(trace.stats.endtime + trace.stats.delta for trace in stream)
            span = Span(*(as_utc(time.datetime) for time in (stream[0].stats.starttime, end)))
            read = read_extents(
                ChannelId.parse(stream[0].id), span, [Extent(data / "health" / name)]
            )
            found, theirs = coverage(read.segments, span), entry["file_only"]
            assert found.availability_percent == pytest.approx(
                theirs["percent_availability"], abs=0.01
            )
            assert (found.gaps, read.overlaps.count) == (theirs["num_gaps"], 0)


def test_noise_models_are_obspys():
    models = {
        "m/s**2": (spectral_estimation.get_nlnm, spectral_estimation.get_nhnm),
        "pa": (
            spectral_estimation.get_idc_infra_low_noise,
            spectral_estimation.get_idc_infra_hi_noise,
        ),
    }
    for unit, getters in models.items():
        for index, getter in enumerate(getters):
            period_s, level_db = getter()
            assert noise_models(period_s, unit)[index] == pytest.approx(level_db)


def test_the_main_job(cli, data):
    root = data / "health"
    cli("import", *sorted(root.glob("meta/RESP.IU.ANMO.*")))
    ran = cli("health", "run", "--day", "2014-07-12", "--data", root / "sds", "--workers", 1)
    verdicts = {channel["id"]: channel["verdict"] for channel in ran["channels"]}
    assert len(verdicts) == 7
    assert "do_not_use" not in verdicts.values()
    assert verdicts["IU.ANMO.00.LHZ"] == verdicts["IU.ANMO.10.LHZ"] == "use"
    report = cli("health", "report", "--day", "2014-07-12")
    assert sorted(report["channels"], key=lambda channel: channel["id"]) == ran["channels"]

    cli("health", "run", "--day", "2014-03-28", "--data", root / "sds", "--workers", 1)
    for channel in cli("health", "report", "--day", "2014-03-28", "--channel", "IU.PTGA")[
        "channels"
    ]:
        assert (channel["verdict"] == "do_not_use") == (".00." in channel["id"])


@pytest.mark.sqlite_only
def test_two_of_anmos_horizontals_really_disagree(cli, data):
    """The run's one finding on this healthy station, against ObsPy's deconvolution."""
    root, names = data / "health", ("00.LH1", "10.LH2", "10.LH1")
    cli("import", *sorted(root.glob("meta/RESP.IU.ANMO.*.LH[12]")))
    run = ("health", "run", "--day", "2014-07-12", "--data", root / "sds", "--channel", "*.*.*.LH?")
    [finding] = next(c for c in cli(*run)["channels"] if c["id"] == "IU.ANMO.00.LH1")["findings"]
    motion = []
    for name in names:
        [trace] = obspy.read(root / f"sds/2014/IU/ANMO/{name[3:]}.D/IU.ANMO.{name}.D.2014.193")
        inventory = obspy.read_inventory(root / f"meta/RESP.IU.ANMO.{name}")
        trace.remove_response(inventory, water_level=None, pre_filt=(0.05, 0.1, 0.3, 0.35))
        motion.append(trace.data[5000:-5000])
    weights = np.linalg.lstsq(np.transpose(motion[1:]), motion[0], rcond=None)[0]
    assert np.corrcoef(weights @ motion[1:], motion[0])[0, 1] > 0.99
    assert finding["code"] == "wrong_gain"
    # The regression is in time and over the whole band, so it agrees only to about a percent.
    assert finding["evidence"]["gain_ratio"] == pytest.approx(np.hypot(*weights), abs=0.01)
    assert np.hypot(*weights) > 1.09


def test_a_huddle_gives_the_gain_that_comes_with_its_data(data):
    folder = data / "calibration/huddle"
    with (folder / "stations.xml").open("rb") as stream:
        channels = read_metadata(stream, "stations.xml").channels
    day = obspy.read(folder / "TST5_00.mseed", headonly=True)[0].stats.starttime.date
    [task] = plan_day(day, channels, open_archive(str(folder)), Policy(), Pattern("XX", "TST5"))
    [comparison] = task.run().measured[1].measurement.comparisons
    # The description of the data gives 1.008, from another band and estimator.
    assert (comparison.gain, comparison.polarity) == (pytest.approx(1.008, abs=0.002), 1)


#: The record of 26 May is nothing but calibration, and has no quiet time to compare with.
REAL_FAULTS = [fault for fault in health_real.FAULTS if fault.day != "2011-05-26"]


@pytest.mark.parametrize("fault", REAL_FAULTS, ids=lambda f: f"{f.channel} {f.day} {f.times[0]}")
def test_real_faults_are_found_at_their_times(data, tmp_path, fault):
    assert health_real.is_found(fault, tmp_path)


def test_sound_days_of_other_kinds_raise_nothing(data):
    archive = open_archive(str(data / "health/more"))
    raised = {
        (str(each.id), finding.code)
        for day in map(date.fromordinal, archive.days)
        for each in health_real.assess(archive, day, Pattern())[0]
        for finding in each.findings
        if finding.severity != "info"
    }
    assert {code for _, code in raised} == {"gaps", "no_metadata"}
    assert len({name for name, _ in raised}) == 16
