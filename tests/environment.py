"""What to do when the machine lacks something that a test needs."""

import os

import pytest


def missing(what):
    """CI must have everything; anywhere else the test is skipped, and says why."""
    if os.environ.get("CI"):
        pytest.fail(f"{what} is missing, and CI needs it")
    pytest.skip(f"{what} is missing")
