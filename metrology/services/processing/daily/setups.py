"""Defining arrays and quarries for the daily run."""

import json
from collections.abc import Sequence

from pydantic import ConfigDict, Field
from sqlalchemy import Connection

from metrology.core.errors import InputError, NotFoundError
from metrology.core.ids import Pattern
from metrology.processing.blast.association import AssociationLimits
from metrology.processing.conditioning import FrequencyBand
from metrology.processing.pmcc.settings import PmccOptions, Spacing, check_options
from metrology.processing.thresholds import THRESHOLDS
from metrology.services.access.audience import Audience
from metrology.services.database import Database, Signature
from metrology.services.processing.blast_scan import BlastScanRequest
from metrology.services.processing.templates import checked_name
from metrology.services.registry.lookup import matching
from metrology.services.views import View
from metrology.store import blasts, processing
from metrology.store.processing import Document

_DAY_S = 86_400


class ArraySetup(View):
    """An array's channels, and the options of `pmcc`. None is that option's default."""

    model_config = ConfigDict(extra="forbid")

    name: str
    channels: list[str] = Field(min_length=1, description="NET.STA.LOC.CHA with * and ?")
    band_hz: tuple[float, float]
    bands: int | None = None
    spacing: Spacing | None = None
    window_s: float | None = None
    step_s: float | None = None
    consistency_s: float | None = None
    speed_km_s: tuple[float, float] | None = None
    min_elements: int | None = None
    subarrays: list[list[str]] = Field([])

    @property
    def patterns(self) -> list[Pattern]:
        return [Pattern.parse(text) for text in self.channels]

    @property
    def options(self) -> PmccOptions:
        return PmccOptions(
            FrequencyBand(*self.band_hz),
            subarrays=tuple(map(tuple, self.subarrays)),
            **self.model_dump(exclude={"name", "channels", "band_hz", "subarrays"}),
        )


class QuarrySetup(View):
    """How a quarry's blasts are confirmed. Without `arrays`, all infrasound arrays listen."""

    model_config = ConfigDict(extra="forbid")

    name: str
    arrays: list[str] = Field([])
    celerity_km_s: tuple[float, float] | None = None
    azimuth_tolerance_deg: float = THRESHOLDS.azimuth_deg
    separation_s: float | None = None

    @property
    def limits(self) -> AssociationLimits:
        return AssociationLimits(self.celerity_km_s, self.azimuth_tolerance_deg)


def define_array(database: Database, setup: ArraySetup, signature: Signature) -> ArraySetup:
    """A further definition under the same name replaces the first. Stored days keep their own."""
    setup = setup.model_copy(update={"name": checked_name(setup.name)})
    with database.read() as connection:
        ids = {row.epoch.id for each in setup.patterns for row in matching(connection, each)}
    if len(ids) < 3:
        raise InputError(
            f"an array needs three channels, and {' '.join(setup.channels)} matches {len(ids)}",
            "check the pattern, or import the elements' metadata",
        )
    check_options(setup.options, len(ids), _DAY_S)
    with signature.change(database, "define array", setup.name) as change:
        processing.replace_setup(change, "array", setup.name, _stored(setup))
    return setup


def retire_array(database: Database, name: str, signature: Signature) -> ArraySetup:
    """It is no longer run. Its stored families stay."""
    with database.read() as connection:
        [setup] = load_arrays(connection, [name])
    with signature.change(database, "retire array", name) as change:
        processing.replace_setup(change, "array", name, None)
    return setup


def list_arrays(database: Database, *, audience: Audience) -> list[ArraySetup]:
    with database.read() as connection:
        return [
            setup
            for setup in load_arrays(connection)
            if all(audience.sees(r.codes) for p in setup.patterns for r in matching(connection, p))
        ]


def define_quarry(database: Database, setup: QuarrySetup, signature: Signature) -> QuarrySetup:
    """A quarry exists once it has a template; this sets how its blasts are confirmed."""
    BlastScanRequest(
        separation_s=setup.separation_s, tolerances=setup.limits
    )  # Refuses bad values.
    with database.read() as connection:
        load_quarries(connection, [setup.name])
        load_arrays(connection, setup.arrays)
    with signature.change(database, "define quarry", setup.name) as change:
        processing.replace_setup(change, "quarry", setup.name, _stored(setup))
    return setup


def load_arrays(connection: Connection, names: Sequence[str] = ()) -> list[ArraySetup]:
    """Those with these names; without names, all."""
    found = processing.load_setups(connection, "array")
    for name in set(names) - set(found):
        raise NotFoundError(f"there is no array {name!r}", "`metrology array list` lists them")
    return [ArraySetup(**found[name]) for name in dict.fromkeys(names) or found]


def load_quarries(connection: Connection, names: Sequence[str] = ()) -> list[QuarrySetup]:
    """Those with these names; without names, all that have a template."""
    known = dict.fromkeys(each.definition.quarry for each in blasts.load_templates(connection))
    found = processing.load_setups(connection, "quarry")
    for name in set(names) - set(known):
        raise NotFoundError(
            f"no template is of a quarry {name!r}", "`metrology blast list` lists them"
        )
    return [
        QuarrySetup(**found.get(name, {"name": name})) for name in dict.fromkeys(names) or known
    ]


def _stored(setup: View) -> Document:
    try:
        return dict(json.loads(json.dumps(setup.model_dump(), allow_nan=False)))
    except ValueError:
        raise InputError("an option is infinite", "give a number, or leave it out") from None
