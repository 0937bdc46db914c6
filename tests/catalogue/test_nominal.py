"""Nominal stages against the textbook formulas, ObsPy's NRL client and the files they came from."""

import io
import math
import shutil
import warnings
from dataclasses import replace

import numpy as np
import pytest
from obspy.clients.nrl import NRL

from metrology.core.blob import Blob
from metrology.core.errors import MetrologyError
from metrology.core.ids import ChannelId
from metrology.core.time import parse_time
from metrology.formats.files import load_path
from metrology.formats.metadata.detect import read_metadata
from metrology.response.instruments import INSTRUMENTS, find_instrument
from metrology.response.model import Response
from metrology.response.parts import split_response
from metrology.services.catalogue.browsing import browse_library
from metrology.services.catalogue.nominal import ResponseSpec, nominal_stages
from tests.check.builders import channel, findings

FREQUENCY_HZ = np.geomspace(0.003, 30, 40)
S = 2j * np.pi * FREQUENCY_HZ
#: One formula written two ways differs only by rounding.
ROUNDING = 1e-9


def curve(role, **fields):
    return Response(nominal_stages(role, ResponseSpec(**fields)).stages).evaluate(FREQUENCY_HZ)


def pendulum(period_s, damping, s=S):
    omega = math.tau / period_s
    return s**2 + 2 * damping * omega * s + omega**2


@pytest.mark.parametrize(("period_s", "damping"), [(120, 0.707), (1, 1.0), (0.22, 2.5)])
def test_a_pendulums_sensitivity_is_the_level_of_its_flat_part(period_s, damping):
    found = curve("sensor", period_s=period_s, damping=damping, sensitivity=-28.8)
    assert found == pytest.approx(-28.8 * S**2 / pendulum(period_s, damping), rel=ROUNDING)


def test_a_sensitivity_with_a_frequency_holds_at_that_frequency():
    found = curve("sensor", period_s=1, damping=0.3, sensitivity=100, frequency_hz=1.0)
    # At resonance a pendulum stands 1/(2D) above its flat part.
    assert found == pytest.approx(100 * 2 * 0.3 * S**2 / pendulum(1, 0.3), rel=ROUNDING)


def test_an_accelerometer_is_flat_below_its_corner():
    found = curve("sensor", period_s=0.02, damping=0.7, sensitivity=1.02, input_units="M/S/S")
    assert found == pytest.approx(1.02 * (math.tau * 50) ** 2 / pendulum(0.02, 0.7), rel=ROUNDING)


def test_a_zero_in_the_right_half_plane_does_not_turn_the_passband_over():
    poles, zeros = (-0.148 + 0.148j, -0.148 - 0.148j, -314.0), (0, 0, 999.0)
    spec = ResponseSpec(poles_rad_s=poles, zeros_rad_s=zeros, sensitivity=800, frequency_hz=1)
    (value,) = Response(nominal_stages("sensor", spec).stages).evaluate(1.0)
    assert abs(value) == pytest.approx(800) and abs(np.angle(value, deg=True)) < 5


def test_the_shipped_models_follow_their_published_formulas():
    assert curve("sensor", model="SM3") == pytest.approx(135 * S**2 / pendulum(1.2, 0.5))
    assert curve("sensor", model="SM3vch") == pytest.approx(135 * S**2 / pendulum(0.2, 0.5))

    def feedback(s):
        below = pendulum(50, 0.707, s) * (s + 0.33) * pendulum(0.1, 0.6, s)
        return s**2 * (s + 0.3) * (s + 600) / below

    def telemetry(s):
        low = (s + math.tau * 25) * (s + math.tau * 40)
        low = low * pendulum(0.05, 0.809, s) * pendulum(0.05, 0.309, s)
        return s**2 / ((s + 0.6) * (s + 1.5)) / low

    expected = 4000 * feedback(S) / abs(feedback(1j * math.tau))
    assert curve("sensor", model="SM3-OS") == pytest.approx(expected, rel=ROUNDING)
    expected = 1000 * 6554 * telemetry(S) / abs(telemetry(5j * math.tau))
    assert curve("logger", model="RTSS", sample_rate_hz=100) == pytest.approx(
        expected, rel=ROUNDING
    )


@pytest.mark.parametrize(
    ("model", "spellings"),
    [
        ("SM3", ["sm-3", "CM3", "СМ3", "СМ-З", "CМ 3"]),
        ("SM3vch", ["СМ3вч", "SM-3 VCH", "CM3вч"]),
        ("SM3-OS", ["CM3-OS", "СМ3ос", "CM3-OC", "sm3os"]),
        ("RTSS", ["РТСС", "rtss"]),
    ],
)
def test_spellings(model, spellings):
    assert {find_instrument(spelling).model for spelling in spellings} == {model}


