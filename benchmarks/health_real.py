"""Real faults and real sound days, each marked by whether it was in view when the rules were made.

All are model-labelled. A fault counts as found if its finding has a span at each of its times.
"""

from collections import defaultdict
from datetime import date, datetime, timedelta
from typing import NamedTuple

from benchmarks.harness import DATA, Figure
from metrology.core.ids import Pattern
from metrology.core.time import Span, as_utc
from metrology.formats.files import load_path
from metrology.formats.metadata.detect import read_metadata
from metrology.formats.waveforms.archive import open_archive
from metrology.formats.waveforms.miniseed_records import pack_records
from metrology.formats.waveforms.records import read_waveforms
from metrology.health.assessment import assess_day
from metrology.health.baseline import Baseline
from metrology.health.channel_day import ChannelDay
from metrology.health.limits import Policy
from metrology.services.health.tasks import plan_day

SIGNAL = "calibration_signal"
#: Most of the records are cut short or have no metadata, which says nothing of their signal.
NOT_OF_THE_SIGNAL = (
    "gaps",
    "no_metadata",
    "no_data",
    "clock_unlocked",
    "clock_poor",
    "not_archived",
)
#: These two disagree by 11 %, as a test shows with ObsPy's own deconvolution.
REAL_PAIR = {("IU.ANMO.00.LH1", "wrong_gain"), ("IU.ANMO.10.LH2", "wrong_gain")}


class RealFault(NamedTuple):
    """With `repacked`, the records lose their flags and blockettes first."""

    in_view: bool
    source: str
    channel: str
    day: str
    code: str
    times: tuple[str, ...]
    repacked: bool = False


def _case(folder, channel, day, code, *times):
    return RealFault(True, f"../cases/health/{folder}/data", channel, day, code, times)


def _calibration(in_view, source, channel, day, *times):
    return [
        RealFault(in_view, f"calibration/{source}.mseed", channel, day, SIGNAL, (t,), True)
        for t in times
    ]


CCM, ANMO = "IU.CCM.00.BHZ", "IU.ANMO.00.BHZ"
FAULTS = (
    *(_case("clip-denali", f"IU.COLA.00.BH{c}", "2002-11-03", "clipping", "22:13:50")
      for c in "12Z"),
    _case("clip-analogue-telemetry", "AV.REF..EHZ", "2009-03-20", "clipping",
          "21:00:47", "21:11:45", "21:45:58", "22:39:32"),
    _case("calibration-flagged", "IU.TUC.20.LNZ", "2013-06-11", SIGNAL, "16:30", "20:00"),
    _case("calibration-unflagged", "IC.ENH.00.BHZ", "2016-04-15", SIGNAL, "03:58", "04:13"),
    _case("glitches", "IC.MDJ.00.LH1", "2014-07-12", "glitches", "06:58"),
    _case("impossible-excursion", "IU.DWPF.00.BHZ", "2018-12-03", "excursion", "17:44", "17:52"),
    *_calibration(True, "ccm/step_out", CCM, "2011-05-25", "20:52"),
    *_calibration(True, "ccm/sine10s_out", CCM, "2011-05-25", "20:00"),
    *_calibration(True, "ccm/sine250s_out", CCM, "2011-05-25", "18:30"),
    *_calibration(True, "ccm/random_out", CCM, "2011-05-25", "23:00"),
    *_calibration(True, "ccm/random_out", CCM, "2011-05-26", "01:00"),
    *_calibration(False, "anmo_visit/visit_out", ANMO, "2017-01-03", "18:15", "20:42", "23:00"),
    *_calibration(False, "ccm_visit/day_out", CCM, "2017-05-10", "20:50", "23:15"),
)  # fmt: skip
#: The archive, its metadata, and the channels that are sound.
SOUND = (
    (
        "health/sds",
        "health/meta/*",
        ("IU.ANMO", "IU.TUC.00", "IU.PTGA.10", "CI", "NL", "II", "US", "CH"),
    ),
    ("health/multi", "health/meta/XS*", ("*",)),
    ("health/more", "health/more/*/*.xml", ("*",)),
    ("audit/california/data", "audit/california/stations.xml", ("*",)),
    ("audit/piton/data", "audit/piton/stations.xml", ("*",)),
)
#: The sensors of IU.PTGA were being worked on; on the second day its logger flags calibrations.
NOT_SOUND = {("IU.PTGA", date(2014, 3, 1)), ("IU.PTGA", date(2014, 3, 26))}
#: These were out of view at first, and were looked at after they had raised `glitches`.
LOOKED_AT = ("TA.Q04C", "US.OXF", "XS.S11D", "YA.UV06")


