"""A channel's baseline: its usual levels and open incidents, carried from one day to the next.

A day is assessed from its measurements and the baselines that the day before left, and from nothing
else. So assessing stored days again in order gives the same result however they were first run.
"""

from dataclasses import dataclass, field, replace
from datetime import date, datetime

#: How many ordinary days make up "usual".
USUAL_DAYS = 15
#: After this long without an ordinary day, the old level is forgotten and a new one learnt.
RELEARN_DAYS = 90

DailyLevels = dict[date, tuple[float | None, ...]]


@dataclass(frozen=True)
class Baseline:
    """`levels_db` maps recent ordinary days to their quiet level in each band.

    `scale` names the unit and sample rate that they were measured in. While a fault keeps them
    from moving on, `references_db` holds other channels' levels on the same days, which those
    channels will forget. `jump_db` and `jump_start` are the size and the time of an open level
    jump. `open_since` maps the code of each open incident to its first day.
    """

    recorded: bool = False
    sets_lock_flag: bool = False
    rates_its_clock: bool = False
    scale: str = ""
    levels_db: DailyLevels = field(default_factory=dict)
    references_db: dict[str, DailyLevels] = field(default_factory=dict)
    jump_db: float = 0.0
    jump_start: datetime | None = None
    signature: dict[str, tuple[float, ...]] = field(default_factory=dict)
    open_since: dict[str, date] = field(default_factory=dict)

    def without_levels(self) -> "Baseline":
        """For a channel whose new level has been accepted, and is to be learnt."""
        return replace(self, levels_db={}, references_db={}, jump_db=0.0, jump_start=None)
