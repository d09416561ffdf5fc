import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support import shared

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
expect.set_options(timeout=90_000)


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    shared.need(chromium, "needs Chromium on the path")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


@pytest.fixture
def page(browser):
    """Fails the test on a console error other than a refusal, a dialog, or a request to another host."""
    with browser.new_page() as page:
        page.set_default_timeout(90_000)
        page.faults = faults = []
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        ours = ("http://127.0.0.1:", "data:", "blob:")
        page.on("request", lambda request: request.url.startswith(ours) or faults.append(request.url))
        yield page
    assert [fault for fault in faults if "the server responded with a status of 4" not in str(fault)] == []
