"""How the agents' outcomes by sex, age and activity are shown."""

import numpy as np
import pandas as pd

from ....scenarios.scenario import Scenario
from ...outputs.strata import ALL, KEYS, counted_names
from ...results.figures.curves import PREVALENCE, TIME, lines
from ...results.formatting import formatted, percent
from ...results.parts import Chart, Section
from ...results.result import Result
from ...stats.intervals import mean_interval

_ON_SCREEN = ("incidence", "reinfections", "tests", "diagnoses", "treatments")
_MOST_LINES = 12


def _label(scenario: Scenario, group: tuple[str, ...]) -> str:
    sex, *others = group
    levels = [scenario.layout.label(sex), *others]
    named = [f"{key} {level}" for key, level in zip(KEYS, levels, strict=True) if level != ALL]
    return " ".join(named) or ALL


def _means(scenario: Scenario, rows: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """A row for each group that one key defines, and the outcomes that were counted at all."""
    margins = rows[(rows[list(KEYS)] != ALL).sum(axis=1) < 2]
    groups = pd.MultiIndex.from_frame(margins[list(KEYS)].drop_duplicates())
    by_variable = margins.groupby([*KEYS, "variable"])["mean"]
    means = by_variable.mean().unstack().reindex(groups)
    totals = by_variable.sum().unstack().reindex(groups)
    seen = [name for name in counted_names(scenario) if name in totals and totals[name].any()]
    yearly = 1000 * totals[seen].div(means["people"] * scenario.times[-1], axis=0)
    shown = pd.concat([means["prevalence"], yearly], axis=1)
    shown = shown.rename(columns=lambda name: name.removesuffix(" events"))
    shown.index = [_label(scenario, group) for group in shown.index]
    return shown.loc[:, ~shown.columns.duplicated()].reset_index(names="group"), seen


def _charts(scenario: Scenario, rows: pd.DataFrame) -> list[Chart]:
    runs = scenario.run.runs
    rows = rows.assign(
        sex=rows.sex.replace(scenario.layout.distinct_labels(scenario.contacts.between or []))
    )
    prevalence = rows[rows.variable == "prevalence"]
    low, high = mean_interval(prevalence["mean"], prevalence.se * np.sqrt(runs), runs, least=0)
    prevalence = prevalence.assign(prevalence=prevalence["mean"], low=low, high=high.clip(max=1))
    charts = []
    # The section by level has already drawn the sexes, if they are levels or groups.
    has_sexes = set(scenario.contacts.between) <= set(scenario.result_groups.main)
    for key in KEYS[1:] if has_sexes else KEYS:
        others = (prevalence[[other for other in KEYS if other != key]] == ALL).all(axis=1)
        by_key = prevalence[others & (prevalence[key] != ALL)]
        if 1 < by_key[key].nunique() <= _MOST_LINES:
            caption = f"Prevalence by {key} among simulated people, with 95% bands for the mean."
            charts.append(lines(f"prevalence-{key}", caption, by_key, TIME, PREVALENCE, key))
    return charts


def sections(result: Result) -> list[Section]:
    scenario = result.studied
    rows = result.tables.get("outcomes")
    if rows is None or not scenario.compiled.agents_only or not scenario.compiled.start.any():
        return []
    text = "Means over the whole simulation of people. Counts are per 1,000 people a year."
    if len(scenario.infections) > 1:
        text += " A test, diagnosis or treatment counts once, however many infections it is for."
    means, seen = _means(scenario, rows)
    wide = formatted(means, prevalence=percent)
    main = ["prevalence", *(name for name in seen if name in _ON_SCREEN)]
    charts = _charts(scenario, rows)
    return [
        Section("Outcomes by sex, age and activity", [text], wide[["group", *main]], charts),
        Section("Other events by sex, age and activity", [], wide.drop(columns=main)),
    ]
