"""A calibration's certificate: one HTML page, with its plots inside, that prints on A4."""

import base64
import math
import re
from dataclasses import dataclass
from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from metrology.calibration.result import unit_ending
from metrology.core.quantity import Quantity
from metrology.core.time import format_time
from metrology.response.model import Response
from metrology.services.access.audience import Audience
from metrology.services.calibration.calibrating import stored_fit
from metrology.services.calibration.figures import draw, plots_of
from metrology.services.calibration.reading import load_calibration
from metrology.services.database import Database
from metrology.services.settings import load_settings

COVERAGE = 2.0
_BANDS = 10
_NAMES = {
    "period_s": "Natural period",
    "gain_ratio": "Gain over the stored one",
    "sensitivity_v_m_s": "Sensitivity",
    "sensitivity_counts_m_s": "Sensitivity",
    "coupling_s2": "Coupling of the coils",
    "alpha3_rad_s": "High-pass pole α₃",
    "alpha4_rad_s": "High-pass pole α₄",
    "high_pass_sum_rad_s": "Sum of the high-pass poles",
}


@dataclass(frozen=True)
class _CertificateRow:
    name: str
    found: str
    measured: str
    expanded: str
    unit: str
    origin: str


@cache
def _template() -> Template:
    loader = PackageLoader("metrology.services.calibration", ".")
    environment = Environment(loader=loader, autoescape=True, undefined=StrictUndefined)
    environment.filters["time"] = lambda time: format_time(time.replace(microsecond=0))
    environment.filters["expanded"] = _with_expanded
    return environment.get_template("certificate.html")


def certificate(
    database: Database, number: int, laboratory: str | None = None, *, audience: Audience
) -> str:
    """One that is not approved, or no longer, says so across its top.

    The laboratory is by default the one that the settings name.
    """
    stored = load_calibration(database, number, audience=audience)
    result = stored_fit(stored)
    view = result.view
    main = [name for name in view.budget if name in ("period_s", "damping", "gain_ratio")]
    main = main or list(view.budget)[:2]
    sources = list(dict.fromkeys(source for name in main for source in view.budget[name]))
    # A confirmation leaves the response as it was found.
    left = stored.as_found if stored.view.status == "confirmed" else stored.as_left
    return _template().render(
        calibration=stored.view,
        reference=view.reference,
        settings=stored.settings,
        coverage=COVERAGE,
        laboratory=laboratory or load_settings().laboratory,
        conformity=view.conformity,
        deviation=view.deviation.rows(_BANDS, COVERAGE) if view.deviation else [],
        matrix=view.matrix,
        joined=view.joined,
        rows=[_row(name, q, view.as_found.get(name)) for name, q in view.parameters.items()],
        sources=sources,
        budget={
            _title(name): [view.budget[name].get(source) for source in sources]
            + [view.parameters[name].uncertainty]
            for name in main
        },
        responses={"As found": _summary(stored.as_found), "As left": _summary(left)},
        images={
            plot: base64.b64encode(draw(result, plot, "png")).decode() for plot in plots_of(result)
        },
    )


def _title(name: str) -> str:
    words = name.removesuffix(unit_ending(name)).replace("_pass", "-pass").replace("_", " ")
    words = re.sub(r"(pair|pole|zero)(\d)", r"\1 \2", words)
    return _NAMES.get(name) or (words if len(words) == 2 else words.capitalize())


def _row(name: str, quantity: Quantity, found: float | None) -> _CertificateRow:
    """The uncertainty to two digits, and the values to the same place."""
    expanded = COVERAGE * (quantity.uncertainty or 0.0)

    def text(value: float | None) -> str:
        if value is None:
            return ""
        if not 0 < expanded < math.inf:
            return f"{value:.4g}"
        places = 1 - math.floor(math.log10(expanded))
        return f"{round(value, places):.{max(places, 0)}f}"

    shown = f"± {text(expanded)}" if expanded else ""
    return _CertificateRow(
        _title(name), text(found), text(quantity.value), shown, quantity.unit, quantity.origin
    )


def _with_expanded(quantity: Quantity) -> str:
    row = _row("", quantity, None)
    return f"{row.measured} {row.expanded}".strip() + row.unit


def _summary(response: Response | None) -> dict[str, str]:
    response = response or Response()
    stated = response.sensitivity
    level = ""
    if stated and stated.value:
        level = f"{stated.value:.6g} {stated.output_units} per {stated.input_units}"
        level += f" at {stated.frequency_hz:g} Hz" if stated.frequency_hz else ""

    def listed(roots: tuple[complex, ...]) -> str:
        return ", ".join(
            f"{root.real:.5g}" + (f"\xa0±\xa0{root.imag:.5g}i" if root.imag else "")
            for root in roots
            if root.imag >= 0
        ).replace("-", "−")

    return {
        "Sensitivity": level,
        "Poles (rad/s)": listed(response.poles_rad_s),
        "Zeros (rad/s)": listed(response.zeros_rad_s),
    }
