"""Every engine by name. A new one goes here, and its name in the scenario format's `ENGINES`."""

from ...scenarios.scenario import Scenario
from .agents import AGENTS
from .branching import BRANCHING
from .counts import COUNTS
from .couples import PARTNERSHIP_BRANCHING, PARTNERSHIP_ODE
from .exact import EXACT
from .limit import Limit
from .ode import ODE
from .protocols import Engine

# Results list them in this order.
ENGINES: dict[str, Engine] = {
    engine.name: engine
    for engine in (
        ODE,
        BRANCHING,
        EXACT,
        COUNTS,
        PARTNERSHIP_ODE,
        PARTNERSHIP_BRANCHING,
        AGENTS,
    )
}
LIMITS = {name: engine for name, engine in ENGINES.items() if isinstance(engine, Limit)}


def engines_of(scenario: Scenario) -> list[Engine]:
    """Those that the scenario's [run] asks for."""
    return [ENGINES[engine] for engine in scenario.run.engines]


def simulators_of(scenario: Scenario) -> list[Engine]:
    return [engine for engine in engines_of(scenario) if engine.is_random]
