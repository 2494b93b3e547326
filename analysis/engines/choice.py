"""Which engines a study uses: those asked for, or else the cheapest that follows everything."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ...models.errors import InputError, Unsupported
from ...scenarios.files import ScenarioLike, load
from ...scenarios.scenario import Scenario
from ...scenarios.study_keys import Distribution
from ..theory.early_spread import EarlySpread
from ..theory.early_stopping import outgrows_theory
from .protocols import Engine, Need
from .registry import ENGINES

_NO_ROUND_NUMBER = np.array([0.618034])  # a quantile


def with_rules(scenario: ScenarioLike, model: Callable[..., Any] | None) -> Scenario:
    """For a study's argument `model`, which is a user's subclass of `Epidemic`."""
    return load(scenario) if model is None else load(scenario).with_rules(model)


def resolved(
    scenario: ScenarioLike, engines: Sequence[str] | None, runs: int | None, seed: int | None
) -> Scenario:
    """The scenario with a call's own settings written in, so that it alone repeats the call."""
    scenario = load(scenario)
    if engines is None and not scenario.compiled.has_rates:
        engines = scenario.settings.engines
    given = {"engines": engines, "runs": runs, "seed": seed}
    return scenario.with_run({key: value for key, value in given.items() if value is not None})


def drawn_once(scenario: Scenario, laws: Mapping[str, Distribution]) -> list[Scenario]:
    """A variant with what a draw may bring in, such as a delay that is 0 in the scenario itself."""
    point = {name: float(law.quantiles(_NO_ROUND_NUMBER)[0]) for name, law in laws.items()}
    try:
        return [scenario.set(point)]
    except InputError:  # the study reports that, in its own terms
        return []


def following(need: Need, *scenarios: Scenario) -> list[Engine]:
    """Those that meet the need and follow all of every scenario, cheapest first.

    The last is always `agents`. A rule of thumb does not count as a chance of extinction, and
    `exact` is passed over, since only trying it shows whether a population is small enough.
    """
    by_cost = sorted(ENGINES.values(), key=lambda one: (one.is_random, one.follows_contacts))
    return [
        engine
        for engine in by_cost
        if engine.gives(need)
        and (engine.is_random or not engine.is_costly)
        and not (Need.CHANCE in need and engine.rule_of_thumb)
        and engine.follows_all(*scenarios)
    ]


def _needs_its_size(engine: Engine, scenario: Scenario) -> bool:
    try:
        return outgrows_theory(EarlySpread(scenario), engine.follows_contacts)
    except Unsupported:  # the study says why, or the population has no limit to feel
        return False


def cheapest(need: Need, *scenarios: Scenario) -> Engine:
    """The first that is `following`, unless a chance depends on the population being finite."""
    return next(
        engine
        for engine in following(need, *scenarios)
        if Need.CHANCE not in need
        or engine.is_finite
        or not any(_needs_its_size(engine, scenario) for scenario in scenarios)
    )


def choose_engine(
    scenario: Scenario,
    need: Need,
    engines: Sequence[str] | None = None,
    *,
    variants: Iterable[Scenario] = (),
    unless_named: Need | None = None,
) -> Engine:
    """The engine that the user named, or else the cheapest that follows the whole scenario.

    A user names one in `engines`, or as the only one in [run]. `variants` are the study's arms or
    varied points, which it must follow too. `unless_named` is a further need of the default.
    """
    able = [name for name, engine in ENGINES.items() if engine.gives(need)]
    if engines is not None:
        named, *others = scenario.with_run({"engines": engines}).run.engines
        if others or named not in able:
            raise InputError(f"this study takes one of {', '.join(able)}", "engines")
        return ENGINES[named]
    named, *others = scenario.run.engines
    if not others and named in able:
        return ENGINES[named]
    return cheapest(need | (unless_named or need), scenario, *variants)
