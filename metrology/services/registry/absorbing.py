"""Keeping a gain factor or a reversal from being applied twice when a file brings the same fix."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from metrology.core.findings import Finding
from metrology.core.time import Span
from metrology.equipment.facts import Connection, Correction, Setting
from metrology.inventory.epochs import ChannelEpoch
from metrology.inventory.nesting import group_by
from metrology.response.parts import gain_of
from metrology.store import channels, epochs, facts
from metrology.store.changes import Change
from metrology.store.tables.registry import declared_epoch, served_epoch

Factor = Correction | Setting | Connection
#: A file has a fix if its gain moved by the fix's factor, give or take this share of the move.
_CLOSE = 0.1


def absorb_factors(change: Change, new: Sequence[ChannelEpoch]) -> list[Finding]:
    """End the factors that the newly declared epochs already contain. Call it before `refresh`."""
    connection = change.connection
    numbers = channels.numbers(connection, (epoch.id for epoch in new))
    found: list[Factor] = [
        *(
            item
            for item in facts.on_channels(connection, Correction, numbers)
            if item.factor or item.is_reversed
        ),
        *(
            item
            for item in facts.on_channels(connection, Setting, numbers)
            if item.origin != "imported"
        ),
        *(item for item in facts.on_channels(connection, Connection, numbers) if item.is_reversed),
    ]
    findings = []
    for key, stored in group_by(found, lambda fact: fact.channel).items():
        declared, served = (
            [
                row.epoch
                for row in epochs.with_responses(
                    connection, epochs.load_channels(connection, table, [key], change.id - 1)
                )
            ]
            for table in (declared_epoch, served_epoch)
        )
        kept = list(stored)
        for epoch in (epoch for epoch in new if epoch.id == key and _gain(epoch)):
            for was in (item for item in served if item.span.overlaps(epoch.span)):
                span = was.span.intersection(epoch.span) or was.span
                old = next((item for item in declared if item.span.overlaps(span)), None)
                in_force = [fact for fact in kept if fact.span.overlaps(span)]
                for fact, rest in _contained(in_force, _gain(epoch), _gain(old), _gain(was)):
                    kept.remove(fact)
                    kept += [replace(fact, span=part, row=0) for part in fact.span.without(span)]
                    kept += (
                        [replace(rest, span=fact.span.intersection(span) or span, row=0)]
                        if rest
                        else []
                    )
                    findings.append(_absorbed(fact, span))
        facts.close(change, [fact for fact in stored if fact not in kept])
        served_spans = [item.span for item in served]
        facts.add(
            change,
            [
                f
                for f in kept
                if f not in stored
                and (f.span.end is None or any(map(f.span.overlaps, served_spans)))
            ],
        )
    return findings


def _contained(
    in_force: Sequence[Factor], new: float, declared: float, served: float
) -> Iterator[tuple[Factor, Factor | None]]:
    """The factors that a file's gain contains, each with what is left of it."""
    sized = [(fact, size) for fact in in_force if (size := getattr(fact, "factor", None))]
    moved = abs(new / declared) if declared else None

    def is_move(factor: float) -> bool:
        return bool(moved) and abs(math.log((moved or 1) / factor)) <= _CLOSE * abs(
            math.log(factor)
        )

    # An export that comes back has all that was served in it, calibrations too.
    repeats = moved != 1 and math.isclose(abs(new), abs(served), rel_tol=1e-3)
    has_all = repeats or is_move(math.prod(size for _, size in sized))
    gains = (
        [fact for fact, _ in sized] if has_all else [f for f, size in sized if is_move(size)][:1]
    )
    turned = (new < 0) != (declared < 0) and (new < 0) == (served < 0)
    for fact in in_force:
        has_sign = turned and bool(getattr(fact, "is_reversed", False))
        if fact not in gains and not has_sign:
            continue
        if isinstance(fact, Correction):
            rest = replace(
                fact,
                factor=None if fact in gains else fact.factor,
                is_reversed=fact.is_reversed and not has_sign,
            )
            yield fact, rest if rest.factor or rest.is_reversed or rest.geometry else None
        else:
            yield fact, replace(fact, is_reversed=None) if isinstance(fact, Connection) else None


def _gain(epoch: ChannelEpoch | None) -> float:
    """Signed; 0 where it is not known."""
    if epoch is None or (response := epoch.response) is None:
        return 0.0
    stated = response.sensitivity.value if response.sensitivity else None
    return gain_of(response.stages) if response.stages else stated or 0.0


def _absorbed(fact: Factor, span: Span) -> Finding:
    kind = {Correction: "correction", Setting: "setting", Connection: "wiring"}[type(fact)]
    message = f"the file already has {kind} {fact.number} in it from {span}, so that now ends there"
    remedy = "if the file's change is another matter, enter the factor again"
    return Finding("correction_in_file", "info", str(fact.channel), message, remedy)