def test_every_listed_alias_is_understood():
    assert all(find_instrument(alias) is known for known in INSTRUMENTS for alias in known.aliases)


def test_only_an_unknown_name_gives_nothing():
    context = {"sample_rate_hz": 100, "channel": ChannelId.parse("XX.A..HHZ")}
    assert nominal_stages("sensor", ResponseSpec("SM-3KV", **context)) is None


def test_assumed_values_are_marked_until_the_user_gives_them():
    nominal = nominal_stages("sensor", ResponseSpec("SM3", damping=0.6))
    assert nominal.findings[0].evidence == {"sensitivity": 135}
    assert nominal.stages[0].description == "Nominal SM3; assumed: sensitivity"
    own = nominal_stages("sensor", ResponseSpec("SM3", damping=0.6, values={"sensitivity": 150}))
    assert own.findings == () and "assumed" not in own.stages[0].description
    assert Response(own.stages).amplitude(1000) == pytest.approx(150, rel=1e-5)


@pytest.mark.parametrize("sensor", ["SM3", "SM3vch", "SM3-OS"])
def test_a_channel_made_from_the_catalogue_passes_the_checks(sensor):
    stages = nominal_stages("sensor", ResponseSpec(sensor, sample_rate_hz=100)).stages
    stages += nominal_stages("logger", ResponseSpec("RTSS", sample_rate_hz=100)).stages
    made = channel(response=Response().rebuilt(stages))
    code = made.id._replace(channel="HHZ" if sensor == "SM3-OS" else "EHZ")
    made = replace(made, id=code, sensor=replace(made.sensor, model=sensor))
    assert {found.code for found in findings(made)} == {"assumed_values"}


@pytest.mark.parametrize(
    ("role", "fields", "words"),
    [
        ("sensor", {"period_s": 1, "sensitivity": 1}, "no damping"),
        ("sensor", {"period_s": 1, "damping": 0.7}, "no sensitivity"),
        ("sensor", {"period_s": 0, "damping": 0.7, "sensitivity": 1}, "period_s is 0"),
        ("sensor", {"period_s": 1e-200, "damping": 1e200, "sensitivity": 1}, "is 1e"),
        ("sensor", {"model": "SM3", "damping": math.nan}, "damping is nan"),
        ("sensor", {"model": "SM3", "values": {"mass": 1}}, "no value named 'mass'"),
        ("sensor", {"model": "STS-2", "sensitivity": 1500}, "does not describe a sensor"),
        ("sensor", {"poles_rad_s": (-1 + 1j,), "sensitivity": 1}, "list -1-1j as well"),
        ("sensor", {"poles_rad_s": (4,), "sensitivity": 1}, "unstable"),
        ("sensor", {"poles_rad_s": (-4,), "period_s": 1, "sensitivity": 1}, "cannot be used"),
        ("sensor", {"model": "RTSS"}, "is a logger"),
        ("logger", {"model": "RTSS"}, "sample rate"),
        ("logger", {"sensitivity": 0, "sample_rate_hz": 100}, "sensitivity is 0"),
        ("logger", {"nrl_keys": ("REFTEK",)}, "copy of the library"),
        ("logger", {"file": Blob("notes.txt", b"hello")}, "notes.txt"),
    ],
)
def test_refusals(role, fields, words):
    with pytest.raises(MetrologyError, match=words):
        nominal_stages(role, ResponseSpec(**fields))


V1 = (("Guralp", "CMG-3T", "120s - 50Hz", "1500"), ("REF TEK", "RT 130 & 130-SMA", "1", "1"))
V2 = (("Guralp", "CMG-3T", "120 s", "50 Hz", "1500"), ("REFTEK", "130-01", "1", "1 Hz"))


@pytest.mark.parametrize(
    ("copy", "keys"), [("IRIS", V1), ("IRIS_v2_resp", V2), ("IRIS_v2_stationxml", V2)]
)
def test_the_nrl_gives_what_obspys_client_gives(data, copy, keys):
    root = data / "metadata/nrl" / copy
    sensor = nominal_stages("sensor", ResponseSpec(nrl=root, nrl_keys=keys[0]))
    logger = nominal_stages("logger", ResponseSpec(nrl=root, nrl_keys=keys[1], sample_rate_hz=1))
    assert len(sensor.stages) == 1 and sensor.findings == logger.findings == ()
    at_hz = np.geomspace(0.002, 0.4, 20)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = NRL(str(root)).get_response(keys[1], keys[0])
        expected = theirs.get_evalresp_response_for_frequencies(at_hz, "VEL")
    ours = Response().rebuilt(
        sensor.stages + logger.stages, theirs.instrument_sensitivity.frequency
    )
    assert len(ours.stages) == len(theirs.response_stages)
    # The library prints A0 to six figures, and it is recomputed here.
    assert ours.evaluate(at_hz) == pytest.approx(expected, rel=1e-4)


