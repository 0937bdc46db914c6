"""What a reader may see."""

from dataclasses import dataclass
from datetime import datetime
from weakref import WeakKeyDictionary

from metrology.core.errors import NotFoundError
from metrology.core.ids import ChannelId
from metrology.services.database import Database
from metrology.store.changes import latest_change_time
from metrology.store.epochs import restricted_codes


@dataclass(frozen=True)
class Audience:
    """`hidden` has the codes of networks, stations and channels, as tuples of 1, 2 and 4."""

    hidden: frozenset[tuple[str, ...]] = frozenset()

    def sees(self, codes: tuple[str, ...] | str) -> bool:
        """Whether a channel, station or network is visible; its id may be given as text."""
        if not self.hidden:
            return True
        parts = tuple(codes.split(".")) if isinstance(codes, str) else codes
        return self.hidden.isdisjoint(((), parts[:1], parts[:2], parts))

    def require(self, channel: ChannelId) -> None:
        if not self.sees(channel):
            raise unknown_channel(channel)


#: The command line, and any user who has logged in.
INSIDER = Audience()
#: For pages that show no data, such as the login form. The empty tuple hides everything.
NOBODY = Audience(frozenset({()}))
# Every anonymous request needs the public audience, and it alters only with the history.
_PUBLIC: WeakKeyDictionary[Database, tuple[datetime | None, Audience]] = WeakKeyDictionary()


def public_audience(database: Database) -> Audience:
    """Hides all the epochs, past states included, of whatever has a restricted epoch now."""
    with database.read() as connection:
        state = latest_change_time(connection)
        if (known := _PUBLIC.get(database)) is None or known[0] != state:
            known = _PUBLIC[database] = state, Audience(frozenset(restricted_codes(connection)))
    return known[1]


def unknown_channel(channel: object) -> NotFoundError:
    return NotFoundError(f"no channel {channel} is known", "check the id, or import its metadata")
