"""The runs of every arm, shared out as tasks and summed."""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ....models.table import Array
from ....scenarios.scenario import Scenario
from ...engines.limit import Limit
from ...engines.protocols import Simulator
from ...engines.variables import firing_names
from ...execution.job import Job, Task, TaskResult, batches
from ...execution.workload import Work, at_points
from ...outputs.known import people_asked
from ...stats.running import Comoments, Moments
from .arms import Plan, arm_ensemble, arms_of, dates_of, run_arms
from .cost_effectiveness import (
    times_best,
)
from .ledger import measures

KEPT = 2000  # runs held whole, for the plane; every draw is held
_LAST_MOMENT = 1e-6  # years; a move on the last date is not made
_OF_GROUPS = "group "  # begins the keys of a piece that hold their moments
_OF_PATHS, _BY_CHANCE = "prevalence ", "by chance"


class Sums(NamedTuple):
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
    declared: Plan,
    engine: Limit | Simulator,
    prices: Array,
    asks: bool,
    draw: Mapping[str, float] | None,
    runs: range,
    keep: int,
) -> TaskResult:
    plan = Plan(declared.scenario.set(draw)) if draw else declared
    units, by_group, paths = run_arms(plan, engine, runs)
    # A run with nobody left has no final prevalence, so `totals` takes that from the paths.
    units = np.nan_to_num(units)
    arrays = {"asked": _asked(plan.scenario, engine) if asks else np.zeros(units.shape[1:])}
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


def tasks_of(
    scenario: Scenario,
    engine: Limit | Simulator,
    runs: int,
    draws: pd.DataFrame | None,
    prices: Array,
) -> list[Task]:
    asks = any(move.share is None for arm in arms_of(scenario) for move in arm.compiled.table.moves)
    batch = partial(_batch, Plan(scenario), engine, prices, asks)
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


def summed(job: Job, label: str, tasks: list[Task], prices: int, arms: int) -> Sums:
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
    return Sums(moments, best, np.array(kept), by_group, prevalence, noise, asked.mean)


def work_of(scenario: Scenario, engine: Simulator, draws: pd.DataFrame | None) -> list[Work]:
    def of_arms(variant: Scenario) -> list[Work]:
        return [Work(arm_ensemble(arm, engine), variant.run.runs) for arm in arms_of(variant)]

    return of_arms(scenario) if draws is None else at_points(scenario, draws, of_arms)
