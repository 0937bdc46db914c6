"""GeoNet's equipment tables against the epochs that GeoNet's own builder makes of them."""

import csv
import gzip
import shutil

import numpy as np
import pytest

from metrology.core.time import format_time
from metrology.services.access.audience import INSIDER
from metrology.services.registry.lookup import load_inventory
from tests.equipment.scenes import WHY, codes


@pytest.fixture(scope="module")
def expected(data):
    with gzip.open(data / "metadata/geonet-delta/expected.tsv.gz", "rt") as rows:
        return list(csv.DictReader(rows, delimiter="\t"))


def part_of(data, folder, keep):
    """A copy of the tables with only the stations that `keep` accepts, and no stock list."""
    source = data / "metadata/geonet-delta"
    shutil.copytree(
        source, folder, ignore=shutil.ignore_patterns("assets"), copy_function=shutil.copyfile
    )
    for path in [*folder.glob("install/*.csv"), *folder.glob("network/*.csv")]:
        header, *rows = csv.reader(path.read_text().splitlines())
        if "Station" in header:
            with path.open("w", newline="") as out:
                csv.writer(out).writerows(
                    [header, *(r for r in rows if keep(r[header.index("Station")]))]
                )
    return folder


def disagreements(database, rows):
    """The rows that are not served as they say, and the epochs that no row has."""
    epochs = load_inventory(database, audience=INSIDER).channels
    served = {
        (e.label, format_time(e.span.start), format_time(e.span.end) if e.span.end else ""): e
        for e in epochs
    }
    for row in rows:
        epoch = served.pop((row["id"], row["start"], row["end"]), None)
        names = ("azimuth_deg", "dip_deg", "rate_hz")
        stated = (
            *(float(row[n]) for n in names),
            row["sensor_serial"],
            row["logger_serial"],
            row["input_units"],
        )
        if epoch is None or stated != (
            *(epoch.azimuth_deg, epoch.dip_deg, epoch.sample_rate_hz),
            *(epoch.sensor.serial, epoch.logger.serial, epoch.response.input_units),
        ):
            yield row
            continue
        hz, size, phase = (
            np.array([float(row[n.format(k)]) for k in "12"])
            for n in ("f{}_hz", "amplitude{}", "phase{}_deg")
        )
        ratio = epoch.response.evaluate(hz) / (size * np.exp(1j * np.radians(phase)))
        if max(abs(abs(ratio) - 1)) > 1e-3 or max(abs(np.angle(ratio, deg=True))) > 0.1:
            yield row
    yield from served


@pytest.mark.sqlite_only
def test_every_expected_epoch_is_served(cli, data, database, expected, tmp_path):
    listed = {row["id"].split(".")[1] for row in expected}
    result = cli("import", part_of(data, tmp_path / "delta", listed.__contains__))
    assert result["added"] == len(expected)
    assert list(disagreements(database, expected)) == []


def test_the_network_is_worked_on_like_any_other(
    cli, data, database, expected, tmp_path, client, bearer
):
    own = ("ABAZ", "AWAZ", "BFZ")
    folder = part_of(data, tmp_path / "checkout" / "delta-main", own.__contains__)
    upload = shutil.make_archive(tmp_path / "delta", "zip", folder.parent)
    with open(upload, "rb") as file:  # noqa: PTH123
        first = client.post("/api/v1/imports", files={"files": file}, headers=bearer()).json()
    assert "reversal_ignored" in codes(first) and cli("import", folder)["change"] is None
    assert "import it first" in cli.refused("check", folder)

    def at(name, time="2026-06-01"):
        return cli("response", name, "--time", time)

    home, there = at("NZ.BFZ.10.HHN"), at("NZ.ABAZ.10.EHN", "2022-01-01")
    sensor = home["sensor"]
    new = ("--sensor", sensor["model"], "--serial")
    cli("swap", "NZ.BFZ.10", "--time", "2021-06-01", *new, "NEW1", "--azimuth", 20)
    cli("swap", "NZ.ABAZ.10", "--time", "2021-07-01", *new, sensor["serial"])
    swapped, moved = at("NZ.BFZ.10.HHE"), at("NZ.ABAZ.10.EHN", "2022-01-01")
    assert (swapped["sensor"]["serial"], swapped["azimuth_deg"]) == ("NEW1", 110)
    assert swapped["sensitivity"] == home["sensitivity"]
    assert moved["sensor"] == sensor and moved["stages"][0] == home["stages"][0]
    assert [s["gain"] for s in moved["stages"][1:]] == [s["gain"] for s in there["stages"][1:]]
    # A swap holds until the tables install another sensor, which here they did in 2017.
    cli("swap", "NZ.ABAZ.10", "--time", "2012-01-01", *new, "NEW2")
    serials = [at("NZ.ABAZ.10.EHN", f"{y}-03-01")["sensor"]["serial"] for y in (2017, 2018, 2023)]
    assert serials == ["NEW2", "N-1293", sensor["serial"]]

    # A newer checkout corrects a preamplifier's gain. What was entered here stays.
    cli("amend", "NZ.AWAZ.10", "--start", "2020-01-01", "--gain-factor", 2, *WHY)
    old = at("NZ.AWAZ.10.EHZ", "2021-01-01")["sensitivity"]
    table = folder / "install/preamps.csv"
    table.write_text(table.read_text().replace("AWAZ,10,,32,", "AWAZ,10,,16,"))
    assert {span["id"][:10] for span in cli("import", folder)["spans"]} == {"NZ.AWAZ.10"}
    assert at("NZ.AWAZ.10.EHZ", "2021-01-01")["sensitivity"] == pytest.approx(old / 2)
    assert at("NZ.BFZ.10.HHE")["sensor"]["serial"] == "NEW1" and cli("verify")["ok"]
