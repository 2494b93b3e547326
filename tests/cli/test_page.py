"""The page that needs no Python, in Chromium with no network."""

import json
import math
import re
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from fadeout import InputError, extinction, load, page
from fadeout.abm import Epidemic
from fadeout.abm.agents.graph.lineage import CASES_PER_RUN
from support import BROWSER, sis

GRID = {"delta": [2, 12], "k": [0.5, 1]}
SCHOOL = load("school", {"description": "<script>alert(1)</script> & co"})


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return page(SCHOOL, tmp_path_factory.mktemp("page") / "class.html", GRID, runs=100)


@pytest.mark.skipif(not BROWSER, reason="needs Chromium on PATH, or its path in CHROMIUM")
@pytest.mark.parametrize(("width", "height"), [(1366, 650), (390, 844)])
def test_a_lesson_by_keyboard(file, width, height):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=BROWSER)
        size = {"width": width, "height": height}
        tab, faults = browser.new_page(viewport=size, offline=True, reduced_motion="reduce"), []
        tab.on("pageerror", lambda error: faults.append(error))
        tab.goto(file.as_uri())
        expect(tab.get_by_text("<script>alert(1)</script> & co")).to_be_visible()
        expect(tab.locator("#theory")).to_contain_text(re.compile(r"dated changes.*1\.53"))
        answer = tab.locator("#answer").inner_text()
        for part in ("#answer", "#chance", "#slider0", "#slider1"):
            expect(tab.locator(part)).to_be_in_viewport(ratio=1)
        chance, controls = (tab.locator(part).bounding_box() for part in ("#chance", ".controls"))
        assert width > 1000 or chance["y"] + chance["height"] <= controls["y"]
        for key in ("Tab", "Tab", "Tab", "Enter", "Enter"):
            tab.keyboard.press(key)
        expect(tab.locator("#tally")).to_contain_text("of 2 died out")
        assert tab.locator("#paths polyline").count() == 3  # with the axes
        for key in ("Shift+Tab", "ArrowLeft", "Tab", "Tab", "Enter"):
            tab.keyboard.press(key)
        expect(tab.locator("#theory")).to_contain_text("the ODE would never have it spread")
        expect(tab.locator("#tally")).to_contain_text("40 of 40 died out")
        assert tab.evaluate("document.documentElement.scrollWidth") <= width
        boxes = [one.bounding_box() for one in tab.locator("figure").all()]
        assert min(box["width"] for box in boxes) > 330
        tab.get_by_role("button", name="Reset").click()
        expect(tab.locator("#answer")).to_have_text(answer)
        browser.close()
    assert faults == []


def test_it_holds_the_theory_of_each_point(file):
    held = [float(one) for one in re.findall(r'"theory": ?([\d.]+)', file.read_text())]
    for place, delta in ((1, 2), (3, 12)):
        found = extinction(load("school", delta=delta), engines=["partnership_branching"])
        assert held[place] == pytest.approx(found.summary["partnership_branching"])


def test_it_follows_a_dated_change_and_labels_what_does_not():
    changes = [{"at": 8, "set": {"beta": 0}}]
    scenario = sis(size=400, cases=0, changes=changes, run={"until": 30})
    text = page(scenario, "late.html", {"recovery": [1]}, runs=10).read_text()
    data = json.loads(re.search(r"const DATA = (.*);", text)[1])
    (point,) = data["points"]
    assert point["agents"]["estimate"] == 1
    # The mean number of cases grows by e^16 and then falls by e^22.
    assert point["theory"] == pytest.approx(1 - math.exp(-6), abs=2e-5)
    assert point["rule"] == pytest.approx(1 / 3)
    assert "dated changes" in data["curves"]["rule"]["text"]
    assert {story["infected"][-1] for story in point["stories"]} == {0}
    assert max(story["cases"] for story in point["stories"]) > CASES_PER_RUN
    assert "θ" not in text


def test_workers_do_not_change_it(file):
    assert page(SCHOOL, "one.html", GRID, runs=100, workers=1).read_text() == file.read_text()


def test_it_replaces_only_its_own_pages(command):
    words = ["page", "school", "--vary", "k=0.5", "--runs", 2, "--out"]
    assert command(*words, "own.html")[0] == command(*words, "own.html")[0] == 0
    Path("notes.html").write_text("mine")
    status, _, errors = command(*words, "notes.html")
    assert status != 0
    assert "--overwrite" in errors
    assert Path("notes.html").read_text() == "mine"


def test_it_refuses_rules_that_its_stories_would_leave_out():
    class Ruled(Epidemic):
        def step(self):
            super().step()

    with pytest.raises(InputError, match="subclass"):
        page(sis(size=50).with_rules(Ruled), "ruled.html", {"beta": [1]}, runs=2, workers=1)


def test_other_scenarios_name_their_sliders():
    with pytest.raises(InputError, match="--vary"):
        page("omaha", "omaha.html")
