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
from .protocols import ChanceEngine, Engine
from .registry import AnEngine, engines_that_are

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


def following(protocols: tuple[type[AnEngine], ...], *scenarios: Scenario) -> list[AnEngine]:
    """Those with any of the protocols that follow all of every scenario, cheapest first.

    With `Simulator`, the last is always `agents`. A rule of thumb does not count as a chance of
    extinction. `exact` is passed over, since only trying it shows whether a population is too big.
    """
    wants_chance = ChanceEngine in protocols
    able = [
        engine
        for engine in engines_that_are(*protocols)
        if (engine.is_random or not engine.is_finite)
        and not (wants_chance and (engine.rule_of_thumb or engine.chance_leaves_out(*scenarios)))
        and engine.follows_all(*scenarios)
    ]
    return sorted(able, key=lambda engine: (engine.is_random, engine.follows_contacts))


def _needs_finite_population(engine: Engine, scenario: Scenario) -> bool:
    try:
        return outgrows_theory(EarlySpread(scenario), engine.follows_contacts)
    except Unsupported:  # the study says why, or the population has no limit to feel
        return False


def cheapest(protocols: tuple[type[AnEngine], ...], *scenarios: Scenario) -> AnEngine:
    """The first of `following`. Branching is passed over where an outbreak outgrows it."""
    return next(
        engine
        for engine in following(protocols, *scenarios)
        if ChanceEngine not in protocols
        or engine.is_finite
        or not any(_needs_finite_population(engine, scenario) for scenario in scenarios)
    )


def choose_engine(
    scenario: Scenario,
    protocols: tuple[type[AnEngine], ...],
    engines: Sequence[str] | None = None,
    *,
    variants: Iterable[Scenario] = (),
    unless_named: tuple[type[AnEngine], ...] | None = None,
) -> AnEngine:
    """The engine that the user named, or else the cheapest that follows the whole scenario.

    A user names one in `engines`, or as the only one in [run]. `variants` are the study's arms or
    varied points, which it must follow too. `unless_named` narrows the protocols of the default.
    """
    able = {engine.name: engine for engine in engines_that_are(*protocols)}
    asked = scenario if engines is None else scenario.with_run({"engines": engines})
    name, *others = asked.run.engines
    if name in able and not others:
        return able[name]
    if engines is not None:
        raise InputError(f"this study takes one of {', '.join(able)}", "engines")
    return cheapest(unless_named or protocols, scenario, *variants)


def large_population(protocol: type[AnEngine], follows_contacts: bool) -> AnEngine:
    """The theory of couples, or that of random mixing. For a chance, it is no rule of thumb."""
    return next(
        engine
        for engine in engines_that_are(protocol)
        if engine.follows_contacts == follows_contacts
        and not engine.is_finite
        and not (protocol is ChanceEngine and engine.rule_of_thumb)
    )
