"""The notebooks, and the code in the manual."""

import re
import runpy
import shlex
from pathlib import Path

import nbformat
import pytest

import fadeout
from fadeout.scenarios import load

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
WITH_CODE = [page for page in PAGES if BLOCK.search(page.read_text(encoding="utf-8"))]
REFRESH = runpy.run_path(str(ROOT / "notebooks" / "refresh.py"))
MAKE_FIGURE = runpy.run_path(str(ROOT / "docs" / "make_figure.py"))
MACHINE_PATH = re.compile(r"(?<![\w.)])/[\w.-]+/[\w.-]+|\b[A-Z]:\\|site-packages|ipykernel_")


def words(text):
    """Without the rules of tables, whose widths depend on rows that a page may leave out."""
    return " ".join(re.sub("[-=]{2,}", "", text).split())


def stem(path):
    return path.stem


def readable(lesson):
    """Each cell's text, what it printed, and how many outputs it has, figures included."""
    return [
        (cell.source, REFRESH["text_of"](cell.get("outputs", [])), len(cell.get("outputs", [])))
        for cell in lesson.cells
    ]


@pytest.mark.examples
@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
@pytest.mark.parametrize("path", REFRESH["LESSONS"], ids=stem)
def test_a_lesson_is_stored_with_what_it_prints_now(path):
    stored = nbformat.read(path, as_version=4)
    fresh = REFRESH["refreshed"](stored)
    assert readable(stored) == readable(fresh), "run python notebooks/refresh.py"


@pytest.mark.parametrize("path", REFRESH["LESSONS"], ids=stem)
def test_a_stored_lesson_has_figures_and_folded_answers_and_no_paths(path):
    lesson = nbformat.read(path, as_version=4)
    outputs = [output for cell in lesson.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    text = "\n".join(source + printed for source, printed, _ in readable(lesson))
    assert not MACHINE_PATH.search(text + str(lesson.metadata))
    assert set(re.findall(r"\w+Warning", text)) <= {"FadeoutWarning"}
    exercises = [cell.source for cell in lesson.cells if re.match(r"\*\*\d\.", cell.source)]
    assert exercises
    assert all("<details>" in one and one.endswith("</details>") for one in exercises)


@pytest.mark.examples
@pytest.mark.parametrize("study", MAKE_FIGURE["STUDIES"])
def test_a_study_page_has_the_diagram_and_equations_of_today(study):
    for path, text in MAKE_FIGURE["described"](study).items():
        assert path.read_text(encoding="utf-8") == text, "run python docs/make_figure.py"


def test_the_citation_has_the_package_s_version():
    lines = (ROOT / "CITATION.cff").read_text(encoding="utf-8").splitlines()
    assert f"version: {fadeout.__version__}" in lines


@pytest.mark.examples
@pytest.mark.parametrize("page", WITH_CODE, ids=stem)
def test_the_examples_on_a_page_run(page, command, capsys):
    """A block whose first line is a comment that names a file is written to that file.

    An `output` block is what the code before it prints, with "..." for what is left out.
    """
    names, printed = {}, ""
    for language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        named = re.match(r"# (\S+\.\w+)\n", code)
        if named:
            Path(named[1]).write_text(code, encoding="utf-8")
        if language == "toml":
            Path("example.toml").write_text(code, encoding="utf-8")
            assert load("example.toml").compartments
        elif language == "python":
            exec(code, names)
            printed = capsys.readouterr().out
        elif language == "output":
            for part in code.split("..."):
                assert words(part) in words(printed)
        elif language == "sh":
            printed = ""
            for line in re.findall(r"^fadeout (.*)", code.replace("\\\n", " "), re.MULTILINE):
                status, output, errors = command(*shlex.split(line, comments=True))
                printed += output + errors
                assert status == 0, (line, errors)


@pytest.mark.parametrize("page", PAGES, ids=stem)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")
    ):
        path = page.parent / target if target else page
        assert path.exists(), target
        headings = (
            re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            if anchor
            else [""]
        )
        assert anchor in [re.sub(r"[^\w -]", "", one).lower().replace(" ", "-") for one in headings]


@pytest.mark.examples
@pytest.mark.parametrize("script", sorted((ROOT / "benchmarks").glob("*.py")), ids=stem)
def test_a_benchmark_finds_what_it_imports(script, monkeypatch):
    monkeypatch.syspath_prepend(script.parent)
    assert runpy.run_path(str(script))["__doc__"]
