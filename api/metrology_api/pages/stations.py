"""The pages of a station and of a channel."""

from datetime import datetime, timedelta

from fastapi import APIRouter, Response

from metrology.core.errors import NotFoundError
from metrology.core.ids import ChannelId, Pattern
from metrology.core.time import Span, now
from metrology.services.access.audience import unknown_channel
from metrology.services.overview import responses, stations
from metrology.services.overview.timeline import ChannelTimeline, load_timeline
from metrology.services.overview.today import has_spectra
from metrology.services.registry.lookup import response_at
from metrology.services.views import EpochView
from metrology_api.pages.screens import KnownOn, Reading
from metrology_api.pages.timeline import lay_out

router = APIRouter()


@router.get("/stations/{station:path}")
def station_page(screen: Reading, station: str, as_of: KnownOn) -> Response:
    pattern = Pattern(*station.split(".", 1))
    timeline = load_timeline(screen.database, pattern, as_of, audience=screen.audience)
    try:
        epochs = stations.station_epochs(screen.database, station, as_of, audience=screen.audience)
    except NotFoundError:
        # The daily run judges data whose metadata are not here yet.
        if not timeline.last_days and not timeline.entries:
            raise
        epochs = []
    closed = {channel for channel, own in timeline.epochs.items() if own[-1].end}
    channels = sorted(
        {*timeline.epochs, *timeline.last_days}, key=lambda name: (name in closed, name)
    )
    return screen.render(
        "station",
        channels=channels,
        id=station,
        epochs=epochs,
        timeline=timeline,
        layout=lay_out(timeline),
        as_of=as_of,
    )


@router.get("/channels/{channel:path}")
def channel_page(screen: Reading, channel: str, as_of: KnownOn) -> Response:
    form, key = screen.form, ChannelId.parse(channel)
    timeline = load_timeline(screen.database, Pattern(*key), as_of, audience=screen.audience)
    if not timeline.entries and not timeline.last_days:
        raise unknown_channel(f"{key}, as of that time," if as_of else key)
    time, compare = form.time("time") or _default_time(timeline), form.time("compare")
    response = other = curves = None
    with form.attempt():
        form.check()
        response = response_at(screen.database, key, time, as_of, audience=screen.audience)
        # A plot that cannot be drawn would be a broken image; here it can say why.
        curves = responses.response_curves(
            screen.database, key, time, compare, as_of, audience=screen.audience
        )
        if compare:
            other = response_at(screen.database, key, compare, as_of, audience=screen.audience)
    return screen.render(
        "channel",
        400 if form.mistakes else 200,
        id=key,
        timeline=timeline,
        layout=lay_out(timeline),
        epoch=_epoch_at(timeline, time),
        response=response,
        is_drawable=bool(curves),
        other=other,
        time=time,
        compare=compare,
        as_of=as_of,
        moment_in=_moment_in,
        has_noise=has_spectra(screen.database, key, audience=screen.audience),
    )


def _epoch_at(timeline: ChannelTimeline, time: datetime) -> EpochView | None:
    return next((e for e in timeline.history.epochs if Span(e.start, e.end).contains(time)), None)


def _default_time(timeline: ChannelTimeline) -> datetime:
    """Now or, for a channel that is not running now, a moment of its last epoch."""
    present = now()
    if _epoch_at(timeline, present) or not timeline.history.epochs:
        return present
    return _moment_in(timeline.history.epochs[-1])


def _moment_in(epoch: EpochView) -> datetime:
    return epoch.start or (epoch.end or now()) - timedelta(seconds=1)
