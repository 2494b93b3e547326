"""The top level's names, and the examples in public docstrings."""

import ast
import doctest
import importlib
from pathlib import Path

import pytest

import fadeout

ROOT = Path(__file__).parent.parent
LAYERS = ("models", "branching", "abm", "scenarios", "analysis")
PUBLIC = [
    (f"fadeout.{layer}", name)
    for layer in [*LAYERS, "cli.app"]
    for name in importlib.import_module(f"fadeout.{layer}").__all__
]


def test_the_top_level_only_repeats_public_names_and_type_checkers_see_them_all():
    tree = ast.parse((ROOT / "__init__.py").read_text(encoding="utf-8"))
    typed = {
        (f"fadeout.{node.module}", alias.name)
        for node in ast.walk(tree)
        if isinstance(node, ast.ImportFrom) and node.module in LAYERS
        for alias in node.names
    }
    assert typed <= set(PUBLIC)
    assert {name for _, name in typed} == set(fadeout.__all__)
    for module, name in typed:
        assert getattr(fadeout, name) is getattr(importlib.import_module(module), name)


def test_the_packages_own_example_runs():
    failed, attempted = doctest.testmod(fadeout)
    assert attempted > 0
    assert failed == 0


@pytest.mark.parametrize(("module", "name"), PUBLIC)
def test_each_public_name_has_an_example_that_runs(module, name):
    thing, runner = getattr(importlib.import_module(module), name), doctest.DocTestRunner()
    for example in doctest.DocTestFinder().find(thing):
        runner.run(example)
    assert runner.tries > 0
    assert runner.failures == 0
