"""From a file to a proposal, a served response, a certificate and a trend."""

import hashlib
import io
from dataclasses import replace
from datetime import timedelta
from functools import partial

import numpy as np
import obspy
import pymseed
import pytest

from metrology.calibration.simulate import RtssChannel, Sm3osChannel, SyntheticNoise
from metrology.services.access.audience import INSIDER
from metrology.services.calibration.reading import load_calibration
from metrology.services.calibration.tolerance import out_of_tolerance
from metrology.services.demo.calibration import whole_cycle
from tests.calibration.study import START
from tests.calibration.test_steps import pulses

RNG = np.random.default_rng
pytestmark = pytest.mark.usefixtures("network")
once = pytest.mark.sqlite_only


def found(result):
    return [finding["code"] for finding in result["findings"] if finding["severity"] != "info"]


def test_a_cycle_is_stored_once_served_with_errors_and_refitted(cli, record_file, tmp_path):
    path = record_file()
    first, again = cli("calibrate", "rtss", path), cli("calibrate", "rtss", path)
    assert (first["id"], first["is_new"], again["id"], again["is_new"]) == (1, True, 1, False)
    path.unlink()
    same = cli("calibrate", "refit", 1)
    assert (same["id"], same["parameters"]) == (1, first["parameters"])
    shorter = cli("calibrate", "refit", 1, "--end", (START + timedelta(seconds=50)).isoformat())
    assert shorter["id"] == 2
    assert shorter["parameters"]["period_s"]["value"] == pytest.approx(1.25, rel=2e-3)

    cli("approve", 1)
    cli.text("export", "--channel", "XX.A", "--time", "2026-04-01", "-o", "out.xml")
    pole = obspy.read_inventory(tmp_path / "out.xml")[0][0][0].response.response_stages[0].poles[0]
    period = first["parameters"]["period_s"]
    assert 2 * np.pi / abs(pole) == pytest.approx(period["value"])
    assert 0.1 < pole.upper_uncertainty.imag / (abs(pole) * period["uncertainty"] / 1.25) < 3
    for name, shares in first["budget"].items():
        assert np.hypot.reduce(list(shares.values())) == pytest.approx(
            first["parameters"][name]["uncertainty"]
        )


@once
def test_the_certificate(cli, record_file, tmp_path):
    path = record_file(name="<b>pulse.mseed")
    result = cli("calibrate", "rtss", path, "--author", "Ann")
    cli.text("certificate", 1)
    assert "Not valid" in (tmp_path / "certificate-1.html").read_text()
    cli("approve", 1, "--author", "<i>Bob</i>")
    cli.text("certificate", 1, "-o", "c.html")
    page = (tmp_path / "c.html").read_text()
    period = result["parameters"]["period_s"]
    wanted = [
        hashlib.sha256(path.read_bytes()).hexdigest(),
        "SYN-A-EHZ",
        "Ann",
        "&lt;i&gt;Bob",
        "As left",
    ]
    wanted += ["1.2000", f"{period['value']:.4f}", f"± {2 * period['uncertainty']:.4f}"]
    assert [text for text in wanted if text not in page] == []
    assert (page.count("<img"), "Not valid" in page, "<b>" in page) == (2, False, False)


@once
def test_a_bad_pulse_needs_an_override(cli, record_file):
    path = record_file(
        samples=whole_cycle(RtssChannel(), RNG(0), SyntheticNoise()).clip(-9000, 9000)
    )
    assert cli.run("calibrate", "rtss", path, "--no-store", "--strict").code == 1
    assert cli("calibrate", "rtss", path)["quality"] == "bad"
    assert "clipped" in cli.refused("approve", 1)


@once
def test_a_moved_attenuator_is_seen_against_the_last_cycle(cli, record_file):
    cli("approve", cli("calibrate", "rtss", record_file())["id"])
    halved = whole_cycle(RtssChannel(1.25), RNG(1), SyntheticNoise()) / 2
    result = cli("calibrate", "rtss", record_file(samples=halved, start=START + timedelta(days=30)))
    assert (result["quality"], found(result)) == ("good", ["attenuator_changed"])
    cli("approve", result["id"])
    levels = [
        cli("response", "XX.A..EHZ", "--time", day)["sensitivity"]
        for day in ("2026-04-01", "2026-05-01")
    ]
    assert levels[1] / levels[0] == pytest.approx(10 ** (-6 / 20), rel=2e-3)
    assert (
        found(
            cli("calibrate", "rtss", record_file(samples=halved, start=START + timedelta(days=60)))
        )
        == []
    )


