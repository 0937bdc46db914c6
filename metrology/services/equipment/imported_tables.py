"""Making the imported equipment facts those of a network's own tables."""

from collections.abc import Sequence
from dataclasses import replace

from metrology.core.ids import ChannelId, Pattern
from metrology.equipment.facts import DataSheet, Fact, Installation, Whereabouts
from metrology.formats.metadata.stationxml.render import rendered_response
from metrology.services.equipment.stock import channels_using
from metrology.services.registry import streams
from metrology.services.registry.stored_facts import StoredFacts
from metrology.store import channels, facts
from metrology.store.changes import Change


def mirror_facts(change: Change, networks: Sequence[str], listed: Sequence[Fact]) -> set[ChannelId]:
    """Add what the tables have gained and end what they have lost. Entered facts stay.

    Returns the channels that this may have changed.
    """
    connection = change.connection
    numbers = {
        k: n for code in networks for k, n in channels.matching(connection, Pattern(code)).items()
    }
    stored: list[Fact] = [
        f for kind in facts.OF_CHANNELS for f in facts.on_channels(connection, kind, numbers)
    ]
    stored += [f for kind in facts.OFF_CHANNELS for f in facts.off_channels(connection, kind)]
    old = {replace(fact, number=0): fact for fact in stored if fact.origin == "imported"}
    new = dict.fromkeys(listed)
    gone = [fact for key, fact in old.items() if key not in new]
    added = [_stamped(fact, change.id) for fact in new if fact not in old]
    facts.close(change, gone)
    facts.add(change, added)
    source = StoredFacts(connection)
    units = [(fact.role, fact.equipment) for fact in added if isinstance(fact, Whereabouts)]
    for unit in units:
        source.identities.learn(*unit)
    source.register(units)

    # A bare stream that no equipment is left for must not be served as a channel of its own.
    equipped = {fact.channel for fact in new if isinstance(fact, Installation)}
    dropped = {fact.channel for fact in gone if isinstance(fact, Installation)} - equipped
    streams.edit_declared(change, dropped, lambda epoch: [epoch] if epoch.response else [])
    sheets = [f for f in (*gone, *added) if isinstance(f, DataSheet) and f.equipment]
    ids = channels_using(connection, [(f.role, f.equipment) for f in sheets if f.equipment])
    return ids | {key for fact in (*gone, *added) if (key := getattr(fact, "channel", None))}


def _stamped(fact: Fact, number: int) -> Fact:
    if isinstance(fact, DataSheet) and fact.response:
        fact = replace(fact, response=rendered_response(fact.response))
    return replace(fact, number=number)
