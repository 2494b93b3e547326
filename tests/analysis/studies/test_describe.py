"""What `describe` writes is the model that the engines solve."""

import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from fadeout import Scenario, describe, load
from fadeout.analysis.engines.registry import ENGINES
from fadeout.models.describing.diagram import diagram
from fadeout.models.describing.equations import equations
from fadeout.ode.meanfield import drift
from fadeout.scenarios import built_in
from support import STRATIFIED, numbers_in, sis

AWKWARD = Scenario(
    infected=["I"],
    parameters={"beta": 3, "a_1": 0.4, "stay": 2},
    initial={"S": 90, "I": 10, "R": 0},
    events=[
        {"name": "infection", "from": "S", "to": "I", "rate": "beta - a_1", "by": {"I": 2, "R": 1}},
        {"name": "recovery", "from": "I", "to": {"S": "a_1", "R": "1 - a_1"}, "rate": "1 / stay"},
        {"name": "birth", "from": "R", "to": ["R", "S", "S"], "rate": "(1 + a_1)^2"},
        {"name": "death", "from": ["S", "R"], "rate": "stay - (a_1 - 0.1)"},
        {"name": "arrival", "to": "S", "rate": 7},
    ],
)
AS_PYTHON = [
    (r"\\\\\n *&\\quad", ""),
    (r"\\mathrm\{(.*?)\}", r"\1"),
    (r"\\_", "_"),
    (r"_\{(\w+)\}", r"_\1"),
    (r"\\left|\\right", ""),
    (r"\\,|\\cdot", "*"),
    (r"\\frac\{([^{}]*)\}\{([^{}]*)\}", r"((\1) / (\2))"),
    (r"\{([^{}]*)\}\^\{([^{}]*)\}", r"(\1) ** (\2)"),
    (r"\\|\{|\}", ""),
    (r"\blambda\b", "lambda_"),
]


def slopes_as_written(scenario, state):
    names = scenario.values() | dict(zip(scenario.compartments, state, strict=True))
    names |= {"N": state.sum(), "lambda_": names.get("lambda")}
    text = describe(scenario).summary["equations"]
    for pattern, replacement in AS_PYTHON:
        text = re.sub(pattern, replacement, text)
    return [eval(right, names) for right in re.findall("&= (.*)", text)]


@pytest.mark.parametrize("scenario", ["school", "school-one-sex", "omaha", AWKWARD])
def test_the_equations_give_the_slopes_of_the_ode(scenario):
    scenario = load(scenario)
    state = np.random.default_rng(1).uniform(10, 100, len(scenario.compartments))
    assert slopes_as_written(scenario, state) == pytest.approx(
        drift(scenario.compiled.table, state)
    )


def words_in(svg):
    return [one.text for one in ElementTree.fromstring(svg).findall(".//{*}text")]


@pytest.mark.parametrize("name", built_in())
def test_every_built_in_is_drawn_and_has_a_source_for_each_parameter(name):
    assert "infection" in " ".join(words_in(load(name)._repr_svg_()))
    assert "none given" not in set(describe(name).table.source)


def test_strata_are_folded():
    drawn = diagram(load("resistant-gonorrhoea"))
    assert [word for word in words_in(drawn.svg) if word[0].isupper()] == ["S", "I"]
    assert numbers_in(drawn.caption) == [2, 2, 6]  # the levels of each factor, and compartments


def test_a_value_of_ones_own_does_not_keep_the_papers_name():
    sources = describe(load("school", delta=7)).table.set_index("parameter").source
    assert sources["delta"] == "none given"
    assert sources["gamma"] == "Garcia and others (1998)"
    assert sources["screening"] == "illustrative"


def test_the_methods_name_only_engines_that_can_run_it():
    text = describe("young-adults").summary["methods"]
    assert ENGINES["agents"].method_in_words in text
    assert ENGINES["ode"].method_in_words not in text


