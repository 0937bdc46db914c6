"""Makes the README's two pictures from the demo. Run `python -m docs.screenshots`.

It needs the test extra, and Chromium on PATH or at TEST_CHROMIUM.
"""

import io
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

from metrology.services.demo.whole import build_demo
from tests.console.chromium import find_chromium
from tests.server import serving

IMAGES = Path(__file__).parent / "images"
VIEWPORT = {"width": 1280, "height": 1100}


def save(page, name):
    page.wait_for_load_state()
    picture = Image.open(io.BytesIO(page.screenshot())).convert("RGB")
    picture.quantize(method=Image.Quantize.MEDIANCUT).save(IMAGES / name, optimize=True)


def photograph(db, user, password):
    with serving(db) as url, sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=find_chromium()).new_page(
            base_url=url, viewport=VIEWPORT
        )
        page.set_default_timeout(120_000)
        page.goto("/login")
        page.get_by_label("Name", exact=True).fill(user)
        page.get_by_label("Password").fill(password)
        page.get_by_role("button", name="Log in").click()
        page.locator(".incident summary").first.click()
        page.mouse.move(0, 0)
        save(page, "today.png")
        page.goto("/channels/XX.CAL1..EHZ?compare=2020-01-01")
        save(page, "channel.png")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        demo = build_demo(Path(folder), print)
        photograph(demo.db, demo.user, demo.password)
