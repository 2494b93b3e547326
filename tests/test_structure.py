"""The layers, and the examples in public docstrings."""

import ast
import doctest
import importlib
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
RANK = {"models": 0, "branching": 1, "abm": 1, "scenarios": 2, "analysis": 3, "cli": 4}
PUBLIC = [
    (f"fadeout.{layer}", name)
    for layer in [*RANK, "cli.app"]
    if layer != "cli"
    for name in importlib.import_module(f"fadeout.{layer}").__all__
]


@pytest.mark.parametrize("layer", RANK)
def test_a_layer_imports_only_from_those_below(layer):
    for path in (ROOT / layer).rglob("*.py"):
        depth = len(path.relative_to(ROOT).parts)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == depth:
                other = (node.module or node.names[0].name).split(".")[0]
                assert other == layer or RANK[other] < RANK[layer], path


@pytest.mark.parametrize(("module", "name"), PUBLIC)
def test_each_public_name_has_an_example_that_runs(module, name):
    thing, runner = getattr(importlib.import_module(module), name), doctest.DocTestRunner()
    for example in doctest.DocTestFinder().find(thing):
        runner.run(example)
    assert runner.tries > 0
    assert runner.failures == 0
