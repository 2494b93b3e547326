"""Every engine by name. A new one goes here, and its name in `engine_names.py`."""

from typing import TypeVar

from ...scenarios.scenario import Scenario
from .agents import AGENTS
from .branching import BRANCHING
from .counts import COUNTS
from .couples import PARTNERSHIP_BRANCHING, PARTNERSHIP_ODE
from .exact import EXACT
from .ode import ODE
from .protocols import Engine, Simulator

AnEngine = TypeVar("AnEngine", bound=Engine)

# Results list them in this order. Of those that cost alike, a study's default is the earliest.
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


def engines_of(scenario: Scenario) -> list[Engine]:
    """Those that the scenario's [run] asks for."""
    return [ENGINES[name] for name in scenario.run.engines]


def simulators_of(scenario: Scenario) -> list[Simulator]:
    return [engine for engine in engines_of(scenario) if isinstance(engine, Simulator)]


def engines_that_are(*protocols: type[AnEngine]) -> list[AnEngine]:
    """Those that have any of these protocols."""
    return [engine for engine in ENGINES.values() if isinstance(engine, protocols)]


def engine_labelled(label: str) -> Engine | None:
    """By its name, or by the label on its chance of extinction."""
    return next((each for each in ENGINES.values() if label in (each.name, each.method)), None)


def engine_by_method(method: str) -> Engine:
    return next(engine for engine in ENGINES.values() if engine.method == method)


def label_of(name: str) -> str:
    """An engine's name or method in plain words. Any other name is given back as it is."""
    engine = engine_labelled(name)
    if engine is None:
        return name
    return "1/R₀ rule of thumb" if name == engine.rule_of_thumb else engine.label
