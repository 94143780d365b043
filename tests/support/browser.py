"""Headless Chromium, which keeps every complaint and every request."""

from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from tests.support.needs import program


@contextmanager
def browsing(width=1280):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium"))
        page = browser.new_page(viewport={"width": width, "height": 900})
        page.complaints, page.asked = [], []
        page.on("console", lambda message: page.complaints.append(message.text))
        page.on("pageerror", lambda error: page.complaints.append(error))
        page.on("request", lambda request: page.asked.append(request.url))
        yield page
        browser.close()


def follow(page, link):
    """A click alone returns as soon as the next page begins to arrive."""
    with page.expect_navigation():
        page.click(link)


def overflows(page):
    return page.evaluate("document.documentElement.scrollWidth > window.innerWidth")
