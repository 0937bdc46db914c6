"""From the measurements of a network's day to findings, verdicts and incidents."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from metrology.core.findings import SEVERITIES, Finding
from metrology.core.ids import ChannelId
from metrology.health.channel_day import ChannelDay, HealthRule
from metrology.health.comparison_channels import ComparisonChannels
from metrology.health.diagnoses import DIAGNOSES, Verdict
from metrology.health.memory import USUAL_DAYS, Memory
from metrology.health.rules import records
from metrology.health.rules.levels import LEVEL_RULES
from metrology.health.rules.pairs import PAIR_RULES
from metrology.health.rules.signal import FATAL_RULES, SIGNAL_RULES

_ABSENCES = ("no_data", "not_archived", "unreadable")
#: A day with one of these does not become part of the channel's usual level.
_CHANGES = {"level_jump", "noise_rise", "signal_drop", "dropouts", "no_microseism"}
_GAIN_SYMPTOMS = ("level_jump", "component_mismatch", "neighbour_mismatch")


@dataclass(frozen=True)
class Judgement:
    """`since` has the first day of each finding's incident, `cleared` of each that ended."""

    id: ChannelId
    verdict: Verdict
    good_for_arrival_times: bool
    good_for_amplitudes: bool
    findings: tuple[Finding, ...]
    since: dict[str, date]
    cleared: dict[str, date]
    memory: Memory


class _Assessment:
    """The findings on each channel, and the codes that it was tested for."""

    def __init__(self) -> None:
        self.findings: dict[ChannelId, list[Finding]] = defaultdict(list)
        self.tested: dict[ChannelId, set[str]] = defaultdict(set)

    def record(
        self, case: ChannelDay, codes: Iterable[str], found: Iterable[Finding | None]
    ) -> bool:
        """Say whether anything was found."""
        kept = [f for f in found if f and f.code not in case.limits.muted]
        self.tested[case.id].update(codes)
        self.findings[case.id] += kept
        return bool(kept)

    def apply(self, case: ChannelDay, rules: dict[str, HealthRule]) -> bool:
        return self.record(case, rules, (rule(case) for rule in rules.values()))


def judge_day(cases: Iterable[ChannelDay]) -> list[Judgement]:
    """The result does not depend on the order of `cases`."""
    ordered, hearing = sorted(cases, key=lambda case: case.id), _Assessment()
    stations = defaultdict(list)
    for case in ordered:
        stations[case.id.station_id].append(case)
    live = [case for case in ordered if _hear_alone(case, stations[case.id.station_id], hearing)]
    witnesses = ComparisonChannels(live, hearing.findings)
    for case in live:
        rules = (rule for code, rule in LEVEL_RULES.items() if code not in case.limits.muted)
        sharpest = next(filter(None, (rule(case, witnesses) for rule in rules)), None)
        hearing.record(case, LEVEL_RULES if np.isfinite(case.level_db).any() else (), [sharpest])
    # All are heard before any is recorded, so that no channel's turn affects another's.
    disputes = [[rule(case, witnesses) for rule in PAIR_RULES.values()] for case in live]
    for case, found in zip(live, disputes, strict=True):
        hearing.record(case, PAIR_RULES, found)
    return [_conclude(case, hearing, witnesses) for case in ordered]


def _hear_alone(case: ChannelDay, station: list[ChannelDay], hearing: _Assessment) -> bool:
    """Apply the rules that need no witness, and say whether the channel shows a signal."""
    hearing.record(case, _ABSENCES, [records.absence(case, station)])
    if not case.measured.rate_hz:
        return False
    hearing.apply(case, records.ARCHIVE_RULES)
    if case.measured.kind == "auxiliary":
        return False
    hearing.apply(case, records.SENSOR_RULES)
    hearing.record(case, FATAL_RULES, [])
    if any(hearing.record(case, (), [rule(case)]) for rule in FATAL_RULES.values()):
        return False
    hearing.apply(case, SIGNAL_RULES)
    return True


def _conclude(case: ChannelDay, hearing: _Assessment, witnesses: ComparisonChannels) -> Judgement:
    findings, tested = hearing.findings[case.id], hearing.tested[case.id]
    if any(f.code == "wrong_gain" and f.evidence["blame"] == "this" for f in findings):
        findings = [f for f in findings if f.code not in _GAIN_SYMPTOMS]
    auxiliary = case.measured.kind == "auxiliary"
    if auxiliary:  # A missing voltage is worth a look, but is no reason to distrust a station.
        findings = [
            replace(f, severity="warning") if f.severity == "error" else f for f in findings
        ]
    findings = sorted(findings, key=lambda finding: SEVERITIES.index(finding.severity))
    worst = findings[0].severity if findings else "info"
    spoilt = {DIAGNOSES[finding.code].spoils for finding in findings}
    usable = bool(case.measured.rate_hz) and not auxiliary and "both" not in spoilt
    before = case.memory.open_since
    since = {finding.code: before.get(finding.code, case.measured.day) for finding in findings}
    # An incident that could not be tested today, for want of a signal, has not cleared.
    waiting = {code: day for code, day in before.items() if code not in tested}
    return Judgement(
        case.id,
        "do_not_use" if worst == "error" else "caution" if worst == "warning" else "use",
        good_for_arrival_times=usable and "times" not in spoilt,
        good_for_amplitudes=usable and "amplitudes" not in spoilt,
        findings=tuple(findings),
        since=since,
        cleared={code: day for code, day in before.items() if code not in since | waiting},
        memory=_remember(case, findings, waiting | since, witnesses),
    )


def _remember(
    case: ChannelDay,
    findings: list[Finding],
    open_since: dict[str, date],
    witnesses: ComparisonChannels,
) -> Memory:
    jumps = (str(f.evidence["witness"]) for f in findings if f.code == "level_jump")
    memory = replace(
        case.memory,
        recorded=case.memory.recorded or bool(case.measured.rate_hz),
        sets_lock_flag=records.sets_lock_flag(case),
        rates_its_clock=records.rates_its_clock(case),
        jump_witness=next(jumps, case.memory.jump_witness if "level_jump" in open_since else ""),
        open_since=open_since,
    )
    changed = any(
        f.severity == "error"
        or f.code in _CHANGES
        or (f.code in PAIR_RULES and f.evidence["blame"] == "this")
        for f in findings
    )
    if changed or not np.isfinite(case.level_db).any():
        return replace(memory, witnesses_db=witnesses.keepsakes(case)) if case.usual_db else memory
    today = tuple(None if np.isnan(db) else round(db, 2) for db in case.level_db.tolist())
    kept = {day: case.memory.levels_db[day] for day in sorted(case.usual_db)[1 - USUAL_DAYS :]}
    # While a reversal is in dispute, the phases from before it are the evidence.
    signature = memory.signature if "reversed_polarity" in open_since else case.measured.signature
    levels_db = kept | {case.measured.day: today}
    return replace(
        memory, scale=case.scale, levels_db=levels_db, witnesses_db={}, signature=signature
    )
