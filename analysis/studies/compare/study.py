"""`compare`: what each programme averts, and at what cost, with paired intervals."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from ....models.errors import Caveat, located
from ....models.language.expressions import AmountKind, measure
from ....models.table import Array
from ....scenarios.files import ScenarioLike
from ....scenarios.scenario import Scenario
from ...caveats.scenario import caveats_for
from ...engines.agents import AgentsEngine
from ...engines.choice import choose_engine, drawn_once, resolved, with_rules
from ...engines.limit import Limit
from ...engines.protocols import Simulator
from ...engines.registry import label_of
from ...execution.job import Job, Options
from ...findings import Findings
from ...outputs.known import known_prevalence, short_moves
from ...stats.intervals import mean_interval
from ...stats.running import Comoments, Moments
from ...stats.sampling import drawn
from .arms import arm_ensemble, arms_of, check_arms, dates_of, selectors, times_drawn
from .by_group import group_table, shared_groups
from .choice import best_arm, share_best
from .cost_effectiveness import (
    acceptability,
    cost_effectiveness,
    over_draws,
    plane,
    prices_around,
    times_best,
)
from .effects import COLUMNS, effects, settle_blanks, totals
from .ledger import COST, QALYS, measures
from .result import Comparison
from .sums import Sums, summed, tasks_of, work_of

if TYPE_CHECKING:
    from ....abm import Epidemic
_USUAL_SAMPLES, _USUAL_RUNS_A_DRAW = 100, 4  # for a scenario that holds [draws]
# The shares within which two arms are alike. Net benefit counts everyone's years, so it is large.
_SAME_INFECTIONS, _SAME_BENEFIT = 1e-6, 1e-10


def _economic(scenario: Scenario, key: str, kind: AmountKind) -> float:
    with located(f"economics.{key}"):
        return float(measure(getattr(scenario.economics, key), kind, scenario.compiled.values))


def _has_qalys(scenario: Scenario) -> bool:
    return bool(scenario.economics.qalys_lost or scenario.economics.qaly_weights)


def _never_counted(
    scenario: Scenario, engine: str, names: list[str], moments: Comoments
) -> list[Caveat]:
    by_measure = moments.mean.reshape(-1, len(names)).T
    seen = {name: means.any() for name, means in zip(names, by_measure, strict=True)}
    return [
        Caveat(
            "never-counted",
            f"No {name} came up in the {label_of(engine)}, so their entry in economics.{key} "
            "counts for nothing.",
            f"economics.{key}",
        )
        for key in ("costs", "qalys_lost")
        for name in getattr(scenario.economics, key)
        if not seen.get(name, True)
    ]


def _caveats(
    scenario: Scenario, arms: list[Scenario], engine: str, samples: int | None
) -> Findings:
    findings = Findings()
    dates = [None, *(dates_of(scenario) or [None] * len(arms))[1:]]
    for variant, arm, date in zip(arms, scenario.arms, dates, strict=True):
        findings.add(caveats_for(variant, [engine], arm.set, since=date, gives_r0=False))
    if scenario.origin.epidemic and dates_of(scenario):
        findings.warn(
            "rules-made-once",
            "The arms share a history, so your model is made with the first arm's values in each. "
            "Only what it reads from values() as it steps can differ between them.",
        )
    if (scenario.uncertainty or scenario.draws) and not samples:
        unused = "draws" if scenario.draws else "uncertainty"
        findings.note(
            "unused-draws",
            "The scenario's uncertain values are not drawn; --samples carries them through.",
            unused,
        )
    arms_cost = any(arm.cost or arm.yearly_cost for arm in scenario.arms)
    has_costs = bool(scenario.economics.costs) or arms_cost
    if has_costs != _has_qalys(scenario):
        findings.warn(
            "no-cost-effectiveness",
            "Value for money needs both costs and QALYs, and the scenario has only one of them.",
            "economics",
        )
    return findings


def _short_moves(scenario: Scenario, names: list[str], sums: Sums) -> list[Caveat]:
    events = [name.removesuffix(" events") for name in names]
    made = sums.moments.mean.reshape(sums.asked.shape)
    return [
        caveat
        for arm, asked, firings in zip(scenario.arms, sums.asked, made, strict=True)
        for caveat in short_moves(events, asked[None], firings[None], f"the arm {arm.name!r}")
    ]


def _known(scenario: Scenario, draws: pd.DataFrame | None) -> Array:
    """Arm by time: `known_prevalence`. An arm that parts has the comparator's past."""
    if draws is not None:  # a rate of imports may be 0 only until it is drawn
        scenario = scenario.set(draws.to_dict("records")[0])
    known = np.array([known_prevalence(arm, times_drawn(scenario)) for arm in arms_of(scenario)])
    for row, date in zip(known[1:], (dates_of(scenario) or [])[1:], strict=False):
        before = times_drawn(scenario) < date
        row[before] = known[0, before]
        row[~before & ~np.isfinite(known[0, before]).all()] = np.nan
    return known


