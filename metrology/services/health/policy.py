"""The limits file, and the kind and limits that it gives a channel."""

from pathlib import Path

from metrology.formats.files import load_path
from metrology.formats.health_limits import read_policy
from metrology.health.kinds import SensorKind, kind_of
from metrology.health.limits import Policy
from metrology.health.thresholds import Limits
from metrology.inventory.epochs import ChannelEpoch
from metrology.response.instruments import find_instrument
from metrology.services.health.settings import load_health_settings


def load_policy(path: Path | None = None) -> Policy:
    """Read the given limits file, or else the one that the settings name."""
    path = path or load_health_settings().health_limits
    return read_policy(load_path(path)) if path else Policy()


def kind_and_limits(epoch: ChannelEpoch, policy: Policy) -> tuple[SensorKind, Limits]:
    types = {name.upper() for name in epoch.types}
    names = [epoch.description or "", *(e.name for e in (epoch.sensor, epoch.logger) if e)]
    found = kind_of(epoch.id, epoch.response, " ".join(names))
    if "HEALTH" in types and "GEOPHYSICAL" not in types:
        found = "auxiliary"
    kind = policy.kind(epoch.id) or found
    is_sm3 = find_instrument(epoch.sensor.name if epoch.sensor else None) is not None
    return kind, policy.limits(epoch.id, kind, is_sm3)
