"""ODE limits, comparisons, figures, reports and stored results."""

from .diagnostics import partnerships
from .elasticity import elasticities
from .extinction_study import extinction
from .fading import persistence
from .main_job import run
from .ode import equilibria
from .reproduction import reproduce
from .result import Result
from .simulation import simulate
from .storage import load_result
from .sweeping import sweep
from .tracing import trace

__all__ = [
    "Result",
    "elasticities",
    "equilibria",
    "extinction",
    "load_result",
    "partnerships",
    "persistence",
    "reproduce",
    "run",
    "simulate",
    "sweep",
    "trace",
]
