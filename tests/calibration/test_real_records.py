"""Public records, through the command line, against published and independently fitted values."""

import json
import re
from dataclasses import replace

import numpy as np
import obspy
import pytest
from scipy import signal

from metrology.calibration.simulate import pair
from metrology.core.ids import ChannelId
from metrology.formats.metadata.stationxml import write_stationxml
from metrology.services.demo.calibration import synthetic_network
from tests.calibration.study import TARGET_PERCENT, response_of

pytestmark = pytest.mark.sqlite_only


@pytest.fixture
def lab(data):
    return data / "calibration"


def value(result, name):
    return result["parameters"][name]["value"]


@pytest.mark.parametrize("with_input", [True, False])
def test_sts1_step(cli, lab, with_input):
    cli("import", lab / "ccm/stations.xml")
    given = ["--input", lab / "ccm/step_in.mseed"] * with_input
    result = cli("calibrate", "step", lab / "ccm/step_out.mseed", *given)
    assert (result["id"], result["quality"], len(result["pulses"])) == (1, "good", 2)
    assert value(result, "period_s") == pytest.approx(366.0, rel=0.01)
    assert value(result, "damping") == pytest.approx(0.719, rel=0.015)
    assert abs(obspy.UTCDateTime(result["time"]) - obspy.UTCDateTime("2011-05-25T20:51")) < 0.1


def test_sm3_steps_need_no_window_and_no_database(cli, lab, tmp_path):
    result = cli("calibrate", "step", lab / "sm3/steps.csv", "--column", "SM-3 Z", "--no-store")
    assert value(result, "period_s") == pytest.approx(2.026, rel=0.01)
    assert value(result, "damping") == pytest.approx(0.366, rel=0.02)
    assert [f["code"] for f in result["findings"]] == ["pulse_left_out"] * 4
    assert (result["id"], result["quality"], list(tmp_path.iterdir())) == (None, "good", [])


def test_sm3_free_swing(cli, lab):
    result = cli(
        "calibrate", "free", lab / "sm3/free_swing.csv", "--column", "FuncGen", "--no-store"
    )
    assert value(result, "frequency_hz") == pytest.approx(0.487, rel=0.03)
    assert result["quality"] == "good"


@pytest.mark.parametrize(("period_s", "ratio"), [(250, 38.87), (10, 1.751)])
def test_sts1_sines(cli, lab, period_s, ratio):
    output, drive = (lab / f"ccm/sine{period_s}s_{side}.mseed" for side in ("out", "in"))
    result = cli("calibrate", "sine", output, "--input", drive, "--no-store")
    assert value(result, "amplitude_ratio") == pytest.approx(ratio, rel=0.01)
    assert value(result, "frequency_hz") == pytest.approx(1 / period_s, rel=1e-4)


def test_sts1_random_curve_as_served(cli, lab):
    cli("import", lab / "ccm/stations.xml")
    result = cli(
        "calibrate", "random", lab / "ccm/random_out.mseed", "--input", lab / "ccm/random_in.mseed"
    )
    cli("approve", result["id"])
    served = cli("response", "IU.CCM.00.BHZ", "--time", "2011-06-01")
    text = (lab / "ccm/published_poles.txt").read_text()
    published = [
        [complex(*map(float, row)) for row in re.findall(rf"{field} +\d +(\S+) +(\S+)", text)]
        for field in ("B053F10-13", "B053F15-18")
    ]
    ours = [[complex(*root) for root in served[key]] for key in ("zeros_rad_s", "poles_rad_s")]
    omega = 2 * np.pi / np.geomspace(40, 900, 50)
    ratio = signal.freqs_zpk(*ours, 1, omega)[1] / signal.freqs_zpk(*published, 1, omega)[1]
    assert np.abs(20 * np.log10(np.abs(ratio))).max() < 0.5
    assert np.abs(np.angle(ratio, deg=True)).max() < 4


@pytest.mark.parametrize("name", ["rtss1", "rtss2", "rtss3", "rtvc4", "rtvc5", "sm3os1", "sm3os2"])
def test_independent_simulations(cli, lab, name):
    folder = lab / "synthetic"
    cli("import", folder / "stations.xml")
    if name.startswith("sm3os"):
        result = cli("calibrate", "sm3os", folder / f"{name}.mseed")
    else:
        pulses = [folder / f"{name}_{part}.mseed" for part in ("sensor", "electronics")]
        result = cli("calibrate", "rtss", pulses[0], "--electronics", pulses[1])
    truth = json.loads((folder / "truth.json").read_text())[name]
    targets = TARGET_PERCENT[{"rtss": "SM3", "rtvc": "SM3vch", "sm3o": "SM3-OS"}[name[:4]]]
    assert result["quality"] == "good"
    for key, target in zip(("period_s", "damping"), targets, strict=True):
        assert value(result, key) == pytest.approx(truth[key], rel=3 * target / 100)
    for key in truth.keys() & result["parameters"].keys():
        assert abs(value(result, key) - truth[key]) < 3 * result["parameters"][key]["uncertainty"]


HUDDLE = ("TST5_00", "TST5_10", "TST6_00")


