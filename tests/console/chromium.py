"""Finding a browser that is already installed."""

import os
import shutil


def find_chromium():
    names = (os.environ.get("TEST_CHROMIUM"), "chromium", "chromium-browser", "google-chrome")
    return next(filter(None, map(shutil.which, filter(None, names))), None)
