"""ODE limits, comparisons, figures, reports and stored results."""

from .comparison import compare
from .diagnostics import partnerships
from .elasticity import elasticities
from .extinction_study import extinction
from .fading import persistence
from .fitting import fit
from .main_job import run
from .ode import equilibria
from .propagation import uncertainty
from .reproduction import reproduce
from .result import Result
from .searching import threshold
from .simulation import simulate
from .storage import load_result
from .sweeping import sweep
from .tracing import trace

__all__ = [
    "Result",
    "compare",
    "elasticities",
    "equilibria",
    "extinction",
    "fit",
    "load_result",
    "partnerships",
    "persistence",
    "reproduce",
    "run",
    "simulate",
    "sweep",
    "threshold",
    "trace",
    "uncertainty",
]
