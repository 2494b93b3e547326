"""The power of a cluster-randomised trial: each run is one trial, with its own allocation."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ....models.errors import InputError
from ....models.table import Array
from ....scenarios.scenario import Scenario
from ....scenarios.targets import Question
from ....scenarios.trial import Design
from ...findings import Findings
from ...results.figures.curves import Axis, bars
from ...results.formatting import counted, number, percent, with_interval
from ...results.parts import Section
from ...results.result import Result
from ...stats.intervals import mean_interval

KEY = "trial"
USUAL_RUNS = 100
_SAMPLES_A_RUN = 50  # they take the luck of sampling out of the estimate, but not out of the trial
_ALLOCATION, _SAMPLING = 1, 2  # these set its random streams apart
_EVERYONE = "everyone"


def require_a_programme(scenario: Scenario) -> None:
    """If the scenario can do without the treated group, then allocating to it changes nothing."""
    if scenario.trial is None:
        return
    settings = {f"groups.{scenario.trial.treated}": None, "trial": None, "targets": [], "arms": []}
    try:
        scenario.set(settings | {"economics": None, "labels": None})
    except InputError:
        return
    problem = "nothing acts on this group; give it as the `group` of a programme"
    raise InputError(problem, "trial.treated")


def allocated(scenario: Scenario, run: int) -> tuple[Scenario, list[Question]]:
    """The scenario of one run, and the question for each cluster, with the treated ones first."""
    if scenario.trial is None:
        return scenario, []
    design = scenario.trial.design(scenario)
    rng = np.random.default_rng([scenario.run.seed, _ALLOCATION, run])
    clusters = rng.permutation(design.clusters).tolist()
    groups = {scenario.trial.treated: clusters[: design.treated]}
    groups |= dict.fromkeys(design.controls, clusters[design.treated :])
    drawn = scenario.set({f"groups.{name}": levels for name, levels in groups.items()})
    return drawn, [design.question._replace(within=level) for level in clusters]


def _ratio(sums: Array, sizes: Array) -> Array:
    return sums / np.where(sizes > 0, sizes, np.nan)


def _sampled(sums: Array, sizes: Array, sample: int, rng: np.random.Generator) -> Array:
    """Sample by run by cluster. A cluster that is smaller than the sample is asked whole."""
    cases, people = sums.astype(int), sizes.astype(int)
    asked = np.minimum(people, sample)
    positive = rng.hypergeometric(cases, people - cases, asked, (_SAMPLES_A_RUN, *sums.shape))
    return _ratio(positive, asked)


def _mean(values: Array, *bounds: float) -> dict[str, float]:
    """Over runs."""
    values = values[np.isfinite(values)]
    mean, sd = pd.Series(values).mean(), pd.Series(values).std()
    low, high = mean_interval(mean, sd, len(values), *bounds)
    return {"estimate": float(mean), "low": float(low), "high": float(high)}


def _power(figures: Array, design: Design) -> dict[str, float]:
    """By Student's two-sided test of the clusters' figures. One with nobody in it is left out."""
    arms = np.split(np.ma.masked_invalid(figures), [design.treated], axis=-1)
    moments = [(arm.mean(-1), arm.std(-1, ddof=1), np.ma.count(arm, -1)) for arm in arms]
    filled = (np.ma.filled(part, np.nan) for arm in moments for part in arm)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # all may be alike
        p_values = stats.ttest_ind_from_stats(*filled).pvalue
    return _mean((p_values < design.significance).mean(axis=0), 0, 1)


def _aims_at_fixed_clusters(scenario: Scenario, design: Design) -> bool:
    programmes = scenario.compiled.agents.features[0].all_programmes
    names = (name for programme in programmes for name in programme.groups)
    selections = filter(None, map(scenario.layout.selection, names))
    return any(design.factor in selection.levels for selection in selections)


def findings(scenario: Scenario, answers: Array) -> Findings:
    """`answers` is run by (sum, size) by cluster."""
    if scenario.trial is None:
        return Findings()
    design, sample = scenario.trial.design(scenario), scenario.trial.sample
    sums, sizes = answers.transpose(1, 0, 2)
    whole = _ratio(sums, sizes)
    rows: list[dict[str, Any]] = []
    for size in sorted({-(-sample // 2), sample, 2 * sample}) if sample else ():
        rng = np.random.default_rng([scenario.run.seed, _SAMPLING, size])
        rows.append({"sample": size} | _power(_sampled(sums, sizes, size, rng), design))
    rows.append({"sample": None} | _power(whole[None], design))
    arms = np.split(whole.T, [design.treated])
    treated, control = (pd.DataFrame(arm).mean().to_numpy() for arm in arms)
    summary = {
        "power": next(row for row in rows if row["sample"] == sample),
        "treated": _mean(treated, 0),
        "control": _mean(control, 0),
        "difference": _mean(treated - control),
    }
    findings = Findings({KEY: summary}, {KEY: pd.DataFrame(rows)})
    if sample and sample > sizes.min():
        text = f"A cluster may have only {sizes.min():,.0f} people to ask, so it is asked whole."
        findings.warn("small-cluster", text, "trial.sample")
    if _aims_at_fixed_clusters(scenario, design):
        findings.warn(
            "not-randomised",
            "A programme is aimed at some clusters by their own names, so it stays with them "
            f"whatever the allocation. To put it on trial, aim it at {scenario.trial.treated!r}.",
            "trial.treated",
        )
    return findings


def sections(result: Result) -> list[Section]:
    scenario = result.studied
    if scenario.trial is None or KEY not in result.tables:
        return []
    design, summary = scenario.trial.design(scenario), result.summary[KEY]
    question, rows = design.question, result.tables[KEY]

    def shown(name: str, named: bool = False) -> str:
        show = percent if question.is_share or name == "power" else lambda x: number(x, 3)
        estimate = summary[name]
        return with_interval(estimate["estimate"], estimate["low"], estimate["high"], show, named)

    sample = scenario.trial.sample
    text = [
        f"A trial that treats {design.treated} of {len(design.clusters)} clusters, chosen at "
        f"random, and asks {f'{sample:,} people' if sample else _EVERYONE} in each, has a power of "
        f"{shown('power', named=True)}.",
        f"At {scenario.calendar.name(question.time)}, the outcome "
        f"({scenario.trial.description(scenario)}) averages {shown('treated')} in the treated "
        f"clusters and {shown('control')} in the others.",
    ]
    asked = [_EVERYONE if pd.isna(size) else f"{size:,.0f}" for size in rows["sample"]]
    powers = map(with_interval, rows.estimate, rows.low, rows.high)
    table = pd.DataFrame({"asked in each cluster": asked, "power": powers})
    caption = "Power by the people asked in each cluster, with 95% intervals."
    axis = Axis("estimate", "Power", percent=True)
    chart = bars("power", caption, rows.assign(asked=asked), axis, "asked", None)
    limit = (
        "Power is the chance that a two-sided t-test of the clusters' figures finds a difference "
        f"at the {design.significance * 100:g}% level, with nobody refusing and no error in the "
        f"measurement. This rests on {counted(result.summary['runs'], 'simulated trial')} (seed "
        f"{result.summary['seed']})."
    )
    title = "Would the trial show an effect?"
    return [
        Section(title, text, table, [chart], limit) if sample else Section(title, text, limit=limit)
    ]