def _prevalence(scenario: Scenario, moments: Moments, known: Array) -> pd.DataFrame:
    """The mean, with its 95% interval."""
    times, names = times_drawn(scenario), [arm.name for arm in scenario.arms]
    low, high = mean_interval(moments.mean, moments.sd, moments.counts, 0, 1, known)
    keys = {"arm": np.repeat(names, len(times)), "time": np.tile(times, len(names))}
    values = {"prevalence": moments.mean, "low": low, "high": high, "sd": moments.sd}
    return pd.DataFrame(keys | {name: column.ravel() for name, column in values.items()})


def _tables(
    scenario: Scenario,
    names: list[str],
    sums: Sums,
    trials: int | None,
    draws: pd.DataFrame | None,
    known: Array,
    willingness: float,
) -> dict[str, pd.DataFrame]:
    labels = [arm.name for arm in scenario.arms]
    moments = sums.moments
    has_costs = bool(moments.mean.reshape(len(labels), -1)[:, COST].any())
    has_qalys = _has_qalys(scenario)
    by_draw = None if draws is None else sums.kept
    compared = effects(
        names, labels, moments, trials, by_draw, sums.by_chance, has_costs and not has_qalys
    )
    tables = {
        "comparison": pd.DataFrame(compared, columns=COLUMNS),
        "totals": pd.DataFrame(totals(names, labels, moments, trials), columns=COLUMNS),
        "prevalence": _prevalence(scenario, sums.prevalence, known),
    }
    at_end = tables["prevalence"].groupby("arm", sort=False).tail(1)[["prevalence", "low", "high"]]
    is_final = tables["totals"].measure == "final_prevalence"
    tables["totals"].loc[is_final, ["estimate", "low", "high"]] = at_end.to_numpy()
    if has_costs and has_qalys:
        prices = prices_around(willingness)
        tables["cost_effectiveness"] = cost_effectiveness(labels, moments, willingness)
        if trials and draws is not None:
            parameters = draws.to_numpy(float)
            curves, units = over_draws(
                labels, prices, sums.kept, parameters, sums.by_chance, trials
            )
        else:
            curves, units = acceptability(labels, prices, sums.best, moments.runs), sums.kept
        tables["acceptability"], tables["plane"] = curves, plane(labels, units)
    return tables


def _best_in_draws(
    labels: list[str], column: int, sums: Sums, draws: pd.DataFrame, trials: int | None
) -> pd.DataFrame:
    """`acceptability` for having least of one measure, which is a cost when QALYs are free."""
    units, free = sums.kept[..., [column, column]], np.zeros(1)
    if not trials:
        return acceptability(labels, free, times_best(units, free), len(units))
    at = np.repeat(column + sums.kept.shape[-1] * np.arange(len(labels)), 2)
    noise = None if sums.by_chance is None else sums.by_chance[np.ix_(at, at)]
    return over_draws(labels, free, units, draws.to_numpy(float), noise, trials)[0]


def _choices(
    scenario: Scenario,
    sums: Sums,
    tables: Mapping[str, pd.DataFrame],
    trials: int | None,
    draws: pd.DataFrame | None,
) -> dict[str, Any]:
    """The arm that averts most, and that to choose: the same one, unless costs can be weighed."""
    labels, moments = [arm.name for arm in scenario.arms], sums.moments
    column, pick = measures(arms_of(scenario)).index("infections"), selectors(moments, len(labels))
    is_exact, price = not trials and draws is None, _economic(scenario, "willingness", "number")
    most = best_arm(labels, -pick[:, column], moments, is_exact, _SAME_INFECTIONS)
    choice = most | {"by": "infections", "share_of_draws": None}
    if (curves := tables.get("acceptability")) is not None:
        benefit = price * pick[:, QALYS] - pick[:, COST]
        choice |= best_arm(labels, benefit, moments, is_exact, _SAME_BENEFIT)
        choice["by"] = "net_benefit"
    if draws is not None:
        curves = _best_in_draws(labels, column, sums, draws, trials) if curves is None else curves
        choice["share_of_draws"] = share_best(curves, [choice["arm"], *choice["tied"]], price)
    return {"averts_most": most, "recommendation": choice}


