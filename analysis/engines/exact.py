"""`exact`: the master equation, which has the chance of every state of a finite population."""

import math
from collections.abc import Iterable

import numpy as np

from ...branching.master.budget import FULL, QUICK, Budget
from ...branching.master.master_equation import MasterEquation
from ...models.errors import Caveat, Unsupported
from ...models.features import Kind
from ...models.model import Model
from ...models.table import Array
from ...scenarios.scenario import Scenario
from ..findings import Findings
from ..theory.early_spread import EarlySpread
from ..theory.early_stopping import level_by_ode
from .protocols import ChanceEngine, PathEngine
from .variables import PERCENTILES, Trajectories, group_incidence, group_states, state_variables

_LEAST_CHANCE = 1e-9  # of having anyone; what follows from a smaller one is numerical error


def _where_defined(values: Array, chances: Array) -> dict[str, Array]:
    """One variable's statistics over time, given that it is not NaN. `values` is per state."""
    known = np.isfinite(values)
    # States that share a value are merged first, since there are far fewer values than states.
    distinct, index = np.unique(values[known], return_inverse=True)
    merged = np.array([np.bincount(index, at_time[known], len(distinct)) for at_time in chances])
    defined = merged.sum(axis=1)
    given = merged / np.where(defined > 0, defined, np.nan)[:, None]
    missing = np.where(defined > _LEAST_CHANCE, 0, np.nan)
    mean = given @ distinct + missing
    variance = (given * (distinct - mean[:, None]) ** 2).sum(axis=1) + missing
    statistics = {"mean": mean, "sd": np.sqrt(np.maximum(variance, 0)), "se": missing}
    for name, share in PERCENTILES.items():
        ranked = distinct[(given.cumsum(axis=1) >= share).argmax(axis=1)] if known.any() else 0
        statistics[name] = ranked + missing
    return statistics | {"defined": np.minimum(defined, 1)}


def _statistics(by_state: Iterable[Array], chances: Array, counted: Array) -> dict[str, Array]:
    """Time by variable: those that have a value in each state, then counts of events.

    The counts are no part of the state, so only their means are known.
    """
    columns = [_where_defined(values, chances) for values in by_state]
    known = {"mean": counted, "defined": np.isfinite(counted)}
    return {
        name: np.column_stack(
            [*(column[name] for column in columns), known.get(name, counted * np.nan)]
        )
        for name in columns[0]
    }


def _by_group(model: Model, states: Array, chances: Array, firings: Array) -> dict[str, Array]:
    groups = model.result_groups.recorded.values()
    by_group = [group_states(model, [group], states)[..., 0].T for group in groups]
    by_state = (values for variable in zip(*by_group, strict=True) for values in variable)
    incidence = group_incidence(model, groups, firings @ model.compiled.table.entered)
    return _statistics(by_state, chances, incidence)


def _accuracy_note(of_chance: float | None, of_time: float | None) -> list[Caveat]:
    claims = [f"{bound_text(of_chance)} in the chance of extinction"] if of_chance else []
    if of_time:
        claims.append(f"{bound_text(of_time)} of the mean time")
    text = f"The numerical error of `exact` is at most {', and '.join(claims)}."
    return [Caveat("numerical-error", text, "exact")] if claims else []


def bound_text(bound: float) -> str:
    """Rounded up to a power of ten, so that it is still a bound."""
    return f"1e{math.ceil(math.log10(bound))}"


def chance_within(spread: EarlySpread, budget: Budget) -> float:
    master, scenario = spread.master, spread.scenario
    master.budget, level, horizon = budget, scenario.extinction.outbreak, scenario.settings.horizon
    if not level:
        return master.extinction_by(
            horizon, outbreak=level_by_ode(spread), infections=spread.epidemic
        )
    if scenario.meets_changes or spread.table.uses_time:
        return master.extinction_by(horizon, outbreak=level)
    return master.extinction(level)


class Exact(ChanceEngine, PathEngine):
    name = "exact"
    label = "exact solution"
    description = "the chance of every state of a population that mixes at random, or by strata"
    method_in_words = "solved its master equation"
    colour = "#CC79A7"  # purple
    follows = Kind.PROGRAMMES | Kind.TIME
    is_finite = True
    detail_keys = (
        "exact_error_bound",
        "mean_time_to_extinction",
        "log10_mean_time_to_extinction",
        "mean_time_relative_error_bound",
    )

    def _budget(self, scenario: Scenario) -> Budget:
        """Minutes if the user named this engine, and about a second if it is only being tried."""
        return FULL if self.is_named_in(scenario) else QUICK

    def chance(self, spread: EarlySpread) -> float:
        spread.scenario.compiled.require_well_mixed(follows_timers=True)
        return chance_within(spread, self._budget(spread.scenario))

    def details(self, spread: EarlySpread) -> Findings:
        findings = Findings()
        try:
            # The logarithm is kept even where the time itself is too large to give.
            power = spread.master.log10_mean_time()
            findings.summary["log10_mean_time_to_extinction"] = power
            if power == math.inf:
                findings.note(
                    "may-last-for-ever",
                    "The infection may last for ever, so it has no mean time to extinction.",
                )
            findings.summary["mean_time_to_extinction"] = spread.master.mean_time()
        except Unsupported as error:
            findings.note("no-mean-time", f"The summary has no `mean_time_to_extinction`: {error}.")
        bounds = spread.master.error_bounds
        findings.summary["exact_error_bound"] = bounds.get("extinction")
        findings.summary["mean_time_relative_error_bound"] = bounds.get("mean_time")
        findings.notes += _accuracy_note(bounds.get("extinction"), bounds.get("mean_time"))
        return findings

    def mean_time_from(self, scenario: Scenario, state: Array) -> float:
        """The mean years until nobody is infected."""
        master = MasterEquation.from_state(scenario, state)
        master.budget = self._budget(scenario)
        return master.mean_time()

    def trajectories(self, scenario: Scenario) -> Trajectories:
        states, chances, firings = MasterEquation(scenario).evolve(scenario.times)
        counted = np.diff(firings @ scenario.compiled.table.tallies, axis=0, prepend=np.nan)
        statistics = _statistics(
            state_variables(scenario, states.astype(float)).T, chances, counted
        )
        del statistics["defined"]
        solved = Trajectories.without_runs(statistics)
        if scenario.result_groups.main:
            solved.by_group = _by_group(scenario, states, chances, firings)
        return solved


EXACT = Exact()
