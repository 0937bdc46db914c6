"""Every finding of the daily run: its name, what it spoils, its likely cause and the advice."""

from dataclasses import dataclass
from typing import Literal

from metrology.core.findings import Severity

Verdict = Literal["use", "caution", "do_not_use"]
Spoils = Literal["nothing", "times", "amplitudes", "both"]
#: In the order of the report.
Subject = Literal["sensor", "clock", "data", "metadata"]


@dataclass(frozen=True, slots=True)
class Diagnosis:
    """`spoils` says what the day as a whole is no longer good for."""

    title: str
    severity: Severity
    spoils: Spoils
    cause: str
    remedy: str
    subject: Subject = "sensor"
    #: What is spoilt within a finding's spans, where that is more than `spoils`.
    spoils_in_spans: Spoils | None = None
    #: Whether the rest of the day is spoilt too, because the spans only show the fault.
    reaches_beyond_spans: bool = False


DIAGNOSES: dict[str, Diagnosis] = {
    "no_data": Diagnosis(
        "No data", "error", "both",
        "The station is off, its link is down, or the archive did not receive the day.",
        "Check power and telemetry, fetch the day from the logger, then run the day again.",
        "data",
    ),
    "not_archived": Diagnosis(
        "Stream not archived", "warning", "both",
        "The sensor works, but this sample rate is not sent or not kept.",
        "Use the other stream. Archive this one, close its epoch, or ignore it in the limits file.",
        "data",
    ),
    "unreadable": Diagnosis(
        "Data not readable", "error", "both",
        "The file is damaged or locked, or the data service failed.",
        "Restore the file or the service, then run the day again.",
        "data",
    ),
    "damaged_file": Diagnosis(
        "Damaged records", "warning", "nothing",
        "A transfer or a write was cut short, or the disk is failing.",
        "Fetch the day again from the logger. The sound records were used.",
        "data",
    ),
    "gaps": Diagnosis(
        "Gaps", "warning", "nothing",
        "Telemetry or power was interrupted.",
        "Fill the gaps from the logger's own store; if they recur, check the link and the battery.",
        "data",
    ),
    "overlaps": Diagnosis(
        "Overlaps", "warning", "times",
        "The clock stepped back, or two sources write the same channel.",
        "Check the logger's clock log and the routing of the stream.",
        "clock", reaches_beyond_spans=True,
    ),
    "repeated_records": Diagnosis(
        "Repeated records", "info", "nothing",
        "The same records were received twice.",
        "Remove the duplicates from the archive if their space matters.",
        "data",
    ),
    "clock_unlocked": Diagnosis(
        "Clock unlocked", "warning", "times",
        "The GPS antenna or its cable is faulty or covered, or NTP is out of reach.",
        "Check the antenna's view of the sky and its cable. Give the picks little weight.",
        "clock",
    ),
    "clock_poor": Diagnosis(
        "Poor timing", "warning", "times",
        "The clock has run free for a long time, or reception is poor.",
        "Check the GPS antenna or the NTP source. Give the picks little weight.",
        "clock",
    ),
    "clock_unknown": Diagnosis(
        "Clock state unknown", "info", "nothing",
        "The logger or a converter writes neither a lock flag nor a timing quality.",
        "Switch on timing quality (blockette 1001) if the logger has it.",
        "clock",
    ),
    "no_metadata": Diagnosis(
        "No metadata", "warning", "amplitudes",
        "The channel was never entered, its epoch is closed, or the logger has the wrong codes.",
        "Import its StationXML or RESP, or correct the codes in the logger.",
        "metadata",
    ),
    "no_response": Diagnosis(
        "No usable response", "warning", "amplitudes",
        "The channel's response is missing or faulty.",
        "Enter or correct the response, then redo the stale days.",
        "metadata",
    ),
    "rate_mismatch": Diagnosis(
        "Sample rate differs from the metadata", "warning", "amplitudes",
        "The logger was reconfigured or swapped without a record.",
        "Record the logger's present configuration.",
        "metadata",
    ),
    "calibration_overdue": Diagnosis(
        "Calibration overdue", "warning", "nothing",
        "No pulse has been fitted and approved within the interval.",
        "Record a pulse, fit it and approve it.",
        "metadata",
    ),
    "calibration_distorted": Diagnosis(
        "Distorted calibration", "warning", "amplitudes",
        "The pendulum rubs or is off centre, the pulse clipped, or a disturbance overlay it.",
        "Look at the fit's residual and repeat the pulse; if it repeats, service the sensor.",
    ),
    "railed": Diagnosis(
        "Railed", "error", "both",
        "The mass is on its stop, or the feedback or amplifier is saturated.",
        "Centre the mass; if it returns to the stop, level the sensor and check its supply.",
    ),
    "flat": Diagnosis(
        "Flat", "error", "both",
        "The digitiser's input is off, or the telemetry repeats one value.",
        "Restart the logger and check its input; on a radio link, check the carrier.",
    ),
    "dead": Diagnosis(
        "Dead", "error", "both",
        "The sensor is unpowered, disconnected or locked, or its pendulum is on the stop.",
        "Check the sensor's supply and cable; unlock and centre the mass.",
    ),
    "dropouts": Diagnosis(
        "No signal for part of the day", "warning", "nothing",
        "The sensor or link failed or recovered during the day, or gaps were filled with a value.",
        "Look at the record before using it; check the connectors, supply and mass position.",
        spoils_in_spans="both",
    ),
    "clipping": Diagnosis(
        "Clipping", "warning", "amplitudes",
        "The signal exceeded the range of the sensor, the link or the digitiser.",
        "Take amplitudes from another channel; if it recurs, lower the gain.",
    ),
    "spikes": Diagnosis(
        "Spikes", "warning", "nothing",
        "Electrical interference, a bad contact or bit errors.",
        "Check the earthing, the connectors and the supply. Beware of false triggers.",
        spoils_in_spans="amplitudes",
    ),
    "telemetry_noise": Diagnosis(
        "Telemetry noise", "error", "both",
        "The radio link is weak or jammed, or the digitiser is failing.",
        "Check the antennas, the signal strength and the line to the digitiser.",
    ),
    "too_noisy": Diagnosis(
        "Too noisy", "warning", "amplitudes",
        "The stored gain is too low, or the site or the sensor is very noisy.",
        "Check the response against the installed gain; then the pier, cover and machinery nearby.",
    ),
    "too_quiet": Diagnosis(
        "Implausibly quiet", "warning", "amplitudes",
        "The stored gain is too high, or the sensor has lost sensitivity.",
        "Check the response against the installed gain, and calibrate.",
    ),
    "no_microseism": Diagnosis(
        "Microseism not seen", "warning", "amplitudes",
        "The sensor's own noise, or a great earthquake all day, covers the microseism.",
        "Look at the record; check the mass position and the supply.",
    ),
    "low_dynamic_range": Diagnosis(
        "Low dynamic range", "warning", "amplitudes",
        "The electronics or the radio link are noisy, or the attenuator is set too high a gain.",
        "Check the link and the attenuator; measure the noise with the sensor switched off.",
    ),
    "wrong_gain": Diagnosis(
        "Gain differs from other sensors", "warning", "amplitudes",
        "A gain setting or an instrument was changed without a record, or the response is wrong.",
        "Check the serial numbers and gain settings on site; record the swap, or calibrate.",
    ),
    "reversed_polarity": Diagnosis(
        "Reversed polarity", "warning", "amplitudes",
        "A cable is reversed, or the stored dip or azimuth is 180° off.",
        "Check the first motion of a large earthquake; correct the wiring or the orientation.",
    ),
    "clock_offset": Diagnosis(
        "Clock offset", "warning", "times",
        "A clock has slipped, or a filter's delay is not corrected.",
        "Check both loggers' clocks and firmware. Correct the picks by the offset.",
        "clock",
    ),
    "clock_drift": Diagnosis(
        "Clock drifts", "warning", "times",
        "The clock has lost its time source, and runs free.",
        "Check the GPS antenna or the NTP source. Correct the picks by each day's offset.",
        "clock",
    ),
    "swapped_horizontals": Diagnosis(
        "Horizontals exchanged", "warning", "amplitudes",
        "The horizontals are exchanged in the cable or the logger, or one of them is reversed.",
        "Check the wiring and the logger's channel map, and record what is true.",
    ),
    "incoherent": Diagnosis(
        "Waveform differs from the co-located sensor", "warning", "nothing",
        "One sensor is misoriented, badly coupled or noisy, or a clock is off by minutes.",
        "Compare the two records of an earthquake; check the orientation and the clocks.",
    ),
    "level_jump": Diagnosis(
        "Level jumped", "warning", "amplitudes",
        "The gain changed: a setting, a loose wire, or a swap that nobody recorded.",
        "Ask who was on site; check the serial numbers and gain, then record the swap.",
    ),
    "component_mismatch": Diagnosis(
        "Differs from the other components", "warning", "amplitudes",
        "This component has a wrong gain, a broken wire or a sticking mass.",
        "Check its wiring and its stored response; calibrate it.",
    ),
    "neighbour_mismatch": Diagnosis(
        "Differs from the nearest stations", "warning", "amplitudes",
        "The stored response does not fit the installed instruments.",
        "Check the models and gain settings against the metadata.",
    ),
    "noise_rise": Diagnosis(
        "Noisier than usual", "warning", "nothing",
        "New machinery, wind or water at the site, or failing electronics.",
        "Look at the spectrum for the band; if it lasts, inspect the vault.",
    ),
    "signal_drop": Diagnosis(
        "Quieter than usual", "warning", "amplitudes",
        "The pendulum is sticking or overdamped, or a wire is broken.",
        "Record a calibration pulse; centre the mass and check the cable.",
    ),
    "misfiled": Diagnosis(
        "Misfiled data", "error", "amplitudes",
        "The station is recording. Its codes or date are wrong in the logger, archive or metadata.",
        "Correct the codes, the date or the file's name, then run the day again.",
        "data",
    ),
    "not_counts": Diagnosis(
        "Samples are not counts", "info", "amplitudes",
        "The response was removed before the data were archived.",
        "Archive the raw counts, if they can be had.",
        "metadata",
    ),
    "logger_flags": Diagnosis(
        "Flagged by the logger", "warning", "amplitudes",
        "The logger itself found the signal saturated, disturbed or incomplete.",
        "Leave out these times, and read the logger's log.",
    ),
    "calibration_signal": Diagnosis(
        "Calibration signal", "warning", "amplitudes",
        "A calibration or a mass centring ran, so the record is not ground motion then.",
        "Leave out these times. `calibrate scan` fits the signal.",
        spoils_in_spans="both",
    ),
    "glitches": Diagnosis(
        "Pings", "warning", "amplitudes",
        "The sensor or its pier is settling, or moisture or corrosion is at work in it.",
        "Check the vault for damp, and the sensor's feet and cover; if it lasts, service it.",
    ),
    "excursion": Diagnosis(
        "Impossible excursion", "warning", "amplitudes",
        "A bad packet, a test voltage or a fault of the digitiser.",
        "Leave out these times; if it recurs, check the digitiser and the link.",
        spoils_in_spans="both",
    ),
    "cross_talk": Diagnosis(
        "One component copied into another", "warning", "amplitudes",
        "Two inputs are joined in the cable or the connector, or a stream is routed twice.",
        "Check the cable and the logger's routing. One of the two is not what its code says.",
    ),
    "misoriented": Diagnosis(
        "Turned from its stored azimuth", "warning", "amplitudes",
        "A sensor was turned or put back askew, or its stored azimuth is wrong.",
        "Measure both azimuths on site, and record the true one with `amend --azimuth`.",
    ),
    "wrong_corner": Diagnosis(
        "Corner period differs from the stored one", "warning", "amplitudes",
        "Another model is installed, or the sensor was left in its short-period mode.",
        "Check the model and its mode; calibrate it, or record the swap.",
    ),
    "mass_position": Diagnosis(
        "Mass off centre", "warning", "nothing",
        "Tilt or temperature is taking the mass to its stop.",
        "Centre the mass before the channel rails; if it drifts back, level the sensor.",
    ),
    "low_supply": Diagnosis(
        "Low supply voltage", "warning", "nothing",
        "The battery is not being charged, or is worn out.",
        "Check the panel or mains, the charger and the battery before the logger stops.",
    ),
}  # fmt: skip
