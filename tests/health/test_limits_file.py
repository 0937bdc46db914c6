"""The TOML file of limits."""

import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from metrology.core.blob import Blob
from metrology.core.errors import InputError
from metrology.core.ids import ChannelId
from metrology.formats.health_limits import read_policy

pytestmark = pytest.mark.quick

TEXT = """# Пороги сети, уточнённые после ревизии станций
max_gaps = 20
[channel."D0.PET..SHZ"]
max_spikes = 4
[channel."D0.*.*.SH?"]
kind = "rtss"
max_spikes = 3
[channel."*.*.*.VM?"]
ignore = true
[network.D0]
max_spikes = 2
[network.D0.rtss]
full_scale_counts = 2048
[kind.rtss]
max_spikes = 1
muted = ["clock_unknown"]
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1251"])
def test_the_more_exact_section_wins(encoding):
    policy = read_policy(Blob("limits.toml", TEXT.replace("\n", "\r\n").encode(encoding)))
    names = ("KZ.A..SHZ", "D0.PET..EHZ", "D0.KRY..SHZ", "D0.PET..SHZ")
    limits = [policy.limits(ChannelId.parse(name), "rtss") for name in names]
    assert [each.max_spikes for each in limits] == [1, 2, 3, 4]
    assert [each.full_scale_counts for each in limits] == [0, 2048, 2048, 2048]
    assert {(each.max_gaps, each.muted) for each in limits} == {(20, ("clock_unknown",))}
    assert policy.limits(ChannelId.parse(names[1]), "broadband").full_scale_counts == 0
    assert [policy.kind(ChannelId.parse(name)) for name in names] == [None, None, "rtss", "rtss"]
    assert policy.ignores(ChannelId.parse("D0.PET..VMZ"))


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("max_gap = 1", "did you mean max_gaps"),
        ("max_gaps = '1'", "write a number"),
        ("gain_percent = nan", "write a number"),
        ("gain_percent = 5,5", "line 1"),
        ("[channel.D0.PET]\nmax_gaps = 1", "quote a pattern"),
        ("[kind.geophone]", "short_period"),
        ("muted = ['spike']", "'spike'"),
        ("network = 'D0'", "head sections"),
    ],
)
def test_a_slip_is_named(text, said):
    with pytest.raises(InputError, match=said):
        read_policy(Blob("limits.toml", text.encode()))


_KEYS = st.sampled_from(["kind", "network", "channel", "rtss", "muted", "ignore", "low_hz", '"*"'])
_VALUES = st.sampled_from(["1", "-1", "true", "'rtss'", "[]", "[[1]]", "{}", "{a=1}", "2024-01-01"])


@given(
    st.lists(st.tuples(st.lists(_KEYS, min_size=1, max_size=4), _VALUES), min_size=1, max_size=3)
)
def test_any_toml_is_used_or_refused(lines):
    text = "\n".join(f"{'.'.join(keys)} = {value}" for keys, value in lines)
    with contextlib.suppress(InputError):
        limits = read_policy(Blob("limits.toml", text.encode())).limits(ChannelId(*"ABCD"), "rtss")
        assert limits.low_hz >= 0
