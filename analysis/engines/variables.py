"""The variables in which every engine's trajectories are reported."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...abm.output import Output
from ...models.groups import ResultGroup
from ...models.model import Model
from ...models.table import Array
from ...ode.meanfield import nobody

PERCENTILES = {"q05": 0.05, "median": 0.5, "q95": 0.95}
FINAL_OUTCOMES = ("final_prevalence", "infections")
# For each level and group. All but the last follow from the counts alone.
GROUP_VARIABLES = ("people", "prevalence", "share_of_cases", "incidence")


@dataclass
class Trajectories:
    """One engine's statistics and sample paths. Arrays are time by variable."""

    statistics: dict[str, Array]  # mean, sd, se and percentiles, over the runs that have a value
    samples: Array  # some whole runs
    seconds: float = 0.0  # that it took
    runs: int | None = None
    events: int | None = None
    band_runs: int = 0  # from which the percentiles come
    outcomes: pd.DataFrame | None = None  # by sex, age and activity
    # As `statistics`, for the columns of `group_variables`. A share is undefined where there is
    # nobody to be a share of, so `defined` is the share of runs that the others are taken over.
    by_group: dict[str, Array] | None = None
    triggers: pd.DataFrame | None = None  # how often and when the state set off each change

    @classmethod
    def without_runs(cls, statistics: dict[str, Array]) -> "Trajectories":
        return cls(statistics, np.zeros((0, *statistics["mean"].shape)))

    def by_name(self, model: Model, statistic: str) -> dict[str, Array]:
        """One statistic of each variable, over time."""
        return dict(zip(variable_names(model), self.statistics[statistic].T, strict=True))


def firing_names(model: Model) -> list[str]:
    return [f"{name} events" for name in model.compiled.table.event_names]


def variable_names(model: Model) -> list[str]:
    return [*model.compartments, "prevalence", "extinct", "incidence", *firing_names(model)]


def share(model: Model, part: Array, people: Array) -> Array:
    """NaN where there is nobody to be a share of."""
    return part / np.where(people > nobody(model.compiled.start), people, np.nan)


def prevalence(model: Model, counts: Array) -> Array:
    return share(model, counts @ model.compiled.prevalent, counts.sum(axis=-1))


def state_variables(model: Model, counts: Array) -> Array:
    """Those that follow from the counts alone: the compartments, `prevalence` and `extinct`."""
    extinct = counts[..., model.compiled.table.infected].sum(axis=-1) == 0
    return np.concatenate([counts, np.stack([prevalence(model, counts), extinct], -1)], axis=-1)


def variables(model: Model, output: Output) -> Array:
    """All of `variable_names`. No interval ends at the first time, so its counts are NaN."""
    totals = np.concatenate([output.infections[..., None], output.firings], axis=-1)
    per_interval = np.diff(totals, axis=-2, prepend=np.nan)
    return np.concatenate([state_variables(model, output.counts), per_interval], axis=-1)


def outcomes_at_end(model: Model, output: Output) -> Array:
    """Any leading axes, then `FINAL_OUTCOMES`: prevalence at the end, and infections in all."""
    final_prevalence = prevalence(model, output.counts[..., -1, :])
    return np.stack([final_prevalence, output.infections[..., -1]], -1)


def group_states(model: Model, groups: Collection[ResultGroup], counts: Array) -> Array:
    """Any leading axes, then variable by group, for all but `incidence`."""
    members = np.transpose([group.members for group in groups]).astype(float)
    population = np.transpose([group.population for group in groups]).astype(float)
    rivals = np.transpose([group.rivals for group in groups]).astype(float)
    prevalent = counts * model.compiled.prevalent
    cases = counts @ np.transpose([group.cases for group in groups]).astype(float)
    shares = share(model, cases, counts @ population), share(model, cases, prevalent @ rivals)
    return np.stack([counts @ members, *shares], axis=-2)


def group_incidence(model: Model, groups: Collection[ResultGroup], entered: Array) -> Array:
    """Time by group, from running totals of `Table.entered`."""
    weights = [model.compiled.table.incidence_weights(group.members) for group in groups]
    return np.diff(entered, axis=-2, prepend=np.nan) @ np.transpose(weights)


def group_variables(model: Model, output: Output) -> Array:
    """Any leading axes, then time by column: each of `GROUP_VARIABLES` for each recorded group."""
    groups = model.result_groups.recorded.values()
    states = group_states(model, groups, output.counts)
    states = states.reshape(*states.shape[:-2], -1)
    return np.concatenate([states, group_incidence(model, groups, output.entered)], axis=-1)
