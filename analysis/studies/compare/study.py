"""`compare`: what each programme averts, and at what cost, with paired intervals."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, Unpack

import numpy as np
import pandas as pd

from ....models.errors import Caveat, located
from ....models.language.expressions import AmountKind, measure
from ....models.table import Array
from ....scenarios.files import ScenarioLike
from ....scenarios.scenario import Scenario
from ...caveats.scenario import caveats_for
from ...engines.choice import choose_engine, drawn_once, resolved, with_rules
from ...engines.limit import Limit
from ...engines.protocols import Simulator
from ...engines.variables import firing_names
from ...execution.job import Job, Options, Task, TaskResult, batches
from ...execution.workload import Work, at_points
from ...findings import Findings
from ...outputs.known import known_prevalence, people_asked, short_moves
from ...stats.intervals import mean_interval
from ...stats.running import Comoments, Moments
from ...stats.sampling import drawn
from .arms import arm_ensemble, arms_of, check_arms, dates_of, run_arms, times_drawn
from .by_group import group_table, shared_groups
from .cost_effectiveness import (
    acceptability,
    cost_effectiveness,
    over_draws,
    plane,
    prices_around,
    times_best,
)
from .effects import COLUMNS, effects, settle_blanks, totals
from .ledger import COST, measures
from .result import Comparison

if TYPE_CHECKING:
    from ....abm import Epidemic
KEPT = 2000  # runs held whole, for the plane; every draw is held
_LAST_MOMENT = 1e-6  # years; a move on the last date is not made
_OF_GROUPS = "group "  # begins the keys of a piece that hold their moments
_OF_PATHS, _BY_CHANCE = "prevalence ", "by chance"
_USUAL_SAMPLES, _USUAL_RUNS_A_DRAW = 100, 4  # for a scenario that holds [draws]


class _Sums(NamedTuple):
    """Over units. A unit is one run of every arm, or with draws, the mean of one draw's runs."""

    moments: Comoments  # of every measure of every arm
    best: Array  # price by arm
    kept: Array  # unit by arm by measure
    by_group: Comoments  # of every arm's measures by group
    prevalence: Moments  # arm by time
    by_chance: Array | None  # with draws: the covariances that chance leaves in one draw's means
    asked: Array  # arm by measure: the people that moves should take


def _asked(scenario: Scenario, engine: Limit | Simulator) -> Array:
    """Arm by measure: `people_asked`, from the date on which the arm parts."""
    arms = arms_of(scenario)
    names = measures(arms)
    asked = np.zeros((len(arms), len(names)))
    for row, arm, date in zip(asked, arms, dates_of(scenario) or [0.0] * len(arms), strict=True):
        span = np.array([date, arm.times[-1] - _LAST_MOMENT])
        columns = [names.index(name) for name in firing_names(arm)]
        row[columns] = people_asked(arm, span, engine.is_random)[0]
    return asked


def _batch(
    scenario: Scenario,
    engine: Limit | Simulator,
    prices: Array,
    asks: bool,
    draw: Mapping[str, float] | None,
    runs: range,
    keep: int,
) -> TaskResult:
    scenario = scenario.set(draw or {})
    units, by_group, paths = run_arms(scenario, engine, runs)
    # A run with nobody left has no final prevalence, so `totals` takes that from the paths.
    units = np.nan_to_num(units)
    arrays = {"asked": _asked(scenario, engine) if asks else np.zeros(units.shape[1:])}
    if draw is not None:
        if len(runs) > 1:
            arrays[_BY_CHANCE] = np.cov(units.reshape(len(runs), -1).T) / len(runs)
        paths = Moments.of(paths).mean[None]
        units = units.mean(axis=0, keepdims=True)
        by_group = by_group.mean(axis=0, keepdims=True)
    arrays |= Moments.of(paths).as_arrays(_OF_PATHS)
    arrays |= Comoments.of(units.reshape(len(units), -1)).as_arrays()
    arrays |= Comoments.of(by_group.reshape(len(units), -1)).as_arrays(_OF_GROUPS)
    return arrays | {
        "best": times_best(units, prices),
        "kept": units[: max(keep, 0)],
    }


def _tasks(
    scenario: Scenario,
    engine: Limit | Simulator,
    runs: int,
    draws: pd.DataFrame | None,
    prices: Array,
) -> list[Task]:
    asks = any(move.share is None for arm in arms_of(scenario) for move in arm.compiled.table.moves)
    batch = partial(_batch, scenario, engine, prices, asks)
    if draws is None:
        at_once = 1
        if isinstance(engine, Simulator):
            at_once = arm_ensemble(scenario, engine).runs_at_once
        return [
            partial(batch, None, range(first, first + count), KEPT - first)
            for first, count in batches(runs, scenario.compiled.start.sum(), at_once)
        ]
    # Each draw has runs of its own, so that the chance in one is independent of that in another.
    return [
        partial(batch, draw, range(index * runs, (index + 1) * runs), 1)
        for index, draw in enumerate(draws.to_dict("records"))
    ]


def _summed(job: Job, label: str, tasks: list[Task], prices: int, arms: int) -> _Sums:
    best = np.zeros((prices, arms))
    kept: list[Array] = []
    by_group, prevalence = Comoments.of_nothing(), Moments.of_nothing()
    by_chance, asked = Moments.of_nothing(), Moments.of_nothing()

    def keeping(arrays: TaskResult) -> TaskResult:
        best[:] += arrays["best"]
        kept.extend(arrays["kept"])
        prevalence.add(Moments.from_arrays(arrays, _OF_PATHS))
        asked.add(Moments.of(arrays["asked"][None]))
        if _BY_CHANCE in arrays:
            by_chance.add(Moments.of(arrays[_BY_CHANCE][None]))
        if arrays[f"{_OF_GROUPS}mean"].size:
            by_group.add(Comoments.from_arrays(arrays, _OF_GROUPS))
        return arrays

    moments = Comoments.merged(map(keeping, job.map(label, tasks, len(tasks))))
    noise = by_chance.mean if by_chance.runs else None
    return _Sums(moments, best, np.array(kept), by_group, prevalence, noise, asked.mean)


