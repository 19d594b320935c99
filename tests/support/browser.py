"""A real browser, at a phone's width."""

import os
import shutil
from pathlib import Path

import pytest

from tests.support.processes import wait_until

PHONE = {"width": 360, "height": 740}


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("chromium is not on PATH")
    with playwright.sync_playwright() as driver:
        launched = driver.chromium.launch(executable_path=chromium)
        yield launched
        launched.close()


def refresh(page):
    """As when a phone returns to the page, which then does not wait for its next turn."""
    page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")


def see(page, text):
    """Refreshes the open page, without loading it anew, until it shows this text."""

    def is_shown():
        refresh(page)
        page.wait_for_timeout(100)
        return text in page.inner_text("main")

    wait_until(is_shown, lambda: f"{text!r} in {page.inner_text('main')!r}")


def screenshot(page, name, **options):
    """Into the folder that EDGE_TESTS_SCREENSHOTS names, if it is set."""
    if folder := os.environ.get("EDGE_TESTS_SCREENSHOTS"):
        page.screenshot(path=Path(folder) / f"{name}.png", **options)
