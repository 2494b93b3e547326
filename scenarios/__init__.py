"""Scenario and data files in, a validated Scenario out."""

from .files import built_in, load, template
from .run_keys import Introduction, Run
from .scenario import Scenario

__all__ = ["Introduction", "Run", "Scenario", "built_in", "load", "template"]
