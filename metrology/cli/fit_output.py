"""How a calibration's fit is shown on the terminal."""

from typing import TYPE_CHECKING

from metrology.cli import output

if TYPE_CHECKING:
    from metrology.services.calibration.calibrating import FitView


def show_fit(view: "FitView") -> None:
    when = view.time.replace(microsecond=0) if view.time else None
    count = len(view.pulses) if view.pulses[1:] else None
    facts = [("Channel", view.channel), ("Recorded", when), ("Pulses used", count)]
    judged = view.conformity
    verdict = (
        f"Against {judged.tolerance}",
        f"{judged.result.replace('_', ' ')}: {judged.statement}",
    )
    output.show_fields([*facts, ("Quality", view.quality), verdict])
    output.say()
    output.show_table(
        ("Parameter", "Value (± k = 1)", "As found", "Origin"),
        (
            (
                name,
                quantity,
                f"{view.as_found[name]:.6g}" if name in view.as_found else "",
                quantity.origin,
            )
            for name, quantity in view.parameters.items()
        ),
    )
    output.say()
    budget = [
        (f"Uncertainty of {name}", ", ".join(f"{source} {u:.2g}" for source, u in shares.items()))
        for name, shares in view.budget.items()
        if name in ("period_s", "damping", "gain_ratio")
    ]
    roots = (("Poles (rad/s)", view.poles_rad_s), ("Zeros (rad/s)", view.zeros_rad_s))
    output.show_fields(budget + [(name, _listed(pairs)) for name, pairs in roots])
    _show_tables(view)
    if view.other_ids:
        output.say(
            f"\nThe other components are calibrations {' and '.join(map(str, view.other_ids))}."
        )
    if view.id is not None:
        effect = "serves it" if view.changes_response else "records it as a confirmation"
        stored = f"Stored as proposal {view.id}; `metrology approve {view.id}` {effect}."
        output.say(
            "\n" + (stored if view.is_new else f"This is calibration {view.id}, stored before.")
        )


def _show_tables(view: "FitView") -> None:
    if view.joined:
        output.say()
        rows = ((item.name, "used" if item.used else "left out") for item in view.joined)
        output.show_table(("Signal", ""), rows)
    if matrix := view.matrix:
        output.say()
        output.show_table(
            ("Channel", *matrix.reference, "Gain", "Azimuth", "Dip"),
            (
                (a.channel, *(f"{x:+.4f}" for x in a.row), a.gain_ratio, a.azimuth_deg, a.dip_deg)
                for a in matrix.axes
            ),
        )
        angles = [(f"Angle {pair}", angle) for pair, angle in matrix.angles_deg.items()]
        output.show_fields([("Tilt", matrix.tilt_deg), *angles])
    if view.kind in ("reference", "table", "sweep") and view.deviation:
        output.say()
        output.show_table(("Frequency (Hz)", "Amplitude (%)", "Phase (°)"), view.deviation.rows(12))


def _listed(roots: list[tuple[float, float]]) -> str:
    return ", ".join(f"{re:.6g}" + (f"±{im:.6g}i" if im else "") for re, im in roots if im >= 0)