def test_a_users_words_stay_words():
    about = r"100% \input{x} & <b>"
    parameters = AWKWARD.to_dict()["parameters"] | {"beta": {"value": 3, "about": about}}
    scenario = AWKWARD.set({"parameters": parameters, "labels": {"S": "<b>&"}})
    describe(scenario, out="out")
    assert "<b>&" in words_in(Path("out/flow.svg").read_text())
    assert r"100\% \textbackslash{}input\{x\} \&" in Path("out/parameters.tex").read_text()
    assert "<b>" not in Path("out/report.html").read_text()


def test_folded_equations_keep_seasons_and_the_values_of_each_level():
    strain = {"levels": {"old": 0.5, "new": 0.5}, "parameters": {"cure": {"old": 1, "new": 0.25}}}
    scenario = AWKWARD.set({"strata.kind": strain, "events.death.rate": "cure * (1 + sin(t))"})
    remarks = " ".join(describe(scenario).summary["remarks"])
    assert r"$\mathrm{cure} \, \left(1 + \sin\left(t\right)\right)$" in remarks
    assert re.search(r"\$1\$[^$]*old[^$]*\$0\.25\$[^$]*new", remarks)


def slopes_from_the_tables(scenario, state, time):
    """As the remarks under the folded equations say to read them."""
    names = dict(zip(scenario.compartments, state, strict=True)) | {"N": state.sum(), "t": time}
    names |= vars(np) | {"divide_or_zero": np.divide}
    tables = describe(scenario).tables
    formulas = dict(tables["formulas"].to_numpy().tolist()) | {"": "1"}
    slopes = dict.fromkeys(["", *scenario.compartments], 0.0)
    for row in tables["events"].to_dict("records"):
        factors = formulas[row["formula"]], row["from"], row["by"] and f"({row['by']}) / N"
        text = " * ".join(filter(None, factors)).replace("×", "*").replace("^", "**")
        flow = row["constant"] * eval(text, names)
        slopes[row["from"]] -= flow
        for product in row["to"].split(", "):
            slopes[product] += flow
    return list(slopes.values())[1:]


AGEING = {"levels": {"young": 0.7, "old": 0.3}, "ageing": {"young": 4}}
AGEING |= {"mixing": {"assortative": 0.6}, "partners": {"young": 3, "old": 1}}


@pytest.mark.parametrize(
    "scenario",
    [
        "resistant-gonorrhoea",
        AWKWARD.set({"strata.age": AGEING, "events.death.rate": "(2 - sin(t))^2 * I / N"}),
        Scenario(**STRATIFIED),
    ],
)
def test_the_tables_give_the_slopes_of_a_stratified_ode_away_from_its_start(scenario):
    scenario = load(scenario)
    state = np.random.default_rng(1).uniform(10, 100, len(scenario.compartments))
    expected = drift(scenario.compiled.table, state, 1.3)
    assert slopes_from_the_tables(scenario, state, 1.3) == pytest.approx(expected)


def test_a_parameter_that_varies_is_written_out():
    scenario = AWKWARD.set({"parameters.beta": "3 + sin(t)"})
    assert r"$3 + \sin\left(t\right)$" in " ".join(describe(scenario).summary["remarks"])


def test_the_methods_give_each_programmes_dates():
    screening = [{"rate": 2, "start": 2041, "end": 2043.5}, {"at": [2042, 2044]}, {"every": 2}]
    summary = describe(sis(screening=screening, run={"start": 2040, "until": 2050})).summary
    dates = [number for number in numbers_in(summary["methods"]) if number > 2000]
    assert dates[dates.index(2041) :][:5] == [2041, 2043.5, 2042, 2044, 2040]
    assert "screening" in summary["equations"]


def test_a_move_on_a_date_is_no_term_of_the_equations():
    doses = {"at": 1, "move": {"name": "doses", "from": "I", "to": "S", "share": 0.5}}
    scenario = sis(strata={"age": {"levels": ["young", "old"]}})
    assert equations(scenario.set({"changes": [doses]}))[0] == equations(scenario)[0]


def test_the_answer_counts_people_years_events_and_compartments():
    answer = next(describe(AWKWARD.set({"run.until": 7})).sections())
    assert numbers_in(answer.text[0]) == [100, 7, 5, 3]
    assert numbers_in(answer.limit) == [3, 3]  # parameters with no source
