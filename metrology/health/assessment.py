"""From the measurements of a network's day to findings, verdicts and incidents."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from metrology.core.findings import SEVERITIES, Finding
from metrology.core.ids import ChannelId
from metrology.health.baseline import USUAL_DAYS, Baseline
from metrology.health.channel_day import ChannelDay, HealthRule
from metrology.health.comparison_channels import ComparisonChannels
from metrology.health.diagnoses import DIAGNOSES, Verdict
from metrology.health.rules import records
from metrology.health.rules.levels import LEVEL_RULES
from metrology.health.rules.pairs import PAIR_RULES
from metrology.health.rules.signal import FATAL_RULES, SIGNAL_RULES

_ABSENCES = ("no_data", "not_archived", "unreadable")
#: A day with one of these does not become part of the channel's usual level.
_CHANGES = {"level_jump", "noise_rise", "signal_drop", "dropouts", "no_microseism"}
_GAIN_SYMPTOMS = ("level_jump", "component_mismatch", "neighbour_mismatch")


@dataclass(frozen=True)
class Assessment:
    """`since` has the first day of each finding's incident, `cleared` of each that ended."""

    id: ChannelId
    verdict: Verdict
    good_for_arrival_times: bool
    good_for_amplitudes: bool
    findings: tuple[Finding, ...]
    since: dict[str, date]
    cleared: dict[str, date]
    baseline: Baseline


class _Findings:
    """The findings on each channel, and the codes that it was tested for."""

    def __init__(self) -> None:
        self.findings: dict[ChannelId, list[Finding]] = defaultdict(list)
        self.tested: dict[ChannelId, set[str]] = defaultdict(set)

    def record(
        self, channel: ChannelDay, codes: Iterable[str], found: Iterable[Finding | None]
    ) -> bool:
        """Say whether anything was found."""
        kept = [f for f in found if f and f.code not in channel.limits.muted]
        self.tested[channel.id].update(codes)
        self.findings[channel.id] += kept
        return bool(kept)

    def apply(self, channel: ChannelDay, rules: dict[str, HealthRule]) -> bool:
        return self.record(channel, rules, (rule(channel) for rule in rules.values()))


def assess_day(channels: Iterable[ChannelDay]) -> list[Assessment]:
    """The result does not depend on the order of `channels`."""
    ordered, results = sorted(channels, key=lambda channel: channel.id), _Findings()
    stations = defaultdict(list)
    for channel in ordered:
        stations[channel.id.station_id].append(channel)
    live = [
        channel
        for channel in ordered
        if _apply_own_rules(channel, stations[channel.id.station_id], results)
    ]
    references = ComparisonChannels(live, results.findings)
    for channel in live:
        rules = (rule for code, rule in LEVEL_RULES.items() if code not in channel.limits.muted)
        sharpest = next(filter(None, (rule(channel, references) for rule in rules)), None)
        results.record(
            channel, LEVEL_RULES if np.isfinite(channel.level_db).any() else (), [sharpest]
        )
    # All are heard before any is recorded, so that no channel's turn affects another's.
    disagreements = [
        [rule(channel, references) for rule in PAIR_RULES.values()] for channel in live
    ]
    for channel, found in zip(live, disagreements, strict=True):
        results.record(channel, PAIR_RULES, found)
    return [_conclude(channel, results, references) for channel in ordered]


def _apply_own_rules(channel: ChannelDay, station: list[ChannelDay], results: _Findings) -> bool:
    """Apply the rules that need no other channel, and say whether there is a signal."""
    results.record(channel, _ABSENCES, [records.absence(channel, station)])
    if not channel.measured.rate_hz:
        return False
    results.apply(channel, records.ARCHIVE_RULES)
    if channel.measured.kind == "auxiliary":
        return False
    results.apply(channel, records.SENSOR_RULES)
    results.record(channel, FATAL_RULES, [])
    if any(results.record(channel, (), [rule(channel)]) for rule in FATAL_RULES.values()):
        return False
    results.apply(channel, SIGNAL_RULES)
    return True


def _conclude(
    channel: ChannelDay, results: _Findings, references: ComparisonChannels
) -> Assessment:
    findings, tested = results.findings[channel.id], results.tested[channel.id]
    if any(f.code == "wrong_gain" and f.evidence["blame"] == "this" for f in findings):
        findings = [f for f in findings if f.code not in _GAIN_SYMPTOMS]
    auxiliary = channel.measured.kind == "auxiliary"
    if auxiliary:  # A missing voltage is worth a look, but is no reason to distrust a station.
        findings = [
            replace(f, severity="warning") if f.severity == "error" else f for f in findings
        ]
    findings = sorted(findings, key=lambda finding: SEVERITIES.index(finding.severity))
    worst = findings[0].severity if findings else "info"
    spoilt = {DIAGNOSES[finding.code].spoils for finding in findings}
    usable = bool(channel.measured.rate_hz) and not auxiliary and "both" not in spoilt
    before = channel.baseline.open_since
    since = {finding.code: before.get(finding.code, channel.measured.day) for finding in findings}
    # An incident that could not be tested today, for want of a signal, has not cleared.
    waiting = {code: day for code, day in before.items() if code not in tested}
    return Assessment(
        channel.id,
        "do_not_use" if worst == "error" else "caution" if worst == "warning" else "use",
        good_for_arrival_times=usable and "times" not in spoilt,
        good_for_amplitudes=usable and "amplitudes" not in spoilt,
        findings=tuple(findings),
        since=since,
        cleared={code: day for code, day in before.items() if code not in since | waiting},
        baseline=_next_baseline(channel, findings, waiting | since, references),
    )


def _next_baseline(
    channel: ChannelDay,
    findings: list[Finding],
    open_since: dict[str, date],
    references: ComparisonChannels,
) -> Baseline:
    jumps = (str(f.evidence["witness"]) for f in findings if f.code == "level_jump")
    baseline = replace(
        channel.baseline,
        recorded=channel.baseline.recorded or bool(channel.measured.rate_hz),
        sets_lock_flag=records.sets_lock_flag(channel),
        rates_its_clock=records.rates_its_clock(channel),
        jump_reference=next(
            jumps, channel.baseline.jump_reference if "level_jump" in open_since else ""
        ),
        open_since=open_since,
    )
    changed = any(
        f.severity == "error"
        or f.code in _CHANGES
        or (f.code in PAIR_RULES and f.evidence["blame"] == "this")
        for f in findings
    )
    if changed or not np.isfinite(channel.level_db).any():
        return (
            replace(baseline, references_db=references.levels_to_keep(channel))
            if channel.usual_db
            else baseline
        )
    today = tuple(None if np.isnan(db) else round(db, 2) for db in channel.level_db.tolist())
    kept = {
        day: channel.baseline.levels_db[day] for day in sorted(channel.usual_db)[1 - USUAL_DAYS :]
    }
    # While a reversal is in question, the phases from before it are the evidence.
    signature = (
        baseline.signature if "reversed_polarity" in open_since else channel.measured.signature
    )
    levels_db = kept | {channel.measured.day: today}
    return replace(
        baseline, scale=channel.scale, levels_db=levels_db, references_db={}, signature=signature
    )
