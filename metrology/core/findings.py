"""What a check, a fit or a health rule has to say."""

from dataclasses import dataclass, field
from typing import Literal, get_args

from metrology.core.time import Span

Severity = Literal["error", "warning", "info"]
#: Gravest first.
SEVERITIES: tuple[Severity, ...] = get_args(Severity)
Quality = Literal["good", "doubtful", "bad"]


@dataclass(frozen=True, slots=True)
class Finding:
    """One observation about a channel, station or network.

    `code` is stable and in snake_case; scripts rely on it. `message` gives the numbers in words,
    and `evidence` gives them by name, with the unit in the name.
    """

    code: str
    severity: Severity
    channel: str
    message: str
    remedy: str = ""
    cause: str = ""
    evidence: dict[str, int | float | str] = field(default_factory=dict, hash=False)


@dataclass(frozen=True, slots=True)
class TimedFinding(Finding):
    """A finding about a day's records. Without `spans`, it concerns the whole day."""

    spans: tuple[Span, ...] = ()
