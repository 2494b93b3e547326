"""What happens to agents, by sex, age and activity."""

from collections.abc import Sequence
from itertools import pairwise, product

import numpy as np
import pandas as pd

from ...abm.agents.codes import INCIDENCE, OUTCOMES, PEOPLE, PREVALENT
from ...abm.output import Output
from ...models.model import Model
from ...models.table import Array
from ..engines.variables import firing_names

ALL = "all"
KEYS = ("sex", "age", "activity")
_THEIR_SUM = -1  # the column that `by_group` adds to the outcomes


def outcome_names(model: Model) -> list[str]:
    return [*OUTCOMES, *firing_names(model), *model.compiled.programme_counts]


def counted_names(model: Model) -> list[str]:
    """The outcomes that are counts over an interval, and not numbers of people at a time."""
    return outcome_names(model)[INCIDENCE:]


def _levels(model: Model) -> list[Sequence[str]]:
    edges = model.compiled.agents.age_edges
    ages = [*(f"{low:g} to <{high:g}" for low, high in pairwise(edges)), f"{edges[-1]:g} and over"]
    return [model.contacts.between or [ALL], ages, model.compiled.agents.levels.names]


def groups(model: Model) -> tuple[list[tuple[str, str, str]], Array]:
    """Everyone, each sex, age band and class, and each sex by age; and the strata in each."""
    levels = _levels(model)
    strata = np.array(list(product(*levels)), object)
    sexes, ages, classes = (level if len(level) > 1 else [] for level in levels)
    chosen = [(sex, age, ALL) for age in [ALL, *ages] for sex in [ALL, *sexes]]
    chosen += [(ALL, ALL, activity) for activity in classes]
    keys = np.array(chosen, object)[:, None]
    members = ((keys == strata) | (keys == ALL)).all(axis=-1)
    return chosen, members.astype(float)


def by_group(model: Model, output: Output) -> Array:
    """Run by time by group by outcome. One more, people plus cases, gives their covariance."""
    _, members = groups(model)
    totals = members @ output.strata
    people_and_cases = totals[..., :INCIDENCE]
    counts = np.diff(totals[..., INCIDENCE:], axis=-3, prepend=np.nan)
    their_sum = people_and_cases.sum(axis=-1, keepdims=True)
    return np.concatenate([people_and_cases, counts, their_sum], axis=-1)


def _pooled_prevalence(mean: Array, error: Array) -> tuple[Array, Array]:
    """Mean cases over mean people, and its standard error by the delta method."""
    people_variance = error[..., PEOPLE] ** 2
    cases_variance = error[..., PREVALENT] ** 2
    twice_covariance = error[..., _THEIR_SUM] ** 2 - people_variance - cases_variance
    size = np.where(mean[..., PEOPLE] > 0, mean[..., PEOPLE], np.nan)
    share = mean[..., PREVALENT] / size
    variance = cases_variance + share**2 * people_variance - share * twice_covariance
    return share, np.sqrt(np.maximum(variance, 0)) / size


def outcomes_table(model: Model, times: Array, mean: Array, error: Array) -> pd.DataFrame:
    """From the means of `by_group` and their standard errors. Prevalence pools all the runs."""
    names = outcome_names(model)
    pooled = _pooled_prevalence(mean, error)
    mean, error = mean[..., :_THEIR_SUM].copy(), error[..., :_THEIR_SUM].copy()
    mean[..., PREVALENT], error[..., PREVALENT] = pooled
    names[PREVALENT] = "prevalence"
    keys = pd.DataFrame(groups(model)[0], columns=KEYS)
    group, variable, time = np.indices((len(keys), len(names), len(times))).reshape(3, -1)
    rows = keys.iloc[group].reset_index(drop=True)
    rows = rows.assign(variable=pd.Series(names).array[variable], time=times[time])
    return rows.assign(mean=np.moveaxis(mean, 0, -1).ravel(), se=np.moveaxis(error, 0, -1).ravel())
