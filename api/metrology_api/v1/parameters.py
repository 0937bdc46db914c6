"""The parameters that many routes share."""

from datetime import datetime
from typing import Annotated

from fastapi import Depends, Path, Query
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from metrology.core.ids import ChannelId, Pattern
from metrology.core.time import parse_time
from metrology.services.access.accounts import User
from metrology.services.database import Signature

LARGEST_NUMBER = 2**31 - 1


class Body(BaseModel):
    """A misspelt key is refused, not ignored."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class Reasoned(Body):
    reason: str = ""


class Edit(Reasoned):
    """The body of a request that changes the registry."""

    dry_run: bool = Field(False, description="Only show what would change.")

    def signed(self, user: User) -> Signature:
        return Signature(user.name, self.reason, self.dry_run)


async def _channel(channel: Annotated[str, Path(description="NET.STA.LOC.CHA")]) -> ChannelId:
    return ChannelId.parse(channel)


async def _pattern(
    channel: Annotated[str, Query(description="NET.STA.LOC.CHA with * and ?")] = "*",
) -> Pattern:
    return Pattern.parse(channel)


#: ISO 8601, read as the command line reads it: UTC unless it names a zone.
Time = Annotated[datetime, BeforeValidator(lambda value: parse_time(str(value)))]
AsOf = Annotated[Time | None, Query(description="Answer as the database would have at this time.")]
#: From the path's {channel}.
Channel = Annotated[ChannelId, Depends(_channel)]
#: From the query's ?channel=.
Channels = Annotated[Pattern, Depends(_pattern)]
ChannelPattern = Annotated[str, Field(description="NET.STA.LOC.CHA with * and ?")]
Number = Annotated[int, Path(ge=1, le=LARGEST_NUMBER)]
Offset = Annotated[int, Query(ge=0, le=LARGEST_NUMBER)]
Limit = Annotated[int, Query(ge=1, le=10_000)]
PAGE_SIZE = 100
