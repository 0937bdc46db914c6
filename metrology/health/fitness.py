"""What a channel's day is good for, given its findings. It does not matter who made them."""

from collections.abc import Iterable, Sequence
from typing import Literal

from metrology.core.findings import TimedFinding
from metrology.core.time import Span
from metrology.health.diagnoses import DIAGNOSES, Verdict
from metrology.health.spans import Spans, without

Use = Literal["times", "amplitudes"]


def verdict_of(findings: Sequence[TimedFinding]) -> Verdict:
    severities = {finding.severity for finding in findings}
    return (
        "do_not_use" if "error" in severities else "caution" if "warning" in severities else "use"
    )


def is_good_for(use: Use, findings: Sequence[TimedFinding]) -> bool:
    """For the day as a whole. Gaps and dropouts do not count, as anyone can see them."""
    spoilt = {DIAGNOSES[finding.code].spoils for finding in findings}
    return verdict_of(findings) != "do_not_use" and not spoilt & {use, "both"}


def good_spans(
    use: Use, day: Span, missing: Iterable[Span], findings: Sequence[TimedFinding]
) -> Spans:
    """The parts of the day that have data, and that no finding spoils for this use."""
    spoilt = list(missing)
    for finding in findings:
        known = DIAGNOSES[finding.code]
        if finding.severity == "error":
            return ()
        if (known.spoils_in_spans or known.spoils) in (use, "both"):
            spoilt += finding.spans if finding.spans and not known.reaches_beyond_spans else [day]
    return without(day, spoilt)
