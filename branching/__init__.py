"""Extinction theory: θ(δ,k), and the branching process of any event table."""

from .multitype import extinction_probability
from .school import education_needed, theta

__all__ = ["education_needed", "extinction_probability", "theta"]