def was_in_view(channel, day):
    name = str(channel)
    if name.startswith(LOOKED_AT):
        return True
    if name.startswith("IU.ANMO"):
        return day <= date(2014, 7, 13) and (channel.location, day.year) != ("10", 2011)
    if name.startswith("IU.PTGA"):
        return day != date(2014, 3, 27)
    return (
        name.startswith(("IU.TUC", "CI.CCA", "CU.", "7D.", "E.", ".122"))
        or name == "YA.UV05.00.HHZ"
    )


def assess(archive, day, pattern, epochs=(), baselines=None):
    tasks = plan_day(day, epochs, archive, Policy(), pattern)
    measured = [item.measurement for task in tasks for item in task.run().measured]
    known = baselines or {}
    assessed = assess_day(ChannelDay(item, known.get(item.id, Baseline())) for item in measured)
    return assessed, {item.id for item in measured if item.coverage.availability_percent > 2}


def is_found(fault, folder):
    path, day = DATA / fault.source, date.fromisoformat(fault.day)
    if fault.repacked:
        content = b"".join(map(pack_records, read_waveforms(load_path(path))))
        (path := folder / "repacked.mseed").write_bytes(content)
    [assessed], _ = assess(open_archive(str(path)), day, Pattern.parse(fault.channel))
    spans = [
        s for f in assessed.findings if f.code == fault.code for s in f.spans or [Span.of_day(day)]
    ]
    times = (as_utc(datetime.fromisoformat(f"{day}T{time}")) for time in fault.times)
    return all(any(span.contains(time) for span in spans) for time in times)


def _days_of(folder):
    segments = (
        s
        for path in folder.rglob("*.*")
        if path.is_file() and path.suffix != ".xml"
        for s in read_waveforms(load_path(path))
    )
    return sorted(
        {
            s.start.date() + timedelta(n)
            for s in segments
            for n in range((s.end.date() - s.start.date()).days + 1)
        }
    )


def warnings_on_sound_days():
    """By whether it was in view: each sound channel-day, with the warnings about its signal."""
    found = defaultdict(list)
    for source, metadata, patterns in SOUND:
        archive, epochs, baselines = open_archive(str(DATA / source)), [], {}
        for path in sorted(DATA.glob(metadata)):
            if path.name not in ("IUANMO.xml", "II.KAPI_station.xml"):  # A RESP file has these too.
                with path.open("rb") as stream:
                    epochs += read_metadata(stream, path.name).channels
        for day in _days_of(DATA / source):
            assessed, recorded = assess(archive, day, Pattern(), epochs, baselines)
            baselines |= {each.id: each.baseline for each in assessed}
            for each in assessed:
                sound = any(Pattern.parse(text).matches(each.id) for text in patterns)
                if sound and each.id in recorded and (each.id.station_id, day) not in NOT_SOUND:
                    raised = [
                        f"{each.id} {day} {f.code}"
                        for f in each.findings
                        if f.severity != "info" and f.code not in NOT_OF_THE_SIGNAL
                        if (f.channel, f.code) not in REAL_PAIR
                    ]
                    found[was_in_view(each.id, day)].append(raised)
    return found


def measure(folder):
    sound = warnings_on_sound_days()
    for in_view, view in ((True, "in view"), (False, "out of view")):
        faults = [fault for fault in FAULTS if fault.in_view == in_view]
        missed = [f"{f.channel} {f.day} {f.times[0]}" for f in faults if not is_found(f, folder)]
        value = f"{len(faults) - len(missed)} of {len(faults)}"
        yield Figure(f"Real faults found, {view}", "; missed ".join([value, *missed]))
        raised = [text for day in sound[in_view] for text in day]
        value = f"{sum(map(bool, sound[in_view]))} of {len(sound[in_view])}"
        yield Figure(f"Sound channel-days with a warning, {view}", "; ".join([value, *raised]))