def test_sm3os_sensitivity_is_tracked_from_the_tuning_not_compounded(cli, record_file):
    def month(number, scale, *more):
        samples = scale * Sm3osChannel().step(RNG(number), SyntheticNoise())
        result = cli(
            "calibrate",
            "sm3os",
            record_file("OS", samples, START + timedelta(days=30 * number)),
            *more,
        )
        cli("approve", result["id"])
        return found(result), cli("response", "XX.OS..EHZ", "--time", "2027-01-01")[
            "sensitivity"
        ] / 1.6e9

    assert month(0, 1.0) == ([], pytest.approx(1.0, rel=1e-3))
    assert month(1, 1.03) == ([], pytest.approx(1.03, rel=1e-3))
    assert month(2, 1.06) == (["retune"], pytest.approx(1.06, rel=1e-3))
    # Retuning brings the sensor back to its shake-table value, whatever the new height.
    assert month(3, 0.9, "--tuning") == ([], pytest.approx(1.0, rel=1e-3))
    assert month(4, 0.918) == ([], pytest.approx(1.02, rel=1e-3))


@once
def test_every_record_format_gives_the_same_fit(cli, record_file, tmp_path):
    samples = pulses(1.3, 0.4, [(4.0, 1)], 100, 12)
    stream = obspy.read(record_file(samples=samples, name="v2"))
    for name in ("SAC", "GSE2", "GCF"):
        stream.write(str(tmp_path / name), name)
    with pymseed.MS3TraceList(str(tmp_path / "v2"), unpack_data=True) as traces:
        traces.to_file(str(tmp_path / "v3"), format_version=3)
    rows = "\n".join(f"{k / 100:.2f};{y:.0f}".replace(".", ",") for k, y in enumerate(samples))
    (tmp_path / "table").write_text(f"Стенд\n\nВремя, с;Выход\n{rows}\n", encoding="cp1251")
    given = ("--no-store", "--db", "none.db")
    fits = [
        cli("calibrate", "step", name, *given)
        for name in ("v2", "v3", "SAC", "GSE2", "GCF", "table")
    ]
    periods = [fit["parameters"]["period_s"]["value"] for fit in fits]
    assert periods == pytest.approx([periods[0]] * 6, rel=1e-6)
    assert periods[0] == pytest.approx(1.3, rel=2e-3)
    assert "--channel" in cli.refused("calibrate", "free", "table")
    assert "--time" in cli.refused("calibrate", "free", "table", "--channel", "XX.A..EHZ")
    stored = cli("calibrate", "free", "table", "--channel", "XX.A..EHZ", "--time", "2026-01-02")
    assert stored["time"].startswith("2026-01-02T00:00:04")
    assert cli("calibrate", "refit", stored["id"])["is_new"] is False


@once
@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (("step", "quiet"), "no calibration pulse"),
        (("rtss", "quiet"), "no calibration pulse"),
        (("sm3os", "cycle"), "five-pole"),
        (("step", "notes"), "not a waveform record"),
        (("step", "missing"), "cannot read"),
        (("rtss", "cycle", "--channel", "XX.NONE..EHZ"), "no channel XX.NONE..EHZ"),
        (("rtss", "cycle", "--electronics", "other"), "both pulses of one channel"),
        (("rtss", "cycle", "--start", "2030-01-01"), "its record covers"),
        (("rtss", "cycle", "--start", "soon"), "not a time"),
        (("rtss", "cycle", "--reference-voltage", "nan"), "reference_voltage_v"),
        (("rtss", "cycle", "--plot", "fit.doc"), "end its name"),
        (("rtss", "cycle", "--plot", "nowhere/fit.png"), "cannot write"),
        (("sine", "cycle"), "--input"),
        (("sine", "cycle", "--input", "quiet"), "no steady sine"),
        (("random", "cycle", "--input", "quiet"), "does not follow"),
        (("step", "cycle", "--input", "quiet"), "has no step"),
        (("reference", "cycle", "--reference", "cycle"), "its own reference"),
        (("reference", "cycle", "--reference", "other", "--band", 5, 1), "lower frequency first"),
        (("refit", 7), "no calibration 7"),
    ],
)
def test_refusals_store_nothing(cli, record_file, tmp_path, arguments, said):
    record_file(name="cycle")
    record_file("B", name="other")
    record_file(samples=50 * RNG(0).standard_normal(7000), name="quiet")
    (tmp_path / "notes").write_text("The pulse was given at noon.")
    assert said in cli.refused("calibrate", *arguments)
    assert cli("calibrations")["total"] == 0


