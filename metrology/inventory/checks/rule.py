"""What a rule is, and how its verdict becomes a finding."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from metrology.core.findings import Finding, Severity
from metrology.core.time import Span, format_time, parse_time
from metrology.inventory.epochs import Epoch

Subject = TypeVar("Subject")
Evidence = dict[str, float | str]
#: The keys of a finding's evidence that give the dates of its epoch.
EPOCH_EVIDENCE = ("start", "end")


@dataclass(frozen=True)
class Fault:
    """What a rule saw. `severity` lowers the rule's own; `epoch` is set by rules that see many."""

    message: str
    evidence: Evidence = field(default_factory=dict)
    severity: Severity | None = None
    cause: str = ""
    epoch: Epoch | None = None


Faults = Iterator[Fault]


@dataclass(frozen=True)
class CheckRule(Generic[Subject]):
    """`severity` is the worst that the rule gives; `validator` its IRIS validator numbers."""

    code: str
    severity: Severity
    test: Callable[[Subject], Iterable[Fault]]
    remedy: str
    validator: tuple[int, ...] = ()

    def faults(self, subject: Subject) -> list[Fault]:
        try:
            return list(self.test(subject))
        # The math module reports some overflows as a ValueError.
        except (ArithmeticError, ValueError):
            return [Fault("(The numbers are too large or too small to work with.)")]

    def finding(self, fault: Fault, epoch: Epoch, name_epoch: bool = False) -> Finding:
        """`name_epoch` is for a channel that has several, where the id alone would not do."""
        evidence = {name: _for_json(value) for name, value in fault.evidence.items()}
        for name, time in zip(EPOCH_EVIDENCE, (epoch.span.start, epoch.span.end), strict=True):
            if time:
                evidence[name] = format_time(time)
        message = f"{fault.message} Epoch: {epoch.span}." if name_epoch else fault.message
        severity = fault.severity or self.severity
        return Finding(
            self.code, severity, epoch.label, message, self.remedy, fault.cause, evidence
        )


def span_of(finding: Finding) -> Span:
    """That of the epoch which a rule's finding is about."""
    times = (finding.evidence.get(name) for name in EPOCH_EVIDENCE)
    return Span(*(parse_time(str(time)) if time else None for time in times))


def _for_json(value: float | str) -> float | str:
    """JSON has no infinity and no NaN."""
    return float(value) if not isinstance(value, str) and math.isfinite(value) else str(value)


def compared(ratio: float) -> str:
    """A positive ratio in words: "3.2 % above", "448 times", "1/9680 of"."""
    if ratio >= 2:
        return f"{ratio:.4g} times"
    if 0 < ratio <= 0.5:
        return f"1/{1 / ratio:.4g} of"
    return f"{abs(ratio - 1) * 100:.1f} % {'above' if ratio > 1 else 'below'}"
