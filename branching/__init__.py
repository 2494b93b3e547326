"""Extinction theory: θ(δ,k), branching processes and the master equation."""

from .master_equation import MasterEquation
from .offspring import Offspring
from .pairs import partnership_branching
from .school import education_needed, theta
from .sizes import outbreak_sizes
from .timing import extinction_by, extinction_probability, outbreak_risk

__all__ = [
    "MasterEquation",
    "Offspring",
    "education_needed",
    "extinction_by",
    "extinction_probability",
    "outbreak_risk",
    "outbreak_sizes",
    "partnership_branching",
    "theta",
]
