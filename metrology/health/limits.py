"""A network's own limits, which replace the defaults for some channels."""

from dataclasses import dataclass, field, replace
from typing import Any

from metrology.core.ids import ChannelId, Pattern
from metrology.health.kinds import SensorKind
from metrology.health.thresholds import DEFAULTS, MONTHLY, Limits


@dataclass(frozen=True)
class Override:
    """Values for the channels that match, and are of kind `only` if that is given."""

    pattern: Pattern
    values: dict[str, Any] = field(default_factory=dict, hash=False)
    only: SensorKind | None = None
    kind: SensorKind | None = None
    ignore: bool | None = None


@dataclass(frozen=True)
class Policy:
    """Overrides in rising order of precedence."""

    overrides: tuple[Override, ...] = ()

    def ignores(self, channel: ChannelId) -> bool:
        return next((o.ignore for o in self._for(channel)[::-1] if o.ignore is not None), False)

    def kind(self, channel: ChannelId) -> SensorKind | None:
        return next((o.kind for o in self._for(channel)[::-1] if o.kind), None)

    def limits(self, channel: ChannelId, kind: SensorKind, is_sm3: bool = False) -> Limits:
        """A sensor of the SM3 family is due for calibration monthly, like an RTSS channel."""
        fitting = (o for o in self._for(channel) if o.only in (None, kind))
        given = {k: v for o in fitting for k, v in o.values.items()}
        return replace(DEFAULTS[kind], **(MONTHLY if is_sm3 else {}) | given)

    def sets(self, channel: ChannelId, limit: str) -> bool:
        return any(limit in override.values for override in self._for(channel))

    def _for(self, channel: ChannelId) -> list[Override]:
        return [override for override in self.overrides if override.pattern.matches(channel)]
