"""Scenario and data files in, a validated Scenario out."""

from .files import built_in, load, template
from .scenario import Introduction, Run, Scenario

__all__ = ["Introduction", "Run", "Scenario", "built_in", "load", "template"]
