"""Each command's answer fits one screen, in a terminal and in its report."""

import re
import shlex
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

from fadeout.cli.examples import EXAMPLES
from support import BROWSER

PHONE, LAPTOP = {"width": 390, "height": 844}, {"width": 1366, "height": 650}
WITHOUT_REPORTS = {"app", "list", "new", "page", "theta"}
STUDIES = [f"{name} {EXAMPLES[name]}" for name in EXAMPLES if name not in WITHOUT_REPORTS]
STUDIES += [
    "run young-adults --runs 8",
    "run resistant-gonorrhoea --runs 20",
    "run core-group --engine ode",
    "compare young-adults --runs 2 --samples 6",
    "describe young-adults",
    "reproduce",
]
# A mark of code, a scenario's table, an engine's name, or a terminal's colour.
JARGON = re.compile(r"`|\[[a-z]+\]|\b(agents|ode|partnership_\w+|R0)\b|\x1b")


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=BROWSER)
        yield browser
        browser.close()


def bottom(element):
    box = element.first.bounding_box()
    return box["y"] + box["height"]


@pytest.mark.examples
@pytest.mark.skipif(not BROWSER, reason="needs Chromium on PATH, or its path in CHROMIUM")
@pytest.mark.parametrize("line", STUDIES)
def test_the_answer_its_limit_and_its_figure_fit_one_screen(line, command, browser):
    Path("sizes.csv").write_text("size,count\n1,30\n2,8\n5,3\n140,1\n")
    Path("surveys.csv").write_text("year,positive,tested\n2021,120,1000\n2024,90,1000\n")
    status, output, errors = command(*shlex.split(line), "--out", "out")
    assert status == 0, errors
    lines = [text for text in (output + errors).splitlines() if not text.startswith("Preparing")]
    assert len(lines) <= (30 if line.startswith("compare") else 40)
    prose = [text for text in lines if "fadeout " not in text]
    assert max(map(len, prose)) <= 80
    assert not JARGON.findall("\n".join(prose))
    _, answer, *_ = output.split("\n\n")
    assert re.search(r"\d", answer)
    for size in (PHONE, LAPTOP):
        page = browser.new_page(viewport=size, offline=True)
        page.goto(Path("out/report.html").resolve().as_uri())
        assert page.locator(".answer").inner_text().split() == answer.split()
        for part in (".answer", ".limit", "figure img"):
            assert bottom(page.locator(part)) <= size["height"], (part, size)
        assert not page.locator("details[open]").count()
        page.evaluate("document.querySelectorAll('details').forEach(fold => fold.open = true)")
        assert page.evaluate("document.documentElement.scrollWidth") <= size["width"]
        page.close()
