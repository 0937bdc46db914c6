from fnmatch import fnmatchcase

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from metrology.core.errors import InputError
from metrology.core.ids import ChannelId, Pattern, code_matches


@settings(max_examples=500)
@given(st.text("AB_%+*?", max_size=6), st.text("AB_%+", max_size=5))
def test_wildcards_agree_with_the_shell(pattern, code):
    assert code_matches(pattern, code) == fnmatchcase(code, pattern)


@pytest.mark.parametrize("text", ["KZ.MKAR..BHZ", "KZ.MKAR.--.BHZ", "KZ.MKAR.  .BHZ"])
def test_the_empty_location_has_one_meaning(text):
    assert ChannelId.parse(text) == ("KZ", "MKAR", "", "BHZ")
    assert not Pattern.parse(text).matches(ChannelId("KZ", "MKAR", "00", "BHZ"))


def test_a_short_id_is_refused():
    with pytest.raises(InputError, match=r"NET\.STA\.LOC\.CHA"):
        ChannelId.parse("KZ.MKAR.BHZ")
