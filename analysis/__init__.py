"""ODE limits, comparisons, figures, reports and stored results."""

from .results.loading import load_result
from .results.result import Result
from .solvers.elasticity import elasticities
from .solvers.ode import equilibria
from .studies.compare.study import compare
from .studies.extinction.study import extinction
from .studies.fit.study import fit
from .studies.partnerships import partnerships
from .studies.persistence import persistence
from .studies.reproduce.study import reproduce
from .studies.run import run
from .studies.simulate.study import simulate
from .studies.sweep import sweep
from .studies.threshold.study import threshold
from .studies.trace import trace
from .studies.uncertainty.study import uncertainty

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
