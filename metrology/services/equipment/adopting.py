"""Saying whose the stages and the sign of an imported response are."""

from collections.abc import Iterable
from dataclasses import dataclass

from metrology.core.errors import ConflictError, InputError
from metrology.core.ids import Pattern
from metrology.core.time import ALWAYS, Span
from metrology.equipment.division import (
    DividedResponse,
    divisions_of,
    layout_of,
    sensor_stage_range,
)
from metrology.equipment.facts import EQUIPMENT_ROLES, Division, SignOwner
from metrology.equipment.registry import Timelines
from metrology.services.database import Database, Signature
from metrology.services.registry import streams
from metrology.services.registry.consequences import result_of
from metrology.services.registry.deriving import refresh
from metrology.services.registry.stored_facts import StoredFacts
from metrology.services.views import ChangeResult
from metrology.store import facts
from metrology.store.changes import Change


@dataclass(frozen=True)
class Ownership:
    """The first stages are the sensor's, the next a preamplifier's, the rest the logger's."""

    sensor_stages: int | None = None
    preamplifier_stages: int = 0
    sign: SignOwner | None = None


def adopt(
    database: Database, pattern: Pattern, said: Ownership, signature: Signature, span: Span = ALWAYS
) -> ChangeResult:
    """State, or correct, the division of the imported epochs within `span` and of their like."""
    if said.sensor_stages is None and (said.preamplifier_stages or said.sign is None):
        raise InputError(
            "the sensor's stages are not counted", "give --sensor-stages, or only --sign-owner"
        )
    with signature.change(database, "adopt", str(pattern)) as change:
        ids = streams.open_ids(change.connection, pattern, span)
        timelines = Timelines(StoredFacts(change.connection))
        files = [
            file
            for key in ids
            for file in timelines.of(key).divided
            if file.declared.has_stages and file.declared.epoch.span.overlaps(span)
        ]
        # Epochs that leave no choice need no statement, whatever the others' count is.
        unsure = [file for file in files if len(set(sensor_stage_range(file.declared.epoch))) > 1]
        counted = (unsure or files) if said.sensor_stages else []
        negative = [file for file in files if said.sign and _is_negative(file)]
        if not counted and not negative:
            what = "imported stages" if said.sensor_stages else "negative gain"
            raise InputError(f"{pattern} has no {what}", "check the pattern")
        new = [_counted(change, file, said) for file in counted]
        facts.add(change, dict.fromkeys(new + [_signed(change, file, said) for file in negative]))
        return result_of(change, refresh(change, ids))


def state_with_swap(
    change: Change,
    timelines: Timelines,
    here: list[DividedResponse],
    brought: Iterable[DividedResponse],
    said: Ownership,
) -> list[Division]:
    """The statements that come with a swap. None of them may alter the past.

    They are about the channels' own files, `here`. Where those leave no doubt, or have the same
    layout, they are also about the files of the instrument that is `brought`.
    """
    others, new = list(brought), []
    if said.sensor_stages:
        choices = [f for f in here if len(set(sensor_stage_range(f.declared.epoch))) > 1]
        layouts = {layout_of(file.declared.epoch) for file in choices}
        others_open = [
            f
            for f in others
            if f.unassigned and (not choices or layout_of(f.declared.epoch) in layouts)
        ]
        # A count that only repeats what is known of the instrument brought is no mistake.
        repeats = any(len(file.stages["sensor"]) == said.sensor_stages for file in others)
        for file in choices + others_open or [
            f for f in here if f.declared.has_stages and not repeats
        ]:
            epoch, count = file.declared.epoch, len(file.stages["sensor"])
            known = divisions_of(epoch, timelines.of(epoch.id).facts.divisions)
            if not any(item.sensor_stages and item.is_stated for item in known):
                new.append(_counted(change, file, said))
            elif count != said.sensor_stages:
                raise ConflictError(
                    f"{epoch.id} was divided before, with {count} of its stages as the sensor's",
                    "leave --sensor-stages out, or correct the past with `metrology adopt`",
                )
    if said.sign:
        unsure = [f for f in here if _is_negative(f) and not f.sign] or [
            f for f in others if _is_negative(f) and not f.sign
        ]
        new += [_signed(change, file, said) for file in unsure]
    return list(dict.fromkeys(new))


def _is_negative(file: DividedResponse) -> bool:
    return any(map(file.is_negative, EQUIPMENT_ROLES))


def _counted(change: Change, file: DividedResponse, said: Ownership) -> Division:
    epoch, count = file.declared.epoch, said.sensor_stages or 0
    least, most = sensor_stage_range(epoch)
    if not least <= count <= count + said.preamplifier_stages <= most:
        raise InputError(
            f"{epoch.id} from {epoch.span} reaches volts at stage {least}, "
            f"and has {most} before its digitiser",
            "count no fewer for the sensor, and no more for the sensor and preamplifier together",
        )
    return Division(
        number=change.id,
        channel=epoch.id,
        layout=layout_of(epoch),
        sensor_stages=count,
        preamplifier_stages=said.preamplifier_stages,
    )


def _signed(change: Change, file: DividedResponse, said: Ownership) -> Division:
    epoch = file.declared.epoch
    return Division(number=change.id, channel=epoch.id, layout=layout_of(epoch), sign=said.sign)
