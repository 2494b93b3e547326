import re

import pandas as pd
import pytest

from fadeout.analysis import load_result, run, simulate
from fadeout.analysis.results.figures.style import as_image
from fadeout.analysis.results.parts import Chart
from fadeout.scenarios import load
from support import event, sis


def quick(scenario, **options):
    return simulate(scenario, engines=["ode"], **options)


@pytest.mark.thorough
def test_a_saved_result_loads_back_whole_and_repeats():
    saved = run(load("school", {"run.until": 2}, delta=3), runs=8, seed=11, out="a b/é")
    loaded = load_result("a b/é")
    assert (loaded.summary, loaded.versions) == (saved.summary, saved.versions)
    assert repr(loaded) == repr(saved)
    for name, table in saved.tables.items():
        pd.testing.assert_frame_equal(loaded.tables[name], table)
        assert pd.read_csv(f"a b/é/{name}.csv").shape == table.shape
    assert run("a b/é/scenario.toml").tables["paths"].equals(saved.tables["paths"])
    page = saved.report.read_text(encoding="utf-8")
    assert page.count('src="data:image/png') == len(saved.figures) >= 8
    assert not re.search(r"(src|href)=\"(?!data:)", page)


def test_users_names_stay_text():
    hostile = "=1+$\\frac{$<script>"
    result = quick(sis(name=hostile, events=[event("I", "S", 1, name=hostile)]), out="out")
    assert "<script>" not in result.report.read_text(encoding="utf-8")
    assert f"'{hostile} events" in set(pd.read_csv("out/trajectories.csv").variable)
    result.plot(f"{hostile} events").figure.savefig("figure.png")


def test_results_draw_themselves():
    result = simulate(sis(run={"until": 1}), runs=4)
    assert "<img" in result._repr_html_()
    assert [line.get_label() for line in result.plot("S").get_legend().get_lines()] == [
        "ODE",
        "simulation of counts",
        "simulation of people",
    ]


@pytest.mark.parametrize(
    ("word", "kind"), [("école", "png"), ("学校", "svg+xml"), ("מבחן", "svg+xml")]
)
def test_words_that_matplotlib_cannot_set_are_left_to_the_browser(word, kind):
    assert as_image(Chart("one", "", lambda ax: ax.set_title(word)))[0] == kind
