"""The demo's processors find what was planted."""

from datetime import date

import pytest

from metrology.services.demo.context import Demo
from metrology.services.demo.processing import play


@pytest.mark.sqlite_only
def test_the_planted_reversal_and_blasts_are_found(database, tmp_path):
    lines = []
    play(Demo(database, tmp_path, date(2025, 1, 1), lines.append))
    assert "reversed_polarity on XX.ARR1.03.BDF" in lines[0]
    assert "6 elements instead of 5" in lines[1]
    assert [line.rpartition(": ")[2] for line in lines[2:-1]] == [
        "confirmed by infrasound.",
        "seismic only.",
    ]
