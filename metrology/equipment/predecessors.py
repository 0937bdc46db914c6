"""A stream that follows another, as after a new sample rate, takes over its facts."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

from metrology.core.ids import ChannelId
from metrology.core.time import EARLIEST, Span
from metrology.equipment.facts import (
    ChannelFacts,
)
from metrology.inventory.epochs import GEOMETRY


def with_predecessors(
    own: ChannelFacts, load: Callable[[ChannelId], ChannelFacts], before: datetime | None = None
) -> ChannelFacts:
    """The facts before `before`, with those of each followed channel up to the handover."""
    if before is None and not any(item.follows for item in own.connections):
        return own
    whole = _between(own, Span(None, before))
    for link in [item for item in whole.connections if item.follows]:
        start = link.span.lower
        if link.follows != own.id.channel:
            other = load(own.id._replace(channel=link.follows or ""))
            ends = [d.epoch.span.upper for d in whole.declared if d.epoch.span.lower < start]
            gap = Span.between(max(ends, default=EARLIEST), start)
            earlier = _between(with_predecessors(other, load, start), gap)
            whole = _joined(whole, earlier)
        # The stream keeps the place and direction that it does not state itself.
        for index, item in enumerate(whole.declared):
            if index and item.epoch.span.start == link.span.start:
                place = whole.declared[index - 1].epoch
                unsaid = {n: getattr(place, n) for n in GEOMETRY if getattr(item.epoch, n) is None}
                whole.declared[index] = item._replace(epoch=replace(item.epoch, **unsaid))
    return whole


def _between(facts: ChannelFacts, span: Span) -> ChannelFacts:
    """The declared epochs cut to `span`, and the other facts that begin within it."""

    def begun(items: Sequence[Any]) -> list[Any]:
        return [item for item in items if span.contains(item.span.lower)]

    return ChannelFacts(
        facts.id,
        [
            item
            if shared == item.epoch.span
            else item._replace(epoch=replace(item.epoch, span=shared))
            for item in facts.declared
            if (shared := item.epoch.span.intersection(span))
        ],
        begun(facts.installations),
        [item for item in facts.sheets if span.contains(item.start)],
        begun(facts.connections),
        begun(facts.settings),
        begun(facts.corrections),
        list(facts.divisions),
        [item for item in facts.calibrations if span.contains(item.time)],
    )


def _joined(own: ChannelFacts, other: ChannelFacts) -> ChannelFacts:
    def merged(name: str, start: Callable[[Any], datetime] = lambda i: i.span.lower) -> list[Any]:
        return sorted([*getattr(other, name), *getattr(own, name)], key=start)

    return ChannelFacts(
        own.id,
        merged("declared", lambda item: item.epoch.span.lower),
        merged("installations"),
        merged("sheets", lambda item: item.start),
        merged("connections"),
        merged("settings"),
        merged("corrections"),
        own.divisions + other.divisions,
        merged("calibrations", lambda item: item.valid_from),
    )
