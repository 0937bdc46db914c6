"""Why a channel is served the response that it is: whose each stage is, and where it comes from."""

from collections.abc import Iterator
from datetime import datetime

from sqlalchemy import Connection

from metrology.core.findings import Finding
from metrology.core.ids import ChannelId
from metrology.equipment.chain import Link, SignalChain
from metrology.equipment.composing import Composer, Served
from metrology.equipment.facts import SettingTarget
from metrology.equipment.nominal import Basis
from metrology.inventory.applied import Applied
from metrology.inventory.differences import differences
from metrology.services.access.audience import Audience
from metrology.services.database import Database
from metrology.services.registry.log import ChangeView, change_views, visible_changes
from metrology.services.registry.lookup import stored_at
from metrology.services.registry.stored_facts import StoredFacts
from metrology.services.views import EpochView, EquipmentView, View
from metrology.store import calibrations, epochs
from metrology.store.changes import load_changes, reading
from metrology.store.rows import Moment

_SOURCES: dict[Basis, str] = {
    "file": "imported response",
    "data_sheet": "the instrument's data sheet",
    "model": "its model's data sheet",
    "catalogue": "the shipped catalogue",
    "predecessor": "assumed from the instrument that it replaced",
    "other_component": "assumed from its other components",
}


class Reason(View):
    """A fact that has shaped a stage, and the change that recorded it. The catalogue has none."""

    fact: str
    #: What it gave, such as "period, damping" or "× 2".
    gave: str
    change: int | None


class StageOrigin(View):
    """`owner` is None where the file does not say whose the stage is."""

    number: int
    name: str | None
    gain: float | None
    owner: SettingTarget | None
    instrument: EquipmentView
    #: The sensor's component or the logger's port, if that has a name.
    element: str | None
    reasons: list[Reason]


class Explanation(View):
    """`site` has the factors that belong to no instrument; they are served in the first stage."""

    epoch: EpochView
    #: The version of the rules that made the served epoch.
    derivation: int
    stages: list[StageOrigin]
    site: list[Reason]
    changes: list[ChangeView]
    findings: list[Finding]


def explain(
    database: Database,
    channel: ChannelId,
    time: datetime,
    as_of: datetime | None = None,
    *,
    audience: Audience,
) -> Explanation:
    audience.require(channel)
    with reading(database, as_of) as (connection, moment):
        row = stored_at(connection, channel, time, moment)
        composer = Composer(StoredFacts(connection, moment))
        today = next(
            (s for s in composer.compose(channel, time) if s.epoch.span.contains(time)), None
        )
        stages: list[StageOrigin] = []
        site: list[Reason] = []
        if today and today.chain:
            approvals = _approvals(connection, moment, today)
            stages = list(_stages(connection, today, today.chain, approvals, audience))
            site = [_reason(fact, f"× {f:.6g}", approvals) for fact, f in today.factors.items()]
        numbers = {r.change for r in (*site, *(r for s in stages for r in s.reasons)) if r.change}
        changes = visible_changes(
            connection, sorted(load_changes(connection, numbers).values()), audience
        )
    findings = []
    if today is None or any(d.span.contains(time) for d in differences([row.epoch], [today.epoch])):
        message = (
            "older rules made the served epoch; this explains what the present ones would serve"
        )
        findings.append(
            Finding(
                "older_derivation", "warning", str(channel), message, "run `metrology rederive`"
            )
        )
    return Explanation(
        epoch=EpochView.of(row.epoch, row.applied),
        derivation=row.derivation or 1,
        stages=stages,
        site=site,
        changes=change_views(changes),
        findings=findings,
    )


def _approvals(connection: Connection, moment: Moment, served: Served) -> dict[int, int]:
    """The change that approved each calibration in force."""
    numbers = [fact.number for fact in served.applied if fact.kind == "calibration"]
    return {row.id: row.decided_in for row in calibrations.find(connection, moment, id=numbers)}


def _reason(fact: Applied, gave: str, approvals: dict[int, int]) -> Reason:
    change = approvals.get(fact.number) if fact.kind == "calibration" else fact.number
    return Reason(fact=str(fact), gave=gave, change=change)


def _stages(
    connection: Connection,
    served: Served,
    chain: SignalChain,
    approvals: dict[int, int],
    audience: Audience,
) -> Iterator[StageOrigin]:
    stages = served.epoch.response.stages if served.epoch.response else ()
    counted: dict[SettingTarget, int] = {}
    for stage, (owner, _) in zip(stages, chain.stages, strict=False):
        index = counted[owner] = counted.get(owner, -1) + 1
        link = None if owner == "telemetry" else chain.links.get(owner)
        reasons = list(_of_instrument(connection, link, index, approvals, audience)) if link else []
        if (setting := chain.settings.get(owner)) and (link is None or index == link.gain_stage):
            reasons.append(_reason(Applied("setting", setting.number), f"× {setting.factor:g}", {}))
        file = link.nominal.file if link and owner == "logger" else None
        element = link.use.element if link else ""
        yield StageOrigin(
            number=stage.number,
            name=stage.name,
            gain=stage.gain,
            owner=None if file and index < len(file.unassigned) else owner,
            instrument=EquipmentView.of(link.use.deployment.equipment if link else None),
            element=(element[1:] if owner == "sensor" else "" if "." in element else element)
            or None,
            reasons=reasons,
        )


def _of_instrument(
    connection: Connection, link: Link, index: int, approvals: dict[int, int], audience: Audience
) -> Iterator[Reason]:
    nominal, there = link.nominal, link.use.deployment
    if put_in := there.installation:
        yield Reason(fact="installation", gave="the instrument", change=put_in.number)
    source, change = _SOURCES[nominal.basis], nominal.sheet.number if nominal.sheet else None
    if file := nominal.file:
        home = file.declared.epoch
        change = epochs.first_declared(connection, home) or file.declared.number
        source += f", of {home.id}" if home.id != there.channel and audience.sees(home.id) else ""
    yield Reason(fact=source, gave="the stage", change=change)
    measured: dict[Applied, list[str]] = {}
    for (place, (kind, _, _)), (fact, _) in link.calibrated.sources.items():
        if place == index:
            measured.setdefault(fact, []).append(kind)
    for fact, kinds in measured.items():
        yield _reason(fact, ", ".join(dict.fromkeys(kinds)), approvals)
    if index == link.gain_stage:
        if (sheet := nominal.gain_sheet) and sheet is not nominal.sheet:
            yield _reason(
                Applied("datasheet", sheet.number), f"sensitivity {sheet.sensitivity:g}", {}
            )
        yield from (_reason(item.applied, f"× {factor:g}", {}) for item, factor in link.corrections)
