"""`exact`: the master equation, which has the chance of every state of a small population."""

import math
import time

import numpy as np

from ....branching.master_equation import MasterEquation
from ....models.errors import Unsupported
from ....models.model import Model
from ....models.table import Array
from ....scenarios.scenario import Scenario
from ...results.parts import Findings
from ..early_spread import EarlySpread
from ..outbreak_level import OutbreakLevel
from .interface import Solver
from .variables import PERCENTILES, Trajectories, state_variables


def _percentile(values: Array, chances: Array, share: float) -> Array:
    """Time by variable, from `values`, state by variable, and `chances`, time by state."""
    ranks = [
        (np.cumsum(chances[:, rising], axis=1) >= share).argmax(axis=1)
        for rising in np.argsort(values, axis=0).T
    ]
    return np.take_along_axis(np.sort(values, axis=0), np.transpose(ranks), axis=0)


class Exact(Solver):
    name = "exact"
    description = "finite, well mixed"
    is_costly = True
    needs_outbreak_level = True
    gives_extinction = True
    gives_trajectories = True
    is_tried_unasked = True
    detail_keys = ("mean_time_to_extinction", "log10_mean_time_to_extinction")

    def chance(self, spread: EarlySpread, outbreak: OutbreakLevel) -> float:
        take_off = outbreak.take_off
        return spread.master.extinction(take_off.infected, infections=take_off.infections)

    def extinction_details(self, spread: EarlySpread) -> Findings:
        found = Findings()
        try:
            # The logarithm is kept even where the time itself is too large to give.
            power = spread.master.log10_mean_time()
            found.summary["log10_mean_time_to_extinction"] = power
            if power == math.inf:
                found.notes.append(
                    "The infection may last for ever, so it has no mean time to extinction."
                )
            found.summary["mean_time_to_extinction"] = spread.master.mean_time()
        except Unsupported as error:
            found.notes.append(f"The summary has no `mean_time_to_extinction`: {error}.")
        return found

    def mean_time_from(self, model: Model, state: Array) -> float:
        """The mean years until nobody is infected."""
        return MasterEquation.from_state(model, state).mean_time()

    def trajectories(self, scenario: Scenario) -> Trajectories:
        started = time.perf_counter()
        states, chances, firings = MasterEquation(scenario).evolve(scenario.times)
        values = state_variables(scenario, states.astype(float))
        mean = chances @ values
        spread = {"sd": np.sqrt(np.maximum(chances @ values**2 - mean**2, 0)), "se": 0 * mean}
        for name, share in PERCENTILES.items():
            spread[name] = _percentile(values, chances, share)
        # Counts of events are no part of the state, so only their means are known.
        counted = np.diff(firings @ scenario.compiled.table.tallies, axis=0, prepend=np.nan)
        statistics = {"mean": np.hstack([mean, counted])}
        statistics |= {name: np.hstack([known, counted * np.nan]) for name, known in spread.items()}
        return Trajectories.without_runs(statistics, time.perf_counter() - started)

    def final_outcomes(self, scenario: Scenario) -> Array:
        mean = self.trajectories(scenario).by_name(scenario, "mean")
        return np.array([mean["prevalence"][-1], np.nansum(mean["incidence"])])


EXACT = Exact()