def _work(scenario: Scenario, engine: Simulator, draws: pd.DataFrame | None) -> list[Work]:
    def of_arms(variant: Scenario) -> list[Work]:
        return [Work(arm_ensemble(arm, engine), variant.run.runs) for arm in arms_of(variant)]

    return of_arms(scenario) if draws is None else at_points(scenario, draws, of_arms)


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
            f"economics.{key} has {name!r}, but `{engine}` counted none.",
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
            "Only what it reads from `values()` as it steps can differ between them.",
        )
    if (scenario.uncertainty or scenario.draws) and not samples:
        unused = "draws" if scenario.draws else "uncertainty"
        findings.note(
            "unused-draws",
            f"[{unused}] is not used; ask for --samples to carry it through.",
            unused,
        )
    arms_cost = any(arm.cost or arm.yearly_cost for arm in scenario.arms)
    has_costs = bool(scenario.economics.costs) or arms_cost
    if has_costs != _has_qalys(scenario):
        findings.warn(
            "no-cost-effectiveness",
            "Cost-effectiveness needs both costs and QALYs; see the `totals` table for either "
            "alone.",
            "economics",
        )
    return findings


def _short_moves(scenario: Scenario, names: list[str], sums: _Sums) -> list[Caveat]:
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
    sums: _Sums,
    trials: int | None,
    draws: pd.DataFrame | None,
    known: Array,
    willingness: float,
) -> dict[str, pd.DataFrame]:
    labels = [arm.name for arm in scenario.arms]
    moments = sums.moments
    compared = effects(
        names, labels, moments, trials, None if draws is None else sums.kept, sums.by_chance
    )
    tables = {
        "comparison": pd.DataFrame(compared, columns=COLUMNS),
        "totals": pd.DataFrame(totals(names, labels, moments, trials), columns=COLUMNS),
        "prevalence": _prevalence(scenario, sums.prevalence, known),
    }
    at_end = tables["prevalence"].groupby("arm", sort=False).tail(1)[["prevalence", "low", "high"]]
    is_final = tables["totals"].measure == "final_prevalence"
    tables["totals"].loc[is_final, ["estimate", "low", "high"]] = at_end.to_numpy()
    costs = moments.mean.reshape(len(labels), -1)[:, COST]
    if costs.any() and _has_qalys(scenario):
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
    engine = choose_engine(
        scenario, (Limit, Simulator), engines, variants=variants, unless_named=(Simulator,)
    )
    scenario = resolved(scenario, [engine.name], runs, seed)
    if samples is None and scenario.draws:
        samples = _USUAL_SAMPLES
        scenario = scenario.with_run({"runs": runs or _USUAL_RUNS_A_DRAW})
    samples = None if samples == 0 else samples
    check_arms(scenario)
    arms = arms_of(scenario)
    names = measures(arms)
    willingness = _economic(scenario, "willingness", "number")
    prices = prices_around(willingness)
    each = scenario.run.runs if engine.is_random else 1
    draws = None if samples is None else drawn(scenario, samples, "lhs", each * len(arms))
    tasks = _tasks(scenario, engine, each, draws, prices)
    findings = _caveats(scenario, arms, engine.name, samples)
    with Job(Comparison.kind, scenario, {"samples": samples}, **options) as job:
        trials = None
        if isinstance(engine, Simulator):
            trials = each if samples else 1
            job.plan(_work(scenario, engine, draws))
            job.prepare(arm_ensemble(arms[0], engine))
        sums = _summed(job, f"{engine.name}: arms", tasks, len(prices), len(arms))
        # Without chance, what no draw alters is known too.
        known = _known(scenario, draws) if trials else sums.prevalence.mean
        findings.tables = _tables(scenario, names, sums, trials, draws, known, willingness)
        if groups := shared_groups(arms):
            findings.tables["by_group"] = group_table(scenario, groups, sums.by_group)
        elif scenario.result_groups.main:
            findings.note(
                "no-shared-levels",
                "The arms share no levels, or too many, to give outcomes by level.",
            )
        twins = [arm.name for arm in scenario.arms[1:] if arm.set == scenario.arms[0].set]
        uninfected = [
            arm.name for arm, row in zip(scenario.arms, known, strict=True) if not row.any()
        ]
        settle_blanks(findings, twins, uninfected, sums.moments.runs)
        findings.warnings += _short_moves(scenario, names, sums)
        findings.warnings += _never_counted(scenario, engine.name, names, sums.moments)
        findings.summary = {
            "arms": [arm.name for arm in scenario.arms],
            "engine": engine.name,
            "seed": scenario.run.seed,
            "samples": samples,
            "runs": each if engine.is_random else None,
            "units": sums.moments.runs,
            "willingness": willingness,
            "chance_taken_out": bool(trials and samples),
            "from": (dates_of(scenario) or [0.0])[0],
            "discount": _economic(scenario, "discount", "probability"),
        }
        for name in ("comparison", "cost_effectiveness"):
            table = findings.tables.get(name)
            findings.summary[name] = None if table is None else table.to_dict("records")
        return job.finish(Comparison.of(scenario, findings))