def test_drift_follows_a_sensor_to_its_next_station_and_overdue_knows_it(
    cli, record_file, tmp_path
):
    def late(*more):
        listed = cli("overdue", "--channel", "XX.?", *more)["channels"]
        return {item["channel"].split(".")[1]: item["last_id"] for item in listed}

    number = cli("calibrate", "rtss", record_file())["id"]
    cli("approve", number, "--confirm", "--override", "--reason", "4 % is known")
    assert late("--time", "2026-04-10") == dict.fromkeys("BCD")
    assert late("--time", "2026-04-20")["A"] == 1
    cli("swap", "XX.A..EHZ", "--time", "2026-03-20", "--sensor", "SM3", "--serial", "NEW")
    cli("swap", "XX.B..EHZ", "--time", "2026-03-21", "--sensor", "SM3", "--serial", "SYN-A-EHZ")
    assert late("--time", "2026-04-20") == {"B": 1, "C": None, "D": None}
    cli("calibrate", "rtss", record_file("B", start=START + timedelta(days=60), period_s=1.3))
    [line] = cli("drift", "--channel", "XX.B", "--plot", "drift.png")["instruments"]
    assert [(p["channel"], p["status"]) for p in line["points"]] == [
        ("XX.A..EHZ", "confirmed"),
        ("XX.B..EHZ", "proposed"),
    ]
    assert [p["period_s"]["value"] for p in line["points"]] == pytest.approx([1.25, 1.3], rel=2e-3)
    assert cli("drift", "--serial", "syn-a-ehz")["instruments"] == [line]
    assert (tmp_path / "drift.png").read_bytes().startswith(b"\x89PNG")


@once
def test_correction_uses_the_response_in_force_and_refuses_a_change(cli, record_file):
    cli("approve", cli("calibrate", "rtss", record_file())["id"])
    noise = 100 * RNG(0).standard_normal(6000)
    for days, corner_hz in ((-1, 1 / 1.2), (1, 1 / 1.25)):
        path = record_file(samples=noise, start=START + timedelta(days=days))
        result = cli("correct", path, "--to-frequency", 0.3, "-o", "out.mseed")
        assert result["channels"][0]["from_frequency_hz"] == pytest.approx(corner_hz, rel=2e-3)
    assert "changes within" in cli.refused(
        "correct", record_file(), "--to-frequency", 0.3, "-o", "x"
    )


def test_the_routes(client, bearer, record_file):
    def upload(headers, **form):
        files = {"record": ("pulse.mseed", io.BytesIO(record_file().read_bytes()))}
        return client.post(
            "/api/v1/calibrations", data={"kind": "rtss", **form}, files=files, headers=headers
        )

    engineer = bearer("engineer")
    assert [upload(headers).status_code for headers in ({}, bearer("viewer"))] == [401, 403]
    assert upload(engineer, store="false").json()["id"] is None
    assert upload(engineer, kind="sine").json()["error"]["code"] == "bad_input"
    fit = upload(engineer, reference_voltage_v="0.00285", start="2026-03-10T03:00:02").json()
    assert (fit["id"], fit["parameters"]["gain_ratio"]["value"]) == (1, pytest.approx(1, abs=0.02))
    assert client.get("/api/v1/calibrations/1/fit").json() == fit | {"is_new": False}
    assert client.post("/api/v1/calibrations/1/refit", headers=engineer).json()["id"] == 1
    assert (
        client.post(
            "/api/v1/calibrations/1/refit", json={"reference_voltage_v": 0.003}, headers=engineer
        ).json()["id"]
        == 2
    )
    assert client.post("/api/v1/calibrations/1/approve", headers=engineer).status_code == 200
    for path, start in (
        ("calibrations/1/plots/fit", b"\x89PNG"),
        ("calibrations/1/plots/band?format=svg", b"<?xml"),
        ("drift/plot?serial=SYN-A-EHZ", b"\x89PNG"),
    ):
        assert client.get(f"/api/v1/{path}").content.startswith(start)
    assert "Approved by" in client.get("/api/v1/calibrations/1/certificate").text
    assert len(client.get("/api/v1/drift").json()["instruments"][0]["points"]) == 2
    assert len(client.get("/api/v1/overdue?time=2026-03-20").json()["channels"]) == 4
    assert client.get("/api/v1/drift/plot?serial=none").status_code == 404


@once
def test_a_restricted_station_stays_hidden(cli, client, record_file):
    cli("calibrate", "rtss", record_file())
    cli("station", "restrict", "XX.A")
    for path in ("fit", "plots/fit", "certificate"):
        assert client.get(f"/api/v1/calibrations/1/{path}").status_code == 404
    assert "XX.A." not in client.get("/api/v1/drift").text + client.get("/api/v1/overdue").text