def test_huddle_self_noise(cli, lab, tmp_path):
    records = [lab / f"huddle/{name}.mseed" for name in HUDDLE]
    files = ("--plot", "noise.svg", "--trace", "noise.mseed", "--band", 0.5, 2)
    result = cli("self-noise", *records, "--metadata", lab / "huddle/stations.xml", *files)
    for channel, published_db, gain in zip(
        result["channels"], (-161.2, -162.9, -158.8), (1, 1.008, 1.009), strict=True
    ):
        period_s, noise_db = np.array([channel["period_s"], channel["noise_db"]])
        mean_db = noise_db[(period_s >= 30) & (period_s <= 100)].mean()
        assert mean_db == pytest.approx(published_db, abs=1.5)
        assert channel["gain_ratio"] == pytest.approx(gain, rel=0.005)
    # The trace, read by ObsPy, has the level that the three-sensor method found at 1 s.
    frequency_hz, power = signal.welch(
        obspy.read(tmp_path / "noise.mseed")[0].data, 40, nperseg=400
    )
    assert 10 * np.log10(np.interp(1, frequency_hz, power)) == pytest.approx(
        np.interp(1, period_s, noise_db), abs=2
    )
    assert "noise models" in (tmp_path / "noise.svg").read_text()


def test_huddle_reference_proposes_the_level(cli, lab):
    cli("import", lab / "huddle/stations.xml")
    reference, record = (lab / f"huddle/{name}.mseed" for name in HUDDLE[:2])
    result = cli(
        "calibrate",
        "reference",
        record,
        "--reference",
        reference,
        "--reference-certificate",
        "C-17",
    )
    assert value(result, "gain_ratio") == pytest.approx(1.008, rel=0.005)
    assert [result["reference"][key] for key in ("serial", "certificate")] == [
        "FIXTURE-TST5-00",
        "C-17",
    ]
    cli("approve", result["id"])
    before, after = (
        cli("response", "XX.TST5.10.BH0", "--time", day) for day in ("2016-07-13", "2016-07-15")
    )
    assert after["sensitivity"] / before["sensitivity"] == pytest.approx(
        value(result, "gain_ratio")
    )


@pytest.mark.parametrize("references", [("LH1", "LH2"), ("LH1",)])
def test_azimuth(cli, lab, references):
    given = [
        word for code in references for word in ("--reference", lab / f"azimuth/DT000110.{code}")
    ]
    span = ("--start", "2010-08-24T02:00", "--end", "2010-08-24T13:00")
    result = cli(
        "calibrate",
        "reference",
        lab / "azimuth/C100823215422_COWI.LHx",
        *given,
        *span,
        "--no-store",
    )
    assert (result["channel"], value(result, "azimuth_deg")) == (
        "US.COWI..LHN",
        pytest.approx(3.2, abs=0.5),
    )


def test_a_real_record_through_a_short_period_sensor_is_restored(cli, lab, tmp_path):
    """The broadband is flat here, so its counts stand for the ground. The noise is 26 dB down."""

    ground = obspy.read(lab / "huddle/TST5_00.mseed")[0].detrend()
    network = synthetic_network([(ChannelId.parse(ground.id), "SM3", 40.0)])
    network.channels[0] = replace(
        network.channels[0], response=response_of(pair(2, 0.5), rate_hz=40.0)
    )
    (tmp_path / "short.xml").write_bytes(b"".join(write_stationxml(network)))
    cli("import", "short.xml")
    sensor = {"poles": pair(2, 0.5), "zeros": [0j, 0j], "gain": 1, "sensitivity": 1}
    clean = ground.copy().simulate(paz_simulate=sensor)
    for seed, name in enumerate(("a.mseed", "b.mseed")):
        noisy = clean.copy()
        noisy.data += 0.05 * clean.std() * np.random.default_rng(seed).standard_normal(len(clean))
        noisy.write(tmp_path / name, "MSEED", encoding="FLOAT64")
    (tmp_path / "noise.json").write_text(json.dumps(cli("self-noise", "a.mseed", "b.mseed")))
    result = cli(
        "correct", "a.mseed", "--to-frequency", 0.1, "--noise", "noise.json", "-o", "out.mseed"
    )
    assert result["findings"] == []

    def in_band(trace):
        return (
            trace.copy()
            .filter("bandpass", freqmin=0.1, freqmax=0.5, zerophase=True)
            .data[8000:-8000]
        )

    corrected = obspy.read(tmp_path / "out.mseed")[0]
    like_corrected = ground.copy().simulate(paz_simulate=sensor | {"poles": pair(10, 0.707)})
    restored = corrected.copy().remove_response(
        obspy.read_inventory(tmp_path / "out.xml"), water_level=40
    )
    cli("correct", "a.mseed", "--to-frequency", 0.1, "--flat", "-o", "flat.mseed")
    flat, described = obspy.read("flat.mseed")[0], obspy.read_inventory("flat.xml")[0][0][0]
    plateau = network.channels[0].response.amplitude(10.0)
    levels = described.response.get_evalresp_response_for_frequencies([0.1, 1.0], "VEL")
    assert levels == pytest.approx([plateau] * 2, rel=0.005)
    pairs = ((corrected, like_corrected), (restored, ground), (flat, ground))
    correlations = [np.corrcoef(in_band(a), in_band(b))[0, 1] for a, b in pairs]
    assert min(correlations) >= 0.99

    chosen = cli("correct", "a.mseed", "--noise", "noise.json", "-o", "out.mseed")["channels"][0]
    frequency_hz, power = signal.welch(clean.data, 40, nperseg=8000)
    under = (power < 3 * (0.05 * clean.std()) ** 2 / 20) & (frequency_hz < 0.5)
    assert chosen["to_frequency_hz"] == pytest.approx(frequency_hz[under].max(), rel=0.3)
    too_low = cli(
        "correct", "a.mseed", "--to-frequency", 0.01, "--noise", "noise.json", "-o", "out.mseed"
    )
    assert [finding["code"] for finding in too_low["findings"]] == ["corner_below_noise"]
    assert "choose a corner" in cli.refused(
        "correct", "a.mseed", "--to-frequency", 2, "-o", "out.mseed"
    )
    assert "overwrite" in cli.refused("correct", "a.mseed", "--to-frequency", 0.1, "-o", "a.mseed")
