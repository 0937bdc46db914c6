"""From the measurements of a network's day to findings, verdicts and incidents."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from metrology.core.findings import SEVERITIES, TimedFinding
from metrology.core.ids import ChannelId
from metrology.core.time import parse_time
from metrology.health.baseline import USUAL_DAYS, Baseline
from metrology.health.channel_day import ChannelDay, HealthRule
from metrology.health.comparison_channels import ComparisonChannels
from metrology.health.diagnoses import Verdict
from metrology.health.fitness import is_good_for, verdict_of
from metrology.health.rules import clock, records
from metrology.health.rules.absence import ABSENCES, Filing, absence, mark_outages
from metrology.health.rules.housekeeping import HOUSEKEEPING_RULES
from metrology.health.rules.levels import LEVEL_RULES
from metrology.health.rules.pairs import PAIR_RULES
from metrology.health.rules.signal import FATAL_RULES, SIGNAL_RULES
from metrology.health.rules.spectrum import dead_beside_neighbours

#: A day with one of these does not become part of the channel's usual level.
_CHANGES = {"level_jump", "noise_rise", "signal_drop", "dropouts", "no_microseism"}
_LEVELS = ("component_mismatch", "neighbour_mismatch")
#: The codes that only an audit gives. Its others are those of the rules about pairs.
AUDIT_CODES = ("swapped_horizontals", "clock_drift")
#: The findings that each of these explains, unless the other sensor may be the one at fault.
_SYMPTOMS = {
    "wrong_gain": ("level_jump", *_LEVELS),
    "cross_talk": ("level_jump", "noise_rise", "signal_drop", *_LEVELS),
    "component_mismatch": ("too_noisy", "too_quiet"),
    "wrong_corner": ("noise_rise", "signal_drop"),
    "level_jump": ("too_noisy", "too_quiet"),
    "dropouts": ("level_jump", "signal_drop"),
    "misfiled": ("gaps", "no_metadata"),
}


@dataclass(frozen=True)
class Assessment:
    """`since` has the first day of each finding's incident, `cleared` of each that ended."""

    id: ChannelId
    verdict: Verdict
    good_for_arrival_times: bool
    good_for_amplitudes: bool
    findings: tuple[TimedFinding, ...]
    since: dict[str, date]
    cleared: dict[str, date]
    baseline: Baseline


class _Findings:
    """The findings on each channel, and the codes that it was tested for."""

    def __init__(self) -> None:
        self.findings: dict[ChannelId, list[TimedFinding]] = defaultdict(list)
        self.tested: dict[ChannelId, set[str]] = defaultdict(set)

    def record(
        self, channel: ChannelDay, codes: Iterable[str], found: Iterable[TimedFinding | None]
    ) -> bool:
        """Say whether anything was found."""
        kept = [f for f in found if f and f.code not in channel.limits.muted]
        self.tested[channel.id].update(codes)
        self.findings[channel.id] += kept
        return bool(kept)

    def apply(self, channel: ChannelDay, rules: dict[str, HealthRule]) -> bool:
        return self.record(channel, rules, (rule(channel) for rule in rules.values()))


def assess_day(
    channels: Iterable[ChannelDay],
    audited: Mapping[ChannelId, Sequence[TimedFinding]] | None = None,
) -> list[Assessment]:
    """The result does not depend on the order of `channels`.

    `audited` has what audits have found for the day. The day's own finding of a code comes first.
    """
    stations, results = defaultdict(list), _Findings()
    for channel in sorted(channels, key=lambda channel: channel.id):
        stations[channel.id.station_id].append(channel)
    ordered = [
        replace(channel, clock_readings=clock.clock_readings(channel, station))
        for station in stations.values()
        for channel in station
    ]
    filing = Filing(stations)
    for channel in ordered:
        results.record(
            channel, ABSENCES, [absence(channel, stations[channel.id.station_id], filing)]
        )
    live = [channel for channel in ordered if _has_signal(channel, results)]
    references = ComparisonChannels(live, results.findings)
    live = [c for c in live if not results.record(c, (), [dead_beside_neighbours(c, references)])]
    references = ComparisonChannels(live, results.findings)
    for channel in live:
        results.apply(channel, SIGNAL_RULES)
    for channel in live:
        rules = (rule for code, rule in LEVEL_RULES.items() if code not in channel.limits.muted)
        sharpest = next(filter(None, (rule(channel, references) for rule in rules)), None)
        tested = LEVEL_RULES if np.isfinite(channel.level_db).any() else ()
        results.record(channel, tested, [sharpest])
    # All are compared before any is recorded, so that no channel's turn affects another's.
    compared = [[rule(channel, references) for rule in PAIR_RULES.values()] for channel in live]
    for channel, found in zip(live, compared, strict=True):
        results.record(channel, PAIR_RULES, found)
    for channel in live:
        results.record(channel, AUDIT_CODES, ())
        for finding in (audited or {}).get(channel.id, ()):
            if not any(own.code == finding.code for own in results.findings[channel.id]):
                results.record(channel, (), [finding])
    mark_outages(ordered, results.findings)
    return [_conclude(channel, results, references) for channel in ordered]