@once
def test_overdue_and_the_health_run_agree_on_an_sm3os(cli, record_file, tmp_path):
    step = Sm3osChannel().step(RNG(0), SyntheticNoise())
    cli("approve", cli("calibrate", "sm3os", record_file("OS", step))["id"], "--confirm")
    day = START + timedelta(days=151)
    data = record_file("OS", 100 * RNG(1).standard_normal(9000), day, name="day/OS.mseed").parent

    def days_late(*more):
        same = ("--channel", "XX.OS", *more)
        listed = cli("overdue", "--time", day.isoformat(), *same)["channels"]
        [channel] = cli("health", "run", "--day", day.date(), "--data", data, *same)["channels"]
        said = [f["evidence"] for f in channel["findings"] if f["code"] == "calibration_overdue"]
        late = [item["days_overdue"] for item in listed]
        assert late == [item["age_days"] - item["interval_days"] for item in said]
        return late

    assert days_late() == [116]
    limits = tmp_path / "limits.toml"
    for interval, late in ((150, [1]), (151, []), (0, [])):
        limits.write_text(f"[network.XX]\ncalibration_interval_days = {interval}")
        assert days_late("--limits", limits) == late


@once
def test_a_table_with_phase_is_served_as_the_sensors_own(cli, database, tmp_path):
    period_s = np.geomspace(0.1, 8, 12)
    s = 2j * np.pi / period_s
    true = 141 * s**2 / (s**2 + 2 * 0.56 * 5.0 * s + 5.0**2)
    rows = [
        f"{t};{10 * abs(h)};{np.angle(h, deg=True)}" for t, h in zip(period_s, true, strict=True)
    ]
    (tmp_path / "t.csv").write_text(
        "\n".join(["Period (s);Amplitude (mV/(cm/s));Phase (deg)", *rows])
    )
    result = cli("calibrate", "table", "t.csv", "--channel", "XX.A..EHZ", "--time", "2026-01-02")
    assert result["parameters"]["sensitivity_v_m_s"]["value"] == pytest.approx(141, rel=1e-4)
    assert "from the served curve" in out_of_tolerance(
        load_calibration(database, 1, audience=INSIDER)
    )
    cli("approve", result["id"])
    cli.text("export", "--channel", "XX.A", "--time", "2026-04-01", "-o", "out.xml")
    response = obspy.read_inventory(tmp_path / "out.xml")[0][0][0].response
    sensor = response.get_evalresp_response_for_frequencies(1 / period_s, "VEL", end_stage=1)
    assert sensor == pytest.approx(true, rel=1e-3)
    (tmp_path / "t.csv").write_text("frequency_hz,amplitude\n1,5\n2,-6\n3,7")
    assert "line 3" in cli.refused("calibrate", "table", "t.csv", "--no-store")


@once
def test_a_calibration_stored_without_its_deviation_is_still_judged(cli, database, record_file):
    for station, period_s, passes in (("A", 1.205, True), ("B", 1.28, False)):
        number = cli("calibrate", "rtss", record_file(station, period_s=period_s))["id"]
        stored = load_calibration(database, number, audience=INSIDER)
        earlier = replace(stored, details=stored.details | {"deviation": None})
        assert [out_of_tolerance(own) is None for own in (stored, earlier)] == [passes] * 2
    assert "nothing was compared" in out_of_tolerance(replace(stored, details={}))


@once
def test_scan_and_self_noise_over_http(client, bearer, record_file, monkeypatch):
    engineer, asked = bearer("engineer"), {"day": "2026-03-10", "channel": "XX.A"}
    scan = partial(client.post, "/api/v1/calibration-scans", headers=engineer)
    assert "METROLOGY_HEALTH_DATA" in scan(json=asked).text
    monkeypatch.setenv("METROLOGY_HEALTH_DATA", str(record_file().parent))
    assert scan(json=asked, headers=bearer("viewer")).status_code == 403
    assert scan(json=asked | {"data": "records"}).status_code in (400, 422)
    [found] = scan(json=asked).json()["calibrations"]
    assert (found["id"], found["verdict"]) == (1, "drifted")
    shared = 3000 * RNG(0).standard_normal(20_000)
    paths = [
        record_file(code, shared + 100 * RNG(k).standard_normal(20_000), name=code)
        for k, code in enumerate("AB", 1)
    ]
    files = [("record", (path.name, path.read_bytes())) for path in paths]
    post = partial(client.post, "/api/v1/self-noise", files=files, data={"band_hz": [4, 8]})
    assert post().status_code == 401
    result = post(headers=engineer).json()
    # White noise over 4 Hz of 50, through the channel's gain on its plateau.
    expected = 100 * (4 / 50) ** 0.5 / (135 * 1000 * 6554)
    assert (result["rms_unit"], result["channels"][0]["rms"]) == (
        "m/s",
        pytest.approx(expected, rel=0.1),
    )
