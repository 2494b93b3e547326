"""Studies go by what an engine declares, so a new one needs only its class and two lines."""

import ast
from pathlib import Path

import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from fadeout import analysis, engine_names
from fadeout.analysis.engines.counts import COUNTS
from fadeout.analysis.engines.limit import Limit
from fadeout.analysis.engines.ode import ODE
from fadeout.analysis.engines.protocols import ChanceEngine, Simulator
from fadeout.analysis.engines.registry import ENGINES, engines_that_are
from fadeout.models import InputError
from fadeout.models.features import IN_COUPLES
from fadeout.scenarios import load, run_keys

ANALYSIS = Path(analysis.__file__).parent
FOLDERS = [
    "engines",
    "theory",
    "caveats",
    "outputs",
    "introductions",
    "grids",
    "families",
    "execution",
    "studies",
]
SOURCES = [path for folder in FOLDERS for path in (ANALYSIS / folder).rglob("*.py")]
LISTS_OF_NAMES = {"DEFAULT_ENGINES", "LIMITS_AND_SIMULATORS"}
OBJECTS = {name.upper() for name in ENGINES} | {type(one).__name__ for one in ENGINES.values()}


def is_an_engine(node):
    """Its name as text, its object or class, or that object's `name`."""
    if isinstance(node, ast.Attribute):
        return node.attr == "name" and is_an_engine(node.value)
    if isinstance(node, ast.Constant):
        return node.value in ENGINES
    return isinstance(node, ast.Name) and node.id in OBJECTS


def branches_on_engines(source):
    """The lines that test for a particular engine, or that list some."""
    lines = []
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Compare():
                suspects = [node.left, *node.comparators]
            case ast.MatchValue():
                suspects = [node.value]
            case ast.Call(func=ast.Name(id="isinstance")):
                suspects = node.args
            case ast.Tuple() | ast.Set() | ast.List() if sum(map(is_an_engine, node.elts)) > 1:
                suspects = node.elts
            case _:
                suspects = []
        if isinstance(node, ast.Compare):
            suspects += [one for side in node.comparators for one in getattr(side, "elts", [])]
        is_listed = isinstance(node, ast.Name) and node.id in LISTS_OF_NAMES
        if is_listed or any(map(is_an_engine, suspects)):
            lines.append(node.lineno)
    return lines


@pytest.mark.parametrize(
    "line",
    [
        'x = engine == "ode"',
        'x = "agents" in scenario.run.engines',
        'x = engine not in ["exact"]',
        'COSTLY = ("exact", "counts")',
        "x = engine in DEFAULT_ENGINES",
        "x = engine is ODE",
        "x = engine.name != AGENTS.name",
        "x = isinstance(engine, Exact)",
        'match engine:\n case "counts": pass',
    ],
)
def test_each_way_to_branch_on_an_engine_is_noticed(line):
    assert branches_on_engines(line)


def test_nothing_but_the_registry_branches_on_an_engine_or_lists_some():
    found = {
        path.relative_to(ANALYSIS).as_posix()
        for path in SOURCES
        if branches_on_engines(path.read_text(encoding="utf-8"))
    }
    assert found == {"engines/registry.py"}


def test_the_registry_has_the_names_that_users_are_offered_in_their_order():
    assert tuple(ENGINES) == engine_names.ENGINES
    able = engines_that_are(Limit, Simulator)
    assert tuple(engine.name for engine in able) == engine_names.LIMITS_AND_SIMULATORS


class Coin(ChanceEngine):
    name = "coin"
    label = description = "a toss"
    method_in_words = "tossed a coin"
    colour = "#888888"

    def chance(self, spread):
        return 0.5**spread.scenario.extinction.cases


class Twin(Limit):
    """The ODE's equations, said to follow couples."""

    name = "twin"
    label = description = "as the ODE"
    method_in_words = "solved the ODE again"
    colour = "#56B4E9"
    follows = IN_COUPLES
    path, equations = ODE.path, ODE.equations
    totals, covariance_of_sums = ODE.totals, ODE.covariance_of_sums


class Recount(Simulator):
    name = "recount"
    label = description = "as counts"
    method_in_words = "counted again"
    colour = "#F0E442"
    ensemble, forked_outputs = COUNTS.ensemble, COUNTS.forked_outputs


@pytest.fixture
def school(monkeypatch):
    """Besides its class, a new engine needs a line in each of two lists."""
    for engine in (Coin(), Twin(), Recount()):
        monkeypatch.setitem(ENGINES, engine.name, engine)
    monkeypatch.setattr(run_keys, "ENGINES", tuple(ENGINES))
    arms = [{"name": "as now"}, {"name": "lessons", "set": {"delta": 12}, "at": 0.5}]
    return load("school-one-sex", {"run.until": 1, "run.runs": 20, "arms": arms})


def colours_in(result, chart):
    ax = Figure().subplots()
    result.chart(chart).draw(ax)
    drawn = [line.get_color() for line in ax.lines] + [bar.get_facecolor() for bar in ax.patches]
    return {to_hex(colour).upper() for colour in drawn}


def test_a_new_engine_gives_a_chance(school):
    result = analysis.extinction(school, engines=["coin"])
    assert result.table.set_index("method").estimate["coin"] == 0.5
    assert Coin.description in str(result)
    assert Coin.colour in colours_in(result, "extinction")

    swept = analysis.sweep(school, {"delta": [3]}, engines=["coin"]).table
    assert swept.extinction[0] == 0.5
    assert np.isnan(swept.infections[0])
    with pytest.raises(InputError, match="engines"):
        analysis.compare(school, engines=["coin"])


@pytest.mark.parametrize(("new", "like"), [("twin", "ode"), ("recount", "counts")])
def test_a_new_engine_gives_paths(school, new, like):
    result = analysis.simulate(school, engines=[like, new])
    assert result.series()[new].tolist() == result.series()[like].tolist()
    assert ENGINES[new].colour in colours_in(result, "prevalence")

    swept = analysis.sweep(school, {"delta": [3]}, engines=[like, new]).table
    assert swept.infections[1] == pytest.approx(swept.infections[0])
    assert swept.extinction[1] == swept.extinction[0] or not ENGINES[new].is_random

    tables = [analysis.compare(school, engines=[name]).table for name in (new, like)]
    assert tables[0].equals(tables[1])
