"""The app, end to end in headless Chromium, with every request to another host refused."""

import os
import re
import shutil
import subprocess
import sys

import pytest
from playwright.sync_api import expect, sync_playwright

from fadeout.branching import extinction_probability
from fadeout.scenarios import built_in, load

BROWSER = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


@pytest.fixture
def address():
    command = [sys.executable, "-m", "fadeout.cli", "app", "--port", "0", "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield re.search(r"http://127\.0\.0\.1:\d+", server.stdout.readline())[0]
        finally:
            server.kill()


@pytest.fixture
def page(address):
    outside = []

    def only_ours(route):
        if route.request.url.startswith(address):
            route.continue_()
        else:
            outside.append(route.request.url)
            route.abort()

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=BROWSER, args=QUIET)
        page = browser.new_page(viewport={"width": 1400, "height": 1100})
        page.route("**/*", only_ours)
        expect.set_options(timeout=60_000)
        page.goto(address)
        yield page
        browser.close()
    assert outside == []


@pytest.mark.skipif(not BROWSER, reason="needs Chromium on PATH, or its path in CHROMIUM")
def test_a_lesson_in_the_app(page):
    def shows(text):
        expect(page.get_by_text(text).first).to_be_visible()

    shows("Dies out if everyone mixes at random: 63.8%")
    page.locator(".knob-delta [role=slider]").press("ArrowRight")
    shows(f"mixes at random: {extinction_probability(load('school', delta=3)):.1%}")
    shows("Year 0.00 of run 0")
    page.get_by_role("button", name="Step").click()
    shows("Year 0.25 of run 0")
    page.get_by_role("button", name="▶").click()
    shows(re.compile(r"Year [1-9]"))
    page.get_by_role("button", name="❚❚").click()
    shows("No case has been introduced yet")
    page.get_by_role("button", name="Introduce").click()
    shows(re.compile(r"agents: \d+ of 500 died out"))
    page.get_by_role("button", name="Reset").click()
    shows("Year 0.00 of run 1")
    with page.expect_download() as download:
        page.get_by_role("button", name="Download").click()
    assert load(download.value.path()).values()["delta"] == 3
    page.locator(".v-select").click()
    page.get_by_role("option", name="young-adults").click()
    shows("No theory")
    shows(built_in()["young-adults"])
