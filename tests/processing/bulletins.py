"""Comparing families with an analyst's picks."""

from datetime import timedelta

from metrology.core.time import parse_time


def turn_deg(first, second):
    return (first - second + 180) % 360 - 180


def families_of_picks(families, picks, shift_s=0):
    """For each pick, the indices of the families within 60 s and 5° of it."""
    slack = timedelta(seconds=60)
    return [
        [
            index
            for index, family in enumerate(families)
            if parse_time(family["start"]) - slack
            <= parse_time(pick["time"]) + timedelta(seconds=shift_s)
            <= parse_time(family["end"]) + slack
            and abs(turn_deg(family["back_azimuth_deg"], pick["baz_deg"])) <= 5
        ]
        for pick in picks
    ]


def largest_during(families, signal):
    start, end = parse_time(signal["start"]), parse_time(signal["end"])
    during = [f for f in families if parse_time(f["start"]) < end and parse_time(f["end"]) > start]
    inside = [f for f in during if start <= parse_time(f["peak_time"]) <= end]
    return max(inside, key=lambda family: family["pixels"])
