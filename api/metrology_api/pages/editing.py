"""The forms that change the registry. Each is a template and a function in `_FORMS`."""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from typing import Any, Literal, NamedTuple, get_args

from fastapi import APIRouter, Response

from metrology.core.ids import ChannelId, Pattern, clean_location
from metrology.core.time import LATEST, Span
from metrology.equipment.facts import SignOwner
from metrology.inventory.epochs import GEOMETRY, POSITION, ChannelEpoch, Equipment, StationEpoch
from metrology.response.model import ROLES
from metrology.services.catalogue.browsing import list_models
from metrology.services.catalogue.fields import NOMINAL_FIELDS
from metrology.services.catalogue.nominal import ResponseSpec
from metrology.services.equipment import swapping
from metrology.services.equipment.adopting import Ownership
from metrology.services.equipment.steps import NewSheet, Replacement
from metrology.services.registry import amending, channels, stations
from metrology.services.registry.values import checked_numbers
from metrology.services.views import ChangeResult
from metrology_api.pages.forms import Form
from metrology_api.pages.screens import Editing, Screen, Submitted
from metrology_api.pages.wording import count, link, station_of

router = APIRouter()

FormName = Literal["station", "channels", "swap", "datasheet", "correction", "closing", "access"]


class _Done(NamedTuple):
    what: str
    result: ChangeResult
    station: str = ""


@router.get("/edit/{name}")
def show_form(screen: Editing, name: FormName) -> Response:
    """The query fills the form in."""
    return screen.render(f"forms/{name}", models=list_models().items)


@router.post("/edit/{name}")
def submit_form(screen: Submitted, name: FormName) -> Response:
    with screen.form.attempt():
        what, result, station = _FORMS[name](screen, screen.form)
        touched = {station} if station else set(map(station_of, result.channels))
        target = link("stations", *touched) if len(touched) == 1 else link("log")
        extent = f", on {count(len(result.channels), 'channel')}" if result.channels else ""
        text = f"{what} (change {result.change}{extent})." if result.change else "Nothing differed."
        return screen.done(target, text, result.findings)
    return show_form(screen, name)


def _add_station(screen: Screen, form: Form) -> _Done:
    codes, span = _station_codes(form), _span(form, start_required=True)
    latitude, longitude, elevation_m = (_in_range(form, name, required=True) for name in POSITION)
    site, restricted = form.text("site") or None, form.flag("restricted")
    form.check()
    epoch = StationEpoch(*codes, span, latitude, longitude, elevation_m, site, restricted)
    result = stations.open_station(screen.database, epoch, screen.signature)
    return _Done("The station is added", result, epoch.label)


def _add_channels(screen: Screen, form: Form) -> _Done:
    network, station = _station_codes(form)
    codes = form.text("codes", required=True).replace(",", " ").split()
    shared = ChannelEpoch(
        ChannelId(network, station, clean_location(form.text("location")), ""),
        _span(form, start_required=True),
        depth_m=_in_range(form, "depth_m"),
        azimuth_deg=_in_range(form, "azimuth_deg"),
        dip_deg=_in_range(form, "dip_deg"),
        sample_rate_hz=_in_range(form, "sample_rate_hz", required=True),
        sensor=_equipment(form, "sensor_"),
        logger=_equipment(form, "logger_"),
    )
    if not codes:
        form.mistakes["codes"] = "name at least one channel"
    if codes[1:] and (shared.azimuth_deg, shared.dip_deg) != (None, None):
        form.mistakes["codes"] = "an azimuth or a dip fits one channel; add them one at a time"
    specs = _nominal(form, "sensor_"), _nominal(form, "logger_")
    form.check()
    openings = [
        channels.Opening(replace(shared, id=shared.id._replace(channel=code)), *specs)
        for code in codes
    ]
    result = channels.open_channels(screen.database, openings, screen.signature)
    return _Done("The channels are added", result)


