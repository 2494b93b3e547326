"""ODE limits, comparisons, figures, reports and stored results."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .grids.elasticity import elasticities
    from .loading import load_result
    from .results.result import Result
    from .studies.compare.study import compare
    from .studies.describe.study import describe
    from .studies.extinction.study import extinction
    from .studies.fit.study import fit
    from .studies.outbreaks.study import outbreaks
    from .studies.page.study import page
    from .studies.partnerships import partnerships
    from .studies.persistence.study import persistence
    from .studies.reproduce.study import reproduce
    from .studies.run import run
    from .studies.simulate.study import simulate
    from .studies.survey import survey
    from .studies.sweep import sweep
    from .studies.threshold.study import threshold
    from .studies.trace import trace
    from .studies.uncertainty.study import uncertainty
    from .theory.ode import equilibria

__all__ = [
    "Result",
    "compare",
    "describe",
    "elasticities",
    "equilibria",
    "extinction",
    "fit",
    "load_result",
    "outbreaks",
    "page",
    "partnerships",
    "persistence",
    "reproduce",
    "run",
    "simulate",
    "survey",
    "sweep",
    "threshold",
    "trace",
    "uncertainty",
]

# Each name's module is imported on first use, so that a command loads only what it needs.
_MODULES = {
    "Result": ".results.result",
    "compare": ".studies.compare.study",
    "describe": ".studies.describe.study",
    "page": ".studies.page.study",
    "elasticities": ".grids.elasticity",
    "equilibria": ".theory.ode",
    "extinction": ".studies.extinction.study",
    "fit": ".studies.fit.study",
    "load_result": ".loading",
    "outbreaks": ".studies.outbreaks.study",
    "partnerships": ".studies.partnerships",
    "persistence": ".studies.persistence.study",
    "reproduce": ".studies.reproduce.study",
    "run": ".studies.run",
    "simulate": ".studies.simulate.study",
    "survey": ".studies.survey",
    "sweep": ".studies.sweep",
    "threshold": ".studies.threshold.study",
    "trace": ".studies.trace",
    "uncertainty": ".studies.uncertainty.study",
}

# Hidden from type checkers, which would otherwise accept any misspelt name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in _MODULES:
            return getattr(importlib.import_module(_MODULES[name], __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
