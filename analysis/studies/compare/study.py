"""`compare`: what each programme averts, and at what cost, with paired intervals."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, Unpack

import numpy as np
import pandas as pd

from ....models.errors import Caveat, located
from ....models.language.expressions import Kind, measure
from ....models.table import Array
from ....scenarios.files import ScenarioLike
from ....scenarios.scenario import Scenario
from ...execution.job import Job, Options, Piece, Task, batches
from ...execution.workload import Work, at_points
from ...results.parts import Findings
from ...solvers.caveats import caveats_for
from ...solvers.choice import choose_engine, drawn_once, resolved, with_rules
from ...solvers.engines.interface import Need, Solver
from ...stats.intervals import mean_interval
from ...stats.running import Comoments, Moments
from ...stats.sampling import drawn
from .acceptability import acceptability, plane, prices_around, times_best
from .arms import arm_ensemble, arms_of, check_arms, dates_of, run_arms, times_drawn
from .by_group import group_table, shared_groups
from .effects import COLUMNS, effects, settle_blanks, totals
from .icer import cost_effectiveness
from .ledger import COST, measures
from .result import Comparison

if TYPE_CHECKING:
    from ....abm import Epidemic
KEPT = 2000  # units held whole, for the plane and for ranges across draws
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


def _batch(
    scenario: Scenario,
    solver: Solver,
    prices: Array,
    draw: Mapping[str, float] | None,
    runs: range,
    keep: int,
) -> Piece:
    units, by_group, paths = run_arms(scenario.set(draw or {}), solver, runs)
    piece = {}
    if draw is not None:
        if len(runs) > 1:
            piece[_BY_CHANCE] = np.cov(units.reshape(len(runs), -1).T) / len(runs)
        paths = paths.mean(axis=0, keepdims=True)
        units = units.mean(axis=0, keepdims=True)
        by_group = by_group.mean(axis=0, keepdims=True)
    piece |= Moments.of(paths).piece(_OF_PATHS)
    piece |= Comoments.of(units.reshape(len(units), -1)).piece()
    piece |= Comoments.of(by_group.reshape(len(units), -1)).piece(_OF_GROUPS)
    return piece | {
        "best": times_best(units, prices),
        "kept": units[: max(keep, 0)],
    }


def _tasks(
    scenario: Scenario, solver: Solver, runs: int, draws: pd.DataFrame | None, prices: Array
) -> list[Task]:
    batch = partial(_batch, scenario, solver, prices)
    if draws is None:
        at_once = arm_ensemble(scenario, solver.name).runs_at_once
        return [
            partial(batch, None, range(first, first + count), KEPT - first)
            for first, count in batches(runs, scenario.compiled.start.sum(), at_once)
        ]
    # Each draw has runs of its own, so that the chance in one is independent of that in another.
    return [
        partial(batch, draw, range(place * runs, (place + 1) * runs), KEPT - place)
        for place, draw in enumerate(draws.to_dict("records"))
    ]


def _summed(job: Job, label: str, tasks: list[Task], prices: int, arms: int) -> _Sums:
    best = np.zeros((prices, arms))
    kept: list[Array] = []
    by_group, prevalence = Comoments.of_nothing(), Moments.of_nothing()
    by_chance = Moments.of_nothing()

    def keeping(piece: Piece) -> Piece:
        best[:] += piece["best"]
        kept.extend(piece["kept"])
        prevalence.add(Moments.from_piece(piece, _OF_PATHS))
        if _BY_CHANCE in piece:
            by_chance.add(Moments.of(piece[_BY_CHANCE][None]))
        if piece[f"{_OF_GROUPS}mean"].size:
            by_group.add(Comoments.from_piece(piece, _OF_GROUPS))
        return piece

    moments = Comoments.merged(map(keeping, job.map(label, tasks, len(tasks))))
    noise = by_chance.mean if by_chance.runs else None
    return _Sums(moments, best, np.array(kept), by_group, prevalence, noise)


def _work(scenario: Scenario, engine: str, draws: pd.DataFrame | None) -> list[Work]:
    def of_arms(one: Scenario) -> list[Work]:
        return [Work(arm_ensemble(arm, engine), one.run.runs) for arm in arms_of(one)]

    return of_arms(scenario) if draws is None else at_points(scenario, draws, of_arms)


def _economic(scenario: Scenario, key: str, kind: Kind) -> float:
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
    found = Findings()
    dates = [None, *(dates_of(scenario) or [None] * len(arms))[1:]]
    for one, arm, date in zip(arms, scenario.arms, dates, strict=True):
        found.add(caveats_for(one, [engine], arm.set, since=date, gives_r0=False))
    if scenario.origin.epidemic and dates_of(scenario):
        found.warn(
            "rules-made-once",
            "The arms share a history, so your model is made with the first arm's values in each. "
            "Only what it reads from `values()` as it steps can differ between them.",
        )
    if samples and samples > KEPT:
        found.note(
            "first-draws-only",
            f"Rows across draws come from the first {KEPT:,}; the rest use all.",
        )
    if (scenario.uncertainty or scenario.draws) and not samples:
        unused = "draws" if scenario.draws else "uncertainty"
        found.note(
            "unused-draws",
            f"[{unused}] is not used; ask for --samples to carry it through.",
            unused,
        )
    arms_cost = any(arm.cost or arm.yearly_cost for arm in scenario.arms)
    has_costs = bool(scenario.economics.costs) or arms_cost
    if has_costs != _has_qalys(scenario):
        found.warn(
            "no-cost-effectiveness",
            "Cost-effectiveness needs both costs and QALYs; see the `totals` table for either "
            "alone.",
            "economics",
        )
    return found


def _prevalence(scenario: Scenario, moments: Moments) -> pd.DataFrame:
    """The mean, with its 95% interval."""
    times, names = times_drawn(scenario), [arm.name for arm in scenario.arms]
    low, high = mean_interval(moments.mean, moments.sd, moments.runs, 0, 1)
    keys = {"arm": np.repeat(names, len(times)), "time": np.tile(times, len(names))}
    values = {"prevalence": moments.mean, "low": low, "high": high, "sd": moments.sd}
    return pd.DataFrame(keys | {name: own.ravel() for name, own in values.items()})


def _tables(
    scenario: Scenario,
    names: list[str],
    sums: _Sums,
    trials: int | None,
    has_draws: bool,
    willingness: float,
) -> dict[str, pd.DataFrame]:
    labels = [arm.name for arm in scenario.arms]
    moments = sums.moments
    compared = effects(
        names, labels, moments, trials, sums.kept if has_draws else None, sums.by_chance
    )
    tables = {
        "comparison": pd.DataFrame(compared, columns=COLUMNS),
        "totals": pd.DataFrame(totals(names, labels, moments, trials), columns=COLUMNS),
        "prevalence": _prevalence(scenario, sums.prevalence),
    }
    costs = moments.mean.reshape(len(labels), -1)[:, COST]
    if costs.any() and _has_qalys(scenario):
        prices = prices_around(willingness)
        tables["cost_effectiveness"] = cost_effectiveness(labels, moments, willingness)
        tables["acceptability"] = acceptability(labels, prices, sums.best, moments.runs)
        tables["plane"] = plane(labels, sums.kept)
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
    """Run each of the scenario's `[[arms]]` on one solver, and set them against the first.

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
    solver = choose_engine(
        scenario, Need.TOTALS, engines, variants=variants, unless_named=Need.RUNS
    )
    scenario = resolved(scenario, [solver.name], runs, seed)
    if samples is None and scenario.draws:
        samples = _USUAL_SAMPLES
        scenario = scenario.with_run({"runs": runs or _USUAL_RUNS_A_DRAW})
    samples = None if samples == 0 else samples
    check_arms(scenario)
    arms = arms_of(scenario)
    names = measures(arms)
    willingness = _economic(scenario, "willingness", "number")
    prices = prices_around(willingness)
    each = scenario.run.runs if solver.is_random else 1
    draws = None if samples is None else drawn(scenario, samples, "lhs", each * len(arms))
    tasks = _tasks(scenario, solver, each, draws, prices)
    found = _caveats(scenario, arms, solver.name, samples)
    with Job(Comparison.kind, scenario, {"samples": samples}, **options) as job:
        trials = None
        if solver.is_random:
            trials = each if samples else 1
            job.plan(_work(scenario, solver.name, draws))
            job.prepare(arm_ensemble(arms[0], solver.name))
        sums = _summed(job, f"{solver.name}: arms", tasks, len(prices), len(arms))
        found.tables = _tables(scenario, names, sums, trials, bool(samples), willingness)
        if groups := shared_groups(arms):
            found.tables["by_group"] = group_table(scenario, groups, sums.by_group)
        elif scenario.result_groups.main:
            found.note(
                "no-shared-levels",
                "The arms share no levels, or too many, to give outcomes by level.",
            )
        twins = [arm.name for arm in scenario.arms[1:] if arm.set == scenario.arms[0].set]
        settle_blanks(found, twins, sums.moments.runs)
        found.warnings += _never_counted(scenario, solver.name, names, sums.moments)
        found.summary = {
            "arms": [arm.name for arm in scenario.arms],
            "engine": solver.name,
            "seed": scenario.run.seed,
            "samples": samples,
            "runs": each if solver.is_random else None,
            "units": sums.moments.runs,
            "willingness": willingness,
            "from": (dates_of(scenario) or [0.0])[0],
            "discount": _economic(scenario, "discount", "probability"),
        }
        for name in ("comparison", "cost_effectiveness"):
            table = found.tables.get(name)
            found.summary[name] = None if table is None else table.to_dict("records")
        return job.finish(Comparison.of(scenario, found))
