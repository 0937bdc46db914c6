"""Mending the record: what never existed, wrong dates and codes, and details."""

from fastapi import APIRouter
from pydantic import Field

from metrology.core.ids import Pattern
from metrology.core.time import Span
from metrology.services.operations import rederiving
from metrology.services.registry import details, mending
from metrology.services.views import ChangeResult
from metrology_api.dependencies import Db, Engineer
from metrology_api.v1.parameters import ChannelPattern, Edit, Time

router = APIRouter(tags=["Editing"])


class Retraction(Edit):
    channel: ChannelPattern
    start: Time | None = None
    end: Time | None = None


class Redating(Edit):
    channel: ChannelPattern
    old: Time | None = Field(description="The wrong date; null for a start that is unknown.")
    new: Time | None = Field(description="The right one; null for an open end.")


class Renaming(Edit):
    old: str = Field(description="NET.STA or NET.STA.LOC")
    new: str


class Described(Edit):
    """An empty text removes a detail."""

    description: str | None = None
    time: Time | None = Field(None, description="Only the epoch that holds then.")


class NetworkDetails(Described):
    doi: str | None = None


class SiteDetails(Described):
    site: str | None = None
    town: str | None = None
    county: str | None = None
    region: str | None = None
    country: str | None = None


class Rederivation(Edit):
    channel: ChannelPattern = "*"


@router.post("/retractions")
def retract(database: Db, user: Engineer, body: Retraction) -> ChangeResult:
    """Take out what never existed, with a reason. NET.STA takes the station too."""
    return mending.retract(
        database, Pattern.parse(body.channel), body.signed(user), Span(body.start, body.end)
    )


@router.post("/redatings")
def redate(database: Db, user: Engineer, body: Redating) -> ChangeResult:
    """Move the epochs, swaps and corrections that begin or end at a wrong date."""
    return mending.redate(
        database, Pattern.parse(body.channel), body.old, body.new, body.signed(user)
    )


@router.post("/renamings")
def rename(database: Db, user: Engineer, body: Renaming) -> ChangeResult:
    """Give a station or a location other codes, with all its history."""
    return mending.rename(database, body.old, body.new, body.signed(user))


@router.post("/networks/{network}/edit")
def edit_network(database: Db, user: Engineer, network: str, body: NetworkDetails) -> ChangeResult:
    return details.edit_network(
        database, network, body.signed(user), body.description, body.doi, body.time
    )


@router.post("/stations/{station}/edit")
def edit_site(database: Db, user: Engineer, station: str, body: SiteDetails) -> ChangeResult:
    given = body.model_dump(exclude={"time", *Edit.model_fields})
    return details.edit_site(database, station, given, body.signed(user), body.time)


@router.post("/rederive")
def rederive(database: Db, user: Engineer, body: Rederivation) -> ChangeResult:
    """Compose the served epochs again by the present rules, and list what differs."""
    return rederiving.rederive(database, body.signed(user), Pattern.parse(body.channel))