def _has_signal(channel: ChannelDay, results: _Findings) -> bool:
    """Apply the rules about the records, and those that each explain a whole day."""
    if not channel.measured.rate_hz:
        return False
    results.apply(channel, records.ARCHIVE_RULES)
    if channel.measured.kind == "auxiliary":
        results.apply(channel, HOUSEKEEPING_RULES)
        return False
    results.apply(channel, records.SENSOR_RULES)
    results.record(channel, FATAL_RULES, [])
    return not any(results.record(channel, (), [rule(channel)]) for rule in FATAL_RULES.values())


def _without_symptoms(findings: list[TimedFinding]) -> list[TimedFinding]:
    """One cause gets one finding."""
    explained = set()
    for finding in findings:
        if finding.evidence.get("blame") != "either" and (
            finding.spans or finding.code != "level_jump"
        ):
            explained |= set(_SYMPTOMS.get(finding.code, ()))
    return [finding for finding in findings if finding.code not in explained]


def _conclude(
    channel: ChannelDay, results: _Findings, references: ComparisonChannels
) -> Assessment:
    findings = _without_symptoms(results.findings[channel.id])
    # What another finding now explains has not ended.
    tested = results.tested[channel.id] - {finding.code for finding in results.findings[channel.id]}
    auxiliary = channel.measured.kind == "auxiliary"
    if auxiliary:  # A missing voltage is worth a look, but is no reason to distrust a station.
        findings = [
            replace(f, severity="warning") if f.severity == "error" else f for f in findings
        ]
    findings = sorted(findings, key=lambda finding: SEVERITIES.index(finding.severity))
    usable = bool(channel.measured.rate_hz) and not auxiliary
    before = channel.baseline.open_since
    since = {finding.code: before.get(finding.code, channel.measured.day) for finding in findings}
    # An incident that could not be tested today, for want of a signal, has not cleared.
    waiting = {code: day for code, day in before.items() if code not in tested}
    return Assessment(
        channel.id,
        verdict_of(findings),
        good_for_arrival_times=usable and is_good_for("times", findings),
        good_for_amplitudes=usable and is_good_for("amplitudes", findings),
        findings=tuple(findings),
        since=since,
        cleared={code: day for code, day in before.items() if code not in since | waiting},
        baseline=_next_baseline(channel, findings, waiting | since, references),
    )


def _next_baseline(
    channel: ChannelDay,
    findings: list[TimedFinding],
    open_since: dict[str, date],
    references: ComparisonChannels,
) -> Baseline:
    baseline = replace(
        channel.baseline,
        recorded=channel.baseline.recorded or bool(channel.measured.rate_hz),
        sets_lock_flag=clock.sets_lock_flag(channel),
        rates_its_clock=clock.rates_its_clock(channel),
        open_since=open_since,
    )
    jump = next((finding for finding in findings if finding.code == "level_jump"), None)
    if jump and (not jump.spans or jump.spans[-1].upper == channel.day.upper):
        # The size is kept as first seen, so that it cannot dwindle with the weather.
        start = parse_time(str(jump.evidence["start"]))
        size_db = baseline.jump_db if start == baseline.jump_start else jump.evidence["change_db"]
        baseline = replace(baseline, jump_db=float(size_db), jump_start=start)
    elif jump or "level_jump" not in open_since:
        baseline = replace(baseline, jump_db=0.0, jump_start=None)
    changed = any(
        f.severity == "error"
        or f.code in _CHANGES
        or (f.code in PAIR_RULES and f.evidence.get("blame") == "this")
        for f in findings
    )
    if changed or not np.isfinite(channel.level_db).any():
        return (
            replace(baseline, references_db=references.levels_to_keep(channel))
            if channel.usual_db
            else baseline
        )
    today = tuple(None if np.isnan(db) else round(db, 2) for db in channel.wide_level_db.tolist())
    kept = {
        day: channel.baseline.levels_db[day] for day in sorted(channel.usual_db)[1 - USUAL_DAYS :]
    }
    # While a reversal or a turn is in question, the phases from before it are the evidence.
    sensor = channel, *(references.components(channel) if channel.id in references.channels else ())
    turned = any(references.has(each, "misoriented") for each in sensor)
    frozen = turned or "reversed_polarity" in open_since
    signature = baseline.signature if frozen else channel.measured.signature
    levels_db = kept | {channel.measured.day: today}
    return replace(
        baseline, scale=channel.scale, levels_db=levels_db, references_db={}, signature=signature
    )