def _swap(screen: Screen, form: Form) -> _Done:
    form.text("model", required=True)
    replacement = Replacement(
        _pattern(form),
        _time(form),
        form.choice("role", ROLES),
        _equipment(form),
        _nominal(form),
        _ownership(form),
    )
    form.check()
    result = swapping.swap(screen.database, replacement, screen.signature)
    return _Done("The swap is recorded", result)


def _datasheet(screen: Screen, form: Form) -> _Done:
    pattern, time, role = _pattern(form), _time(form), form.choice("role", ROLES)
    spec = replace(_nominal(form), model=form.text("model") or None)
    owners = _ownership(form)
    form.check()
    result = swapping.enter_datasheet(
        screen.database, NewSheet(pattern, time, role, spec, owners), screen.signature
    )
    return _Done("The response is entered", result)


def _correct(screen: Screen, form: Form) -> _Done:
    amendment = amending.AmendmentRequest(
        _pattern(form),
        _span(form),
        {name: _in_range(form, name) for name in GEOMETRY},
        form.number("gain_factor"),
        form.number("sensitivity"),
        form.flag("reverse_polarity"),
    )
    form.text("reason", required=True)
    form.check()
    result = amending.amend(screen.database, amendment, screen.signature)
    return _Done("The correction is made", result)


def _close(screen: Screen, form: Form) -> _Done:
    pattern, time = _pattern(form), _time(form)
    form.check()
    if (text := form.text("channel")).count(".") == 1:
        result = stations.close_station(screen.database, text, time, screen.signature)
        return _Done("The station is closed", result, text)
    result = channels.close_channels(screen.database, pattern, time, screen.signature)
    return _Done("The channels are closed", result)


def _restrict(screen: Screen, form: Form) -> _Done:
    codes, restricted = _station_codes(form), form.flag("restricted")
    form.check()
    result = stations.restrict(screen.database, Pattern(*codes), restricted, screen.signature)
    return _Done(
        f"The station is {'restricted' if restricted else 'open'}", result, ".".join(codes)
    )


_FORMS: dict[FormName, Callable[[Screen, Form], _Done]] = {
    "station": _add_station,
    "channels": _add_channels,
    "swap": _swap,
    "datasheet": _datasheet,
    "correction": _correct,
    "closing": _close,
    "access": _restrict,
}

# Where a field has a mistake, the functions below give a stand-in that `check` keeps from use.


def _station_codes(form: Form) -> tuple[str, str]:
    with form.about("station"):
        return stations.parse_station_id(form.text("station", required=True))
    return "", ""


def _pattern(form: Form) -> Pattern:
    with form.about("channel"):
        return Pattern.parse(form.text("channel", required=True))
    return Pattern()


def _time(form: Form) -> datetime:
    return form.time("time", required=True) or LATEST


def _span(form: Form, start_required: bool = False) -> Span:
    return Span(form.time("start", start_required), form.time("end"))


def _in_range(form: Form, name: str, required: bool = False) -> float | None:
    with form.about(name):
        return checked_numbers({name: form.number(name, required)}).get(name)
    return None


def _equipment(form: Form, prefix: str = "") -> Equipment:
    parts = ("manufacturer", "model", "serial")
    return Equipment(*(form.text(prefix + part) or None for part in parts))


def _nominal(form: Form, prefix: str = "") -> ResponseSpec:
    readers: dict[str, Callable[[str], Any]] = {
        "file": form.file,
        "number": form.number,
        "text": lambda name: form.text(name) or None,
    }
    fields = (field for field in NOMINAL_FIELDS if field.kind in readers)
    return ResponseSpec(
        **{field.name: readers[field.kind](prefix + field.name) for field in fields}
    )


def _ownership(form: Form) -> Ownership:
    count = form.number("sensor_stages")
    sign = form.choice("sign_owner", get_args(SignOwner)) if form.text("sign_owner") else None
    if count is not None and count not in range(1, 100):
        form.mistakes["sensor_stages"] = "give a whole number from 1"
    return Ownership(round(count) if count else None, sign=sign)
