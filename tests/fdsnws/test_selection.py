"""The edges of a selection by time."""

from metrology.core.ids import Pattern
from metrology.core.time import Span
from metrology.inventory.selection import Selector
from tests.registry.building import at


def test_a_span_selects_the_epochs_that_overlap_it_and_not_those_that_touch_it():
    selector = Selector.of(Pattern.parse("*"), Span(at(2005), at(2010)))
    epochs = [Span(at(year), at(year + 5)) for year in (2000, 2001, 2009, 2010)]
    found = [selector.matches(("XX", "A", "", "BHZ"), span) for span in epochs]
    assert found == [False, True, True, False]
