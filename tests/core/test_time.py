from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from metrology.core.errors import InputError
from metrology.core.time import Span, format_time, parse_time

ORIGIN = datetime(1969, 12, 31, 23, 59, 59, 999_995, tzinfo=UTC)
TICKS = [ORIGIN + timedelta(microseconds=n) for n in range(-1, 12)]
edges = st.none() | st.sampled_from(TICKS[1:-1])
spans = st.builds(Span, edges, edges)


def instants(span):
    """The span as a set, by the definition alone."""
    return {
        t for t in TICKS if (not span.start or span.start <= t) and (not span.end or t < span.end)
    }


@given(spans, spans)
def test_spans_behave_as_sets_of_instants(one, other):
    shared = instants(one) & instants(other)
    assert one.overlaps(other) == bool(shared)
    assert shared == (instants(both) if (both := one.intersection(other)) else set())
    assert set().union(*map(instants, one.without(other))) == instants(one) - instants(other)
    assert {t for t in TICKS if one.contains(t)} == instants(one)


@given(st.datetimes(timezones=st.just(UTC)))
def test_a_written_time_reads_back_exactly(time):
    assert parse_time(format_time(time)) == time


@given(st.text("0123456789-:TZ+. ", max_size=30))
def test_text_is_a_utc_time_or_a_clear_refusal(text):
    try:
        assert parse_time(text).utcoffset() == timedelta(0)
    except InputError as error:
        assert "is not a time" in str(error)


@pytest.mark.parametrize(
    "text", ["2020-03-01", "2020-03-01 00:00:00z", "2020-03-01T12:00+12:00", "2020-02-29T24:00:00"]
)
def test_spellings_of_one_instant(text):
    assert parse_time(text) == datetime(2020, 3, 1, tzinfo=UTC)


@pytest.mark.parametrize(("year", "is_open"), [(2100, False), (2101, True), (9999, True)])
def test_sentinel_ends_are_open(year, is_open):
    assert (Span(ORIGIN, datetime(year, 12, 31, tzinfo=UTC)).end is None) == is_open