def test_browsing_the_nrl_and_its_refusals(data, tmp_path):
    root = data / "metadata/nrl/IRIS_v2_resp"
    node = browse_library(root, ["sensor", "guralp", "cmg-3t", "120 s", "50 hz"])
    assert node.keys[1] == "Guralp" and "1500" in [choice.key for choice in node.answers]
    for keys, words in [
        (V2[0][:2], "add one of the keys"),
        (("Nobody",), "no key 'Nobody'"),
        ((*V2[0][:4], "2000"), "not in this copy"),
        ((*V2[0], "more"), "already a response"),
        (("Datalogger", *V2[1]), "no sensor stages"),
    ]:
        with pytest.raises(MetrologyError, match=words):
            nominal_stages("sensor", ResponseSpec(nrl=root, nrl_keys=keys))
    with pytest.raises(MetrologyError, match="puts out 1 Hz"):
        nominal_stages("logger", ResponseSpec(nrl=root, nrl_keys=V2[1], sample_rate_hz=100))
    with pytest.raises(MetrologyError, match=r"no index\.txt"):
        browse_library(tmp_path, [])


def test_an_nrl_copy_that_went_through_windows_reads_the_same(data, tmp_path):
    root = data / "metadata/nrl/IRIS"
    copy = shutil.copytree(root, tmp_path / "nrl", copy_function=shutil.copyfile)
    for index in copy.rglob("*.txt"):
        index.write_text(index.read_text(), encoding="utf-16", newline="\r\n")
    stages = [nominal_stages("sensor", ResponseSpec(nrl=at, nrl_keys=V1[0])) for at in (root, copy)]
    assert stages[0] == stages[1]


def test_a_units_own_sensitivity_replaces_the_nominal_one(data):
    library = {"nrl": data / "metadata/nrl/IRIS_v2_stationxml", "nrl_keys": V2[0]}
    ratio = curve("sensor", **library, sensitivity=1488) / curve("sensor", **library)
    assert ratio == pytest.approx(np.full(ratio.shape, 1488 / 1500), rel=1e-5)


def test_a_whole_channel_is_split_and_the_user_is_told(data):
    blob = load_path(data / "metadata/stationxml/fdsn-examples/sts-2_rt130.xml")
    (whole,) = read_metadata(io.BytesIO(blob.content), blob.name).channels
    sensor, logger = (nominal_stages(r, ResponseSpec(file=blob)) for r in ("sensor", "logger"))
    assert sensor.stages == whole.response.stages[:1]
    assert [s.filter for s in logger.stages] == [s.filter for s in whole.response.stages[1:]]
    assert "logger stages were not used" in sensor.findings[0].message


def test_the_epoch_is_chosen_by_channel_and_time_or_refused(data):
    blob = load_path(data / "metadata/stationxml/real/IU_ANMO_BH.xml")
    wanted = ChannelId.parse("IU.ANMO.10.BHZ")
    epochs = [c for c in read_metadata(io.BytesIO(blob.content), "").channels if c.id == wanted]
    assert len({epoch.response.stages[0] for epoch in epochs}) > 1
    for epoch in epochs:
        spec = ResponseSpec(file=blob, channel=wanted, time=epoch.span.start)
        assert nominal_stages("sensor", spec).stages == epoch.response.stages[:1]
    for fields in ({}, {"channel": wanted}, {"channel": wanted, "time": parse_time("1950-01-01")}):
        with pytest.raises(MetrologyError, match="different sensor responses"):
            nominal_stages("sensor", ResponseSpec(file=blob, **fields))


def test_a_sensor_of_two_stages_becomes_one_with_the_same_curve():
    stages = nominal_stages("sensor", ResponseSpec("SM3")).stages
    stages += nominal_stages("logger", ResponseSpec("RTSS", sample_rate_hz=100)).stages[:2]
    sensor, logger = split_response(Response(stages))
    assert (len(sensor), logger) == (1, ())
    expected = Response(stages).evaluate(FREQUENCY_HZ)
    assert Response(sensor).evaluate(FREQUENCY_HZ) == pytest.approx(expected, rel=ROUNDING)
