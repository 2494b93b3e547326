"""The solver interface: declarations are true, and studies go by them alone."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import numpy as np
import pytest

from fadeout import analysis
from fadeout.analysis.engines.ode import Ode
from fadeout.analysis.engines.protocols import Engine
from fadeout.analysis.engines.registry import ENGINES
from fadeout.models import InputError
from fadeout.models.features import IN_COUPLES
from fadeout.scenarios import load, run_keys

ANALYSIS = Path(analysis.__file__).parent
STUDIES = sorted((ANALYSIS / "studies").rglob("*.py"))
SOLVER_FILES = sorted((ANALYSIS / "engines").rglob("*.py"))
LISTS_OF_NAMES = {"ENGINES", "SIMULATED", "TRAJECTORIES"}
OBJECTS = {name.upper() for name in ENGINES} | {type(one).__name__ for one in ENGINES.values()}


def is_a_solver(node):
    """Its name as text, its object or class, or that object's `name`."""
    if isinstance(node, ast.Attribute):
        return node.attr == "name" and is_a_solver(node.value)
    if isinstance(node, ast.Constant):
        return node.value in ENGINES
    return isinstance(node, ast.Name) and node.id in OBJECTS


def branches_on_solvers(source):
    """The lines that test for a particular solver, or that list some."""
    lines = []
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Compare():
                suspects = [node.left, *node.comparators]
            case ast.MatchValue():
                suspects = [node.value]
            case ast.Call(func=ast.Name(id="isinstance")):
                suspects = node.args
            case ast.Tuple() | ast.Set() | ast.List() if sum(map(is_a_solver, node.elts)) > 1:
                suspects = node.elts
            case _:
                suspects = []
        if isinstance(node, ast.Compare):
            suspects += [one for side in node.comparators for one in getattr(side, "elts", [])]
        is_listed = isinstance(node, ast.Name) and node.id in LISTS_OF_NAMES
        if is_listed or any(map(is_a_solver, suspects)):
            lines.append(node.lineno)
    return lines


def imports_of(path):
    """The full name of each thing that a file imports."""
    package = ".".join(["fadeout.analysis", *path.relative_to(ANALYSIS).parent.parts])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize(
    "line",
    [
        'x = engine == "ode"',
        'x = "agents" in scenario.run.engines',
        'x = engine not in ["exact"]',
        'COSTLY = ("exact", "counts")',
        "x = engine in SIMULATED",
        "x = solver is ODE",
        "x = solver.name != AGENTS.name",
        "x = isinstance(solver, Exact)",
        'match engine:\n case "counts": pass',
    ],
)
def test_each_way_to_branch_on_a_solver_is_noticed(line):
    assert branches_on_solvers(line)


def test_nothing_but_the_registry_branches_on_a_solver_or_lists_some():
    found = {
        path.relative_to(ANALYSIS).as_posix()
        for path in STUDIES + SOLVER_FILES
        if branches_on_solvers(path.read_text(encoding="utf-8"))
    }
    assert found == {"engines/registry.py"}


def test_solvers_know_nothing_of_studies_or_reports():
    for path in SOLVER_FILES:
        for name in imports_of(path):
            assert not name.endswith((".Section", ".Chart", ".Result")), path
            assert not {"studies", "figures"} & set(name.split(".")), path


def test_the_registry_has_the_names_of_the_scenario_format_in_their_order():
    assert tuple(ENGINES) == run_keys.ENGINES


@pytest.mark.parametrize("solver", ENGINES.values(), ids=ENGINES)
def test_a_solver_has_the_methods_that_it_promises_and_no_others(engine):
    by_formula = not engine.is_random
    promised = {
        "chance": engine.gives_extinction and by_formula,
        "trajectories": engine.gives_trajectories and by_formula,
        "final_outcomes": engine.gives_trajectories and by_formula,
        "detailed_output": engine.gives_output,
        "output_over": engine.gives_output and by_formula,
        "extinction_details": bool(engine.detail_keys),
    }
    own = {name: getattr(type(engine), name) is not getattr(Engine, name) for name in promised}
    assert own == promised


class Twin(Ode):
    """The ODE under a name that no study has heard of, and with no chance of extinction."""

    name = "twin"
    follows = IN_COUPLES
    gives_extinction = False
    rule_of_thumb = None


def test_a_new_solver_needs_only_its_name_listed(monkeypatch):
    monkeypatch.setitem(ENGINES, "twin", Twin())
    monkeypatch.setattr(run_keys, "ENGINES", tuple(ENGINES))
    arms = [{"name": "as now"}, {"name": "lessons", "set": {"delta": 12}}]
    school = load("school", {"run.until": 1, "arms": arms})

    paths = analysis.simulate(school, engines=["ode", "twin"]).series()
    assert paths.twin.tolist() == paths.ode.tolist()

    swept = analysis.sweep(school, {"delta": [3]}, engines=["ode", "twin"]).table
    assert swept.infections[1] == swept.infections[0] > 0
    assert np.isnan(swept.extinction).tolist() == [False, True]
    assert swept.leaves_out.tolist() == ["[contacts]", ""]

    twin, ode = (analysis.compare(school, engines=[name]).table for name in ("twin", "ode"))
    assert twin.equals(ode)
    with pytest.raises(InputError, match="this study takes one of"):
        analysis.threshold(school, "delta", (1, 9), engines=["twin"])
