"""Every solver by name. A new one goes here, and its name in the scenario format's `ENGINES`."""

from ...scenarios.scenario import Scenario
from .agents import AGENTS
from .branching import BRANCHING
from .counts import COUNTS
from .couples import PARTNERSHIP_BRANCHING, PARTNERSHIP_ODE
from .exact import EXACT
from .limit import Limit
from .ode import ODE
from .protocols import Solver

# Results list them in this order.
SOLVERS: dict[str, Solver] = {
    solver.name: solver
    for solver in (
        ODE,
        BRANCHING,
        EXACT,
        COUNTS,
        PARTNERSHIP_ODE,
        PARTNERSHIP_BRANCHING,
        AGENTS,
    )
}
LIMITS = {name: solver for name, solver in SOLVERS.items() if isinstance(solver, Limit)}


def solvers_of(scenario: Scenario) -> list[Solver]:
    """Those that the scenario's [run] asks for."""
    return [SOLVERS[engine] for engine in scenario.run.engines]


def simulators_of(scenario: Scenario) -> list[Solver]:
    return [solver for solver in solvers_of(scenario) if solver.is_random]
