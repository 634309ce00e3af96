"""Debian's Chromium, which is kept from the network."""

import contextlib
import shutil

import numpy as np
from playwright.sync_api import sync_playwright

QUIET = ["--disable-quic", "--disable-background-networking", "--disable-component-update", "--disable-sync"]
LAPTOP, PHONE = (
    {"viewport": {"width": 1280, "height": 800}},
    {"viewport": {"width": 390, "height": 800}, "has_touch": True},
)


@contextlib.contextmanager
def chromium():
    path = shutil.which("chromium")
    assert path, "These tests need Chromium. `make browser` installs it."
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=[*QUIET, "--enable-unsafe-swiftshader"])


@contextlib.contextmanager
def opened(browser, path, device=LAPTOP):
    """Yield the page. In the end it must have had no error, no dialog and no request but that for the file."""
    faults = []
    with browser.new_context(offline=True, **device) as context:
        page = context.new_page()
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", faults.append)
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on(
            "request",
            lambda request: (
                request.url == path.as_uri() or request.url.startswith("blob:") or faults.append(request.url)
            ),
        )
        page.goto(path.as_uri())
        yield page
    assert not faults


def draw_all(page):
    """Scroll through the page, and wait for each picture."""
    for plot in page.locator(".plot").all():
        plot.scroll_into_view_if_needed()
        plot.locator(".main-svg").first.wait_for()
    for parallel in page.locator("#parallel").all():
        parallel.scroll_into_view_if_needed()
        parallel.locator("svg").wait_for()


def middle(locator):
    box = locator.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def swipe(page, start, end):
    """Move a finger as the browser sees a real one, so that it decides whether the page scrolls."""
    session = page.context.new_cdp_session(page)
    for i, (x, y) in enumerate(np.linspace(start, end, 9).tolist()):
        event = {"type": "touchMove" if i else "touchStart", "touchPoints": [{"x": x, "y": y}]}
        session.send("Input.dispatchTouchEvent", event)
    page.wait_for_timeout(150)  # A finger that has come to rest flings nothing.
    session.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
