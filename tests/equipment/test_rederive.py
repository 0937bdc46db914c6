"""A synthetic database that the release of schema 0004 wrote, with a wrong answer at each station.

AMP: a sensor with its own ×10 amplifier left in 2010 and came back in 2011.
FIR: a logger with a FIR filter was given a gain of 16e5 in 2010.
DAY: a step gave 1.2 s and 0.4. A day later, a swing measured 1.1 s and copied the old damping.
LATE: a gain factor of 2 from 2011, and then a step of 2010 that gave 1.3 s and 0.4.
GONE: a step that gave a damping of 0.4 was withdrawn after a swing of 1.1 s had copied it.
TO: it took the sensor of FROM, whose N and E have gains of 1400 and 1600, as components 1 and 2.
HOLE: the station above a sensor at 90 m depth was surveyed at 13 m.
"""

import gzip

import pytest

from tests.equipment.scenes import TAPS, WHY
from tests.operations.test_schema import FIXTURES


def answers(served):
    fir = served.at("XX.FIR..BHZ", 2012).response.response_stages
    return {
        "AMP": served.gain("XX.AMP..BHZ", 2012),
        "FIR": (fir[1].stage_gain, *fir[-1].numerator),
        "DAY": served.pendulum("XX.DAY..SHZ", 2012),
        "LATE": served.gain("XX.LATE..SHZ", 2012, 0.5) / served.gain("XX.LATE..SHZ", 2010, 0.5),
        "GONE": served.pendulum("XX.GONE..SHZ", 2012),
        "TO": tuple(served.gain(f"XX.TO..BH{c}", 2012) for c in "12"),
        "HOLE": float(served.at("XX.HOLE..BHZ", 2012).elevation),
    }


RIGHT = {
    "AMP": 200 * 10 * 4e5,
    "FIR": (16e5, *TAPS),
    "DAY": (1.1, 0.4),
    "LATE": 2,
    "GONE": (1.1, 0.7),
    "TO": (1400 * 4e5, 1600 * 4e5),
    "HOLE": -77,
}


def right_at(served):
    found = answers(served)
    return {code for code in RIGHT if found[code] == pytest.approx(RIGHT[code], rel=1e-3)}


def test_rederive_shows_and_mends_what_the_old_rules_got_wrong(cli, served, tmp_path):
    backup = gzip.decompress((FIXTURES / "schema-0004-edits.db.gz").read_bytes())
    (tmp_path / "old.db").write_bytes(backup)
    cli("restore", "old.db")
    last = cli("log")["items"][0]["recorded_at"]
    shown = cli("rederive", "--dry-run")
    assert {span["id"].split(".")[1] for span in shown["spans"]} == set(RIGHT)
    assert right_at(served()) == set()
    assert cli("rederive", *WHY)["spans"] == shown["spans"]
    assert right_at(served()) == set(RIGHT)
    assert right_at(served("--as-of", last)) == set()
    assert cli("rederive")["change"] is None
