"""What happens to agents, by sex, age and activity."""

from collections.abc import Sequence
from itertools import pairwise, product

import numpy as np
import pandas as pd

from ...abm.agents.codes import OUTCOMES, PEOPLE, PREVALENT
from ...models.model import Model
from ...models.table import Array
from ..results.figures.curves import PREVALENCE, TIME, lines
from ..results.formatting import formatted, percent
from ..results.parts import Section
from ..results.result import Result
from ..stats.intervals import mean_interval

ALL = "all"
KEYS = ("sex", "age", "activity")


def outcome_names(model: Model) -> list[str]:
    return [*OUTCOMES, *(f"{name} events" for name in model.compiled.table.event_names)]


def _levels(model: Model) -> list[Sequence[str]]:
    edges = model.compiled.agents.age_edges
    ages = [*(f"{low:g} to <{high:g}" for low, high in pairwise(edges)), f"{edges[-1]:g} and over"]
    return [model.contacts.between or [ALL], ages, model.compiled.agents.levels.names]


def groups(model: Model) -> tuple[pd.DataFrame, Array]:
    """Everyone, each sex, age band and class, and each sex by age; and the strata in each."""
    levels = _levels(model)
    strata = np.array(list(product(*levels)), object)
    named = [[ALL, *level] if len(level) > 1 else [ALL] for level in levels]
    chosen = [(sex, age, ALL) for age in named[1] for sex in named[0]]
    chosen += [(ALL, ALL, activity) for activity in named[2][1:]]
    keys = np.array(chosen, object)[:, None]
    members = ((keys == strata) | (keys == ALL)).all(axis=-1)
    return pd.DataFrame(chosen, columns=KEYS), members.astype(float)


def by_stratum(model: Model, records: Array) -> Array:
    """The strata's part of some records: any leading axes, then stratum by outcome."""
    width = len(outcome_names(model))
    return records[..., -model.compiled.strata * width :].reshape(*records.shape[:-1], -1, width)


def by_group(model: Model, records: Array) -> Array:
    """Run by time by group by outcome. The last, people plus cases, gives their covariance."""
    totals = groups(model)[1] @ by_stratum(model, records)
    people = totals[..., : PREVALENT + 1]
    counts = np.diff(totals[..., PREVALENT + 1 :], axis=-3, prepend=np.nan)
    return np.concatenate([people, counts, people.sum(axis=-1, keepdims=True)], axis=-1)


def table(model: Model, times: Array, mean: Array, error: Array) -> pd.DataFrame:
    """From the means of `by_group` and their standard errors. Prevalence pools all the runs."""
    shape = len(times), -1, len(outcome_names(model)) + 1
    mean, error = mean.reshape(shape), error.reshape(shape)
    people, cases, both = (error[..., column] ** 2 for column in (PEOPLE, PREVALENT, -1))
    size = np.where(mean[..., PEOPLE] > 0, mean[..., PEOPLE], np.nan)
    share = mean[..., PREVALENT] / size
    spread = cases + share**2 * people - share * (both - people - cases)
    mean, error = mean[..., :-1].copy(), error[..., :-1].copy()
    mean[..., PREVALENT], error[..., PREVALENT] = share, np.sqrt(np.maximum(spread, 0)) / size
    names, keys = outcome_names(model), groups(model)[0]
    names[PREVALENT] = "prevalence"
    group, variable, time = np.indices((len(keys), len(names), len(times))).reshape(3, -1)
    rows = keys.iloc[group].reset_index(drop=True)
    rows = rows.assign(variable=pd.Series(names).array[variable], time=times[time])
    return rows.assign(mean=np.moveaxis(mean, 0, -1).ravel(), se=np.moveaxis(error, 0, -1).ravel())


def sections(result: Result) -> list[Section]:
    rows, scenario = result.tables.get("outcomes"), result.studied
    if rows is None or not scenario.compiled.agents_only or not scenario.compiled.start.any():
        return []
    margins = rows[(rows[list(KEYS)] != ALL).sum(axis=1) < 2]
    groups = pd.MultiIndex.from_frame(margins[list(KEYS)].drop_duplicates())
    by_variable = margins.groupby([*KEYS, "variable"])["mean"]
    means, totals = (
        one.unstack().reindex(groups) for one in (by_variable.mean(), by_variable.sum())
    )
    busy = [name for name in outcome_names(scenario)[PREVALENT + 1 :] if totals[name].any()]
    yearly = 1000 * totals[busy].div(means["people"] * scenario.times[-1], axis=0)
    shown = pd.concat([means["prevalence"], yearly], axis=1).rename(
        columns=lambda name: name.removesuffix(" events")
    )
    shown.index = [
        " ".join(f"{k} {v}" for k, v in zip(KEYS, key, strict=True) if v != ALL) or ALL
        for key in shown.index
    ]
    charts, prevalence = [], rows[rows.variable == "prevalence"]
    runs = scenario.run.runs
    low, high = mean_interval(prevalence["mean"], prevalence.se * np.sqrt(runs), runs, least=0)
    prevalence = prevalence.assign(prevalence=prevalence["mean"], low=low, high=high.clip(max=1))
    for key in KEYS:
        others = (prevalence[[other for other in KEYS if other != key]] == ALL).all(axis=1)
        own = prevalence[others & (prevalence[key] != ALL)]
        if 1 < own[key].nunique() <= 12:
            caption = f"Prevalence by {key} in `agents`, with 95% bands for the mean "
            caption += "wherever the runs differ."
            charts.append(lines(f"prevalence-{key}", caption, own, TIME, PREVALENCE, key))
    text = (
        "Means over the whole length of the `agents` runs; counts are per 1,000 people a year. "
        "The `outcomes` table has each time, with standard errors."
    )
    wide = formatted(
        shown.loc[:, ~shown.columns.duplicated()].reset_index(names="group"), prevalence=percent
    )
    first = list(wide.columns[: 2 + sum(name in busy for name in OUTCOMES[2:7])])
    rest = wide.drop(columns=first[1:])
    return [
        Section("Outcomes by sex, age and activity", [text], wide[first], charts),
        Section("Other events by sex, age and activity", [], rest, on_screen=False),
    ]
