"""Headless Chromium, driven by Playwright, that keeps to this machine and notes all it is asked.

Import the fixtures `chromium` and `browser` into a test module, and then:

    page = browser.open(path_or_url)
    assert browser.errors == []
"""

import shutil
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import pytest

_FLAGS = (
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    # Whatever the browser itself would look up, beside the pages' own requests.
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
)
_LOOPBACK = ("127.0.0.1", "localhost")


def executable():
    return shutil.which("chromium") or shutil.which("chromium-browser")


@contextmanager
def launched():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        process = playwright.chromium.launch(executable_path=executable(), args=_FLAGS)
        try:
            yield process
        finally:
            process.close()


class Browser:
    """One fresh profile. Options are those of Playwright's `new_context`."""

    def __init__(self, process, **options):
        self.errors = []
        """Console errors, uncaught exceptions, dialogs, and requests that were held back."""
        self.requests = []
        """The address of every request, in order."""
        self.context = process.new_context(**{"viewport": {"width": 1280, "height": 900}} | options)
        self.context.set_default_timeout(30_000)
        self.context.route("**/*", self._route)
        self.context.on("console", self._on_console)
        self.context.on("weberror", lambda error: self.errors.append(str(error.error)))
        self.context.on("dialog", self._on_dialog)

    def open(self, where):
        """Return a page that has loaded a file or an address."""
        page = self.context.new_page()
        page.goto(where.resolve().as_uri() if isinstance(where, Path) else where)
        return page

    def _route(self, route):
        self.requests.append(url := route.request.url)
        if urlsplit(url).scheme == "file" or urlsplit(url).hostname in _LOOPBACK:
            route.continue_()
        else:
            self.errors.append(f"a page asked for {url}")
            route.abort()

    def _on_console(self, message):
        if message.type == "error":
            self.errors.append(message.text)

    def _on_dialog(self, dialog):
        self.errors.append(f"a script opened a dialog: {dialog.message}")
        dialog.dismiss()


# Not for the session: while Playwright runs, its thread has an event loop, which `asyncio.run`
# in other modules' tests would refuse.
@pytest.fixture(scope="module")
def chromium():
    pytest.importorskip("playwright")
    if not executable():
        pytest.skip("there is no `chromium` on the PATH")
    with launched() as process:
        yield process


@pytest.fixture
def browser(chromium):
    profile = Browser(chromium)
    yield profile
    profile.context.close()