def _findings(
    scenario: Scenario,
    engine: Limit | Simulator,
    sums: Sums,
    draws: pd.DataFrame | None,
    samples: int | None,
) -> Findings:
    arms, labels = arms_of(scenario), [arm.name for arm in scenario.arms]
    names, willingness = measures(arms), _economic(scenario, "willingness", "number")
    runs = scenario.run.runs if engine.is_random else None
    trials = runs if samples or not runs else 1
    # Without chance, what no draw alters is known too.
    known = _known(scenario, draws) if trials else sums.prevalence.mean
    findings = Findings(tables=_tables(scenario, names, sums, trials, draws, known, willingness))
    if groups := shared_groups(arms):
        findings.tables["by_group"] = group_table(scenario, groups, sums.by_group)
    elif scenario.result_groups.main:
        findings.note(
            "no-shared-levels", "The arms share no levels, or too many, to give outcomes by level."
        )
    twins = [arm.name for arm in scenario.arms[1:] if arm.set == scenario.arms[0].set]
    uninfected = [name for name, row in zip(labels, known, strict=True) if not row.any()]
    settle_blanks(findings, twins, uninfected, sums.moments.runs)
    if not engine.has_individuals:
        counted = findings.tables["totals"]
        counted.loc[counted.measure == "reinfections", ["estimate", "low", "high"]] = np.nan
    findings.warnings += _short_moves(scenario, names, sums)
    findings.warnings += _never_counted(scenario, engine.name, names, sums.moments)
    findings.summary = {
        "arms": labels,
        "engine": engine.name,
        "seed": scenario.run.seed,
        "samples": samples,
        "runs": runs,
        "units": sums.moments.runs,
        "willingness": willingness,
        "chance_taken_out": bool(trials and samples),
        "from": (dates_of(scenario) or [0.0])[0],
        "discount": _economic(scenario, "discount", "probability"),
    }
    for name in ("comparison", "cost_effectiveness"):
        table = findings.tables.get(name)
        findings.summary[name] = None if table is None else table.to_dict("records")
    findings.summary |= _choices(scenario, sums, findings.tables, trials, draws)
    return findings


def compare(
    scenario: ScenarioLike,
    *,
    samples: int | None = None,
    engines: Sequence[str] | None = None,
    runs: int | None = None,
    seed: int | None = None,
    model: Callable[..., "Epidemic"] | None = None,
    **options: Unpack[Options],
) -> Comparison:
    """Run each of the scenario's `[[arms]]` on one engine, and set them against the first.

    With `samples`, `[uncertainty]` and `[draws]` are drawn from that many times, with `runs` each.
    A scenario that holds `[draws]` takes 100 with 4 runs each, unless `samples` is 0.

    >>> from fadeout.scenarios import load
    >>> arms = [{"name": "as now"}, {"name": "monthly lessons", "set": {"delta": 12}}]
    >>> result = compare(load("school", {"arms": arms}), engines=["ode"])
    >>> result.table.measure[0], round(result.table.estimate[0], -2).item()
    ('infections averted', 8600.0)
    """
    scenario = with_rules(scenario, model)
    variants = [scenario.in_arm(arm) for arm in scenario.arms]
    if samples:
        variants += drawn_once(scenario, scenario.uncertainty)
    # What programmes change is also reported in reinfections, which only individuals have.
    has_programmes = any(variant.all_programmes for variant in [scenario, *variants])
    default = (AgentsEngine,) if has_programmes else (Simulator,)
    engine = choose_engine(
        scenario, (Limit, Simulator), engines, variants=variants, unless_named=default
    )
    scenario = resolved(scenario, [engine.name], runs, seed)
    if samples is None and scenario.draws:
        samples = _USUAL_SAMPLES
        scenario = scenario.with_run({"runs": runs or _USUAL_RUNS_A_DRAW})
    samples = None if samples == 0 else samples
    check_arms(scenario)
    arms = arms_of(scenario)
    prices = prices_around(_economic(scenario, "willingness", "number"))
    each = scenario.run.runs if engine.is_random else 1
    draws = None if samples is None else drawn(scenario, samples, "lhs", each * len(arms))
    tasks = tasks_of(scenario, engine, each, draws, prices)
    findings = _caveats(scenario, arms, engine.name, samples)
    with Job(Comparison.kind, scenario, {"samples": samples}, **options) as job:
        if isinstance(engine, Simulator):
            job.plan(work_of(scenario, engine, draws))
            job.prepare(arm_ensemble(arms[0], engine))
        sums = summed(job, f"{engine.label}: arms", tasks, len(prices), len(arms))
        findings.add(_findings(scenario, engine, sums, draws, samples))
        return job.finish(Comparison.of(scenario, findings))
