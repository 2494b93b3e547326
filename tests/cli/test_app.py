"""The app, end to end in headless Chromium, with every request to another host refused."""

import re
import subprocess
import sys

import pytest
from playwright.sync_api import expect, sync_playwright

from fadeout.analysis import extinction
from fadeout.scenarios import built_in, load
from support import BROWSER

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
LAPTOP, PHONE = {"width": 1366, "height": 650}, {"width": 390, "height": 844}
MARKUP = "<b>bold</b> {{ 1 + 1 }} *starred*"

pytestmark = pytest.mark.skipif(not BROWSER, reason="needs Chromium on PATH, or in CHROMIUM")


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    file = tmp_path_factory.mktemp("app") / "own.toml"
    load("school").set(name=MARKUP, description=MARKUP).save(file)
    command = [sys.executable, "-m", "fadeout", "app", file, "--port", "0", "--no-browser"]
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
        page = browser.new_page(viewport=LAPTOP)
        page.route("**/*", only_ours)
        expect.set_options(timeout=60_000)
        page.goto(address)
        yield page
        browser.close()
    assert outside == []


def shows(page, text):
    expect(page.get_by_text(text).first).to_be_visible()


def press(page, name):
    page.get_by_role("button", name=name).click()


def boxes(page, selector):
    return [one.bounding_box() for one in page.locator(selector).all()]


@pytest.mark.thorough
def test_one_case_fits_a_laptop_and_a_phone(page):
    press(page, "Introduce a case")
    shows(page, re.compile(r"After .*: \d+ infected"))
    press(page, "Pause")
    shows(page, "Go on")
    assert page.locator(".about").inner_text().count(MARKUP) == 2
    parts = ".picture, .knob, .v-btn"
    assert max(box["y"] + box["height"] for box in boxes(page, parts)) <= LAPTOP["height"]
    page.set_viewport_size(PHONE)
    assert max(box["x"] + box["width"] for box in boxes(page, parts)) <= PHONE["width"]
    assert [box["width"] > 280 for box in boxes(page, ".drawing > svg")] == [True] * 4
    for knob in page.locator(".knob").all():
        knob.scroll_into_view_if_needed()
        for part in (page.locator(".status"), page.get_by_role("button", name="Go on")):
            expect(part).to_be_in_viewport()
        (picture,), (tray,) = boxes(page, ".lead .drawing"), boxes(page, ".side")
        assert 0 < picture["y"] < picture["y"] + picture["height"] < tray["y"]
        assert tray["y"] + tray["height"] <= PHONE["height"] + 1


@pytest.mark.thorough
def test_a_sliders_number_follows_the_drag_and_reset_puts_it_back(page):
    knob = page.locator(".knob").first
    knob.locator(".v-slider__thumb").hover()
    box = knob.bounding_box()
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"], box["y"] + box["height"], steps=3)
    expect(knob.locator(".value")).to_have_text("52 a year")
    shows(page, "73.4% of introductions")
    page.mouse.up()
    expect(page.get_by_text("73.4% of introductions")).to_have_count(0)
    press(page, "Reset")
    expect(knob.locator(".value")).to_have_text("2 a year")


@pytest.mark.thorough
def test_a_lesson_in_the_app(page):
    page.get_by_role("slider", name="Education δ").press("ArrowRight")
    chance = extinction(load("school", delta=3), engines=["ode"]).summary["partnership_branching"]
    shows(page, f"{chance:.1%} of introductions")
    press(page, "Repeat 200 times")
    shows(page, re.compile(r"\d+ of 200 died out"))
    page.get_by_role("tab", name="Whole epidemic").click()
    shows(page, "ODE of couples")
    press(page, "Play")
    screening = page.get_by_role("slider", name="Screening")
    expect(screening).to_have_attribute("aria-valuetext", "0.35 a year")
    expect(screening).to_have_attribute("aria-valuenow", "3")
    expect(page.get_by_text("you set")).to_have_count(0)
    with page.expect_download() as download:
        press(page, "Download")
    values = load(download.value.path()).values()
    assert (values["delta"], values["screening"]) == (3, 0)
    page.locator(".v-select").click()
    page.get_by_role("option", name="young-adults").click()
    shows(page, "No theory applies")
    shows(page, built_in()["young-adults"])
