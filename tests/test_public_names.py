"""The top level's names, and the examples in public docstrings."""

import doctest
import importlib

import pytest

import fadeout

LAYERS = ("models", "branching", "abm", "scenarios", "analysis")
PUBLIC = [
    (f"fadeout.{layer}", name)
    for layer in [*LAYERS, "cli.app"]
    for name in importlib.import_module(f"fadeout.{layer}").__all__
]


def test_the_top_level_only_repeats_public_names():
    layer_of = {name: module for module, name in PUBLIC}
    for name in set(fadeout.__all__) - set(LAYERS):
        assert getattr(fadeout, name) is getattr(importlib.import_module(layer_of[name]), name)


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
