"""An engineer's day in headless Chromium, against a real server."""

import math
import re
import shutil

import obspy
import pytest
from playwright.sync_api import expect

from tests.console.scene import FORMS, PASSWORD, PUBLIC, SECRET
from tests.server import serving

PATIENCE_MS = 120_000
PHONE = {"width": 360, "height": 700}


@pytest.fixture(scope="module")
def server(built, tmp_path_factory):
    with serving(shutil.copy(built, tmp_path_factory.mktemp("served"))) as url:
        yield url


@pytest.fixture
def open_page(browser, server):
    """Logs in by keyboard. Any script error, blocked resource or outside request fails the test."""
    troubles, contexts = [], []
    expect.set_options(timeout=PATIENCE_MS)

    def opened(**options):
        contexts.append(browser.new_context(base_url=server, **options))
        page = contexts[-1].new_page()
        page.set_default_timeout(PATIENCE_MS)
        page.on("pageerror", troubles.append)
        page.on("console", lambda m: "Security Policy" in m.text and troubles.append(m.text))
        page.on("request", lambda r: r.url.startswith((server, "data:")) or troubles.append(r.url))
        page.goto("/upload")
        expect(page.get_by_label("Name", exact=True)).to_be_focused()
        strike(page, "engineer", "Tab", PASSWORD, "Enter")
        expect(page.get_by_role("heading", level=1)).to_have_text("Upload a pulse")
        return page

    yield opened
    for context in contexts:
        context.close()
    assert not troubles


def strike(page, *keys):
    for key in keys:
        (page.keyboard.press if key in ("Tab", "Enter") else page.keyboard.insert_text)(key)


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def follow(page, name):
    page.get_by_role("link", name=name, exact=True).first.click()


def require_plots(page, count):
    page.wait_for_load_state()
    widths = page.locator("main img").evaluate_all("all => all.map(image => image.naturalWidth)")
    assert len(widths) == count and all(widths)


def test_import_upload_the_ccm_pulse_approve_it_and_download_the_epoch(open_page, data):
    page, folder = open_page(), data / "calibration" / "ccm"
    page.goto("/import")
    page.get_by_label("Files").set_input_files(folder / "stations.xml")
    press(page, "Preview")
    expect(page.locator(".preview")).to_contain_text("IU.CCM")
    press(page, "Import")
    expect(page.get_by_role("status")).to_contain_text("Imported")

    page.goto("/upload")
    page.get_by_label("Record", exact=True).set_input_files(folder / "step_out.mseed")
    page.get_by_text("Use only a part of the record").click()
    page.get_by_label("Until").fill("soon")
    press(page, "Fit")
    expect(page.locator(".mistake")).to_contain_text("is not a time")
    # The file is still chosen.
    page.get_by_label("Until").fill("")
    press(page, "Fit")
    expect(page.get_by_role("progressbar")).to_be_visible()
    expect(page.get_by_role("heading", name="Fit and residual")).to_be_visible()
    require_plots(page, 2)
    press(page, "Approve")
    expect(page.get_by_role("status")).to_contain_text("is approved")

    follow(page, "Certificate to print")
    expect(page.locator("body")).to_contain_text("IU.CCM")
    page.go_back()
    follow(page, "See the new epoch")
    expect(page.locator("main")).to_contain_text("since 2011-")
    require_plots(page, 4)
    with page.expect_download() as download:
        follow(page, "StationXML")
    [channel] = obspy.read_inventory(download.value.path())[0][0]
    pole = min(channel.response.get_paz().poles, key=abs)
    # An independent trial fit gave 366.0 s and 0.719; the nominal values are 363.6 s and 0.707.
    assert 2 * math.pi / abs(pole) == pytest.approx(366.0, abs=1.0)
    assert -pole.real / abs(pole) == pytest.approx(0.719, abs=0.004)
    assert channel.start_date.year == 2011


@pytest.mark.parametrize("script, time", [(True, "2023-02-03 04:05"), (False, "2023-08-09")])
def test_record_a_swap_on_a_phone_with_and_without_the_script(open_page, script, time):
    page, serial = open_page(viewport=PHONE, java_script_enabled=script), f"№ {time[:7]}"
    page.get_by_role("searchbox").fill("pub")
    page.keyboard.press("Enter")
    follow(page, PUBLIC.id)
    follow(page, "Record a swap")
    page.get_by_label("Model").fill("SM3")
    page.get_by_label("Serial number").fill(serial)
    press(page, "Record the swap")
    expect(page.get_by_label("Time of the swap")).to_have_attribute("aria-invalid", "true")
    page.get_by_label("Time of the swap").fill(time)
    press(page, "Record the swap")
    expect(page.get_by_role("status")).to_contain_text("The swap is recorded")
    expect(page.get_by_role("row").filter(has_text=time).last).to_contain_text(serial)
    follow(page, serial)
    follow(page, serial)
    expect(page.get_by_role("row").last).to_contain_text(PUBLIC.id)


def test_read_the_days_report_and_acknowledge_an_incident_by_keyboard(open_page):
    page = open_page()
    follow(page, "Health")
    expect(page.get_by_role("heading", level=1)).to_have_text("Report for 2024-03-03")
    expect(page.locator(".tally")).to_contain_text(re.compile(r"Caution\s*1 channel"))
    expect(page.locator(".map")).to_contain_text(f"{SECRET.id}: caution")
    expect(page.locator(".grid tbody tr").first).to_contain_text(re.compile(r"HIDN\s+!\s*!\s*!"))
    incident = page.locator(".incident")
    expect(incident).to_contain_text("87.5 % is available")
    incident.locator("summary").press("Enter")
    strike(page, "Tab", "Tab", "Tab", "The modem is replaced", "Tab", "Tab", "Enter")
    expect(page.get_by_role("status")).to_contain_text("Acknowledged")
    expect(incident).to_contain_text("The modem is replaced engineer")

    page.emulate_media(media="print")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    expect(page.get_by_text("What to do")).to_be_visible()
    expect(page.get_by_role("button")).to_have_count(0)
    page.emulate_media(media="screen")
    follow(page, "Previous day")
    expect(page.get_by_role("heading", level=1)).to_have_text("Report for 2024-03-02")


def test_every_page_fits_a_phone_and_labels_its_fields(open_page):
    page = open_page(viewport=PHONE)
    page.route("**/api/v1/**", lambda route: route.abort())
    paths = ["", "incidents", "states", "stations", f"stations/{SECRET.id}", "instruments", "log"]
    paths += [f"channels/{SECRET.channel}", "instruments/2", "check", "proposals", "calibrations"]
    paths += [
        "calibrations/2",
        "overdue",
        "import",
        "upload",
        "docs",
        *(f"edit/{n}" for n in FORMS),
    ]
    unlabelled = """all => all.filter(f => !f.labels.length && !f.ariaLabel).map(f => f.name)"""
    for path in paths:
        page.goto(f"/{path}")
        page.locator("details").evaluate_all("all => all.forEach(part => part.open = true)")
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"], path
        fields = page.locator("input:not([type=hidden]), select, textarea")
        assert fields.evaluate_all(unlabelled) == [], path
