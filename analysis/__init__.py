"""ODE limits, comparisons, figures, reports and stored results."""

from .extinction_study import extinction
from .main_job import run
from .ode import equilibria
from .result import Result
from .simulation import simulate
from .storage import load_result

__all__ = ["Result", "equilibria", "extinction", "load_result", "run", "simulate"]
