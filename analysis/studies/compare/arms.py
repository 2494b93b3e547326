"""The arms of a comparison, run on the same random numbers, and what each run comes to."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ....abm.agents.codes import OUTCOMES, REINFECTIONS
from ....abm.ensemble import Ensemble
from ....abm.run_spec import trajectory_spec
from ....models.errors import InputError, located, require_known
from ....models.expressions import Kind, measure
from ....models.table import Array
from ....scenarios.scenario import Scenario
from ....scenarios.study_keys import Arm
from ...execution.job import Piece
from ...solvers import strata as outcomes
from ...solvers.ode import integrate
from ...solvers.trajectories import prevalence_in
from ...stats.intervals import Comoments

_STEPS = 240
KEPT = 2000


def arms_of(scenario: Scenario) -> list[Scenario]:
    if len(scenario.arms) < 2:
        raise InputError(
            "a comparison needs two or more [[arms]], each with a name and `set`", "arms"
        )
    return [scenario.in_arm(arm) for arm in scenario.arms]


def _event_names(arms: list[Scenario]) -> list[str]:
    return list(dict.fromkeys(name for arm in arms for name in arm.compiled.table.event_names))


def measures(arms: list[Scenario]) -> list[str]:
    counts = [*OUTCOMES[REINFECTIONS:], *(f"{name} events" for name in _event_names(arms))]
    return ["cost", "qalys", "eliminated", "final_prevalence", "infections", *counts]


def _in_force(one: Scenario, amount: Any, kind: Kind, times: Array) -> Array:
    """An amount in each interval, following any dated changes."""
    period = (
        np.searchsorted([period.start for period in one.compiled.periods], times[:-1], "right") - 1
    )
    return np.array([measure(amount, kind, period.values) for period in one.compiled.periods])[
        period
    ]


def _times(one: Scenario) -> Array:
    # A round on the last date would be paid for, and have no time to do any good.
    until = one.times[-1] * (1 - 1e-9)
    dates = [period.start for period in one.compiled.periods if period.start < until]
    return np.unique([*np.linspace(0, until, _STEPS + 1), *dates])


def arm_ensemble(one: Scenario, engine: str) -> Ensemble:
    return Ensemble(trajectory_spec(one), engine, _times(one), one.run.seed, detailed=True)


def _flows(
    one: Scenario, engine: str, times: Array, first: int, count: int
) -> tuple[Array, dict[str, Array]]:
    """Records, and each thing counted, run by interval. A compartment counts person-years."""
    if engine == "ode":
        records = integrate(
            one.compiled.require_well_mixed(), one.compiled.start, times, with_years=True
        )[None]
    else:
        records = arm_ensemble(one, engine).run(first, count, with_paths=True)[1].lines
    size, names = len(one.compartments), one.compiled.table.event_names
    keys = [*one.compartments, "infections", *(f"{name} events" for name in names)]
    years = np.diff(records[..., len(keys) :][..., :size], axis=1)
    columns = np.concatenate([years, np.diff(records[..., size : len(keys)], axis=1)], axis=-1)
    flows = dict(zip(keys, np.moveaxis(columns, -1, 0), strict=True))
    for column, name in list(enumerate(OUTCOMES))[REINFECTIONS:]:
        totals = (
            outcomes.by_stratum(one, records)[..., column].sum(axis=-1)
            if engine == "agents"
            else 0 * records[..., 0]
        )
        flows[name] = np.diff(totals, axis=1)
    with located("economics.test_rate"):
        rates = _in_force(one, one.economics.test_rate, "rate", times)
    flows["tests"] = flows["tests"] + years.sum(axis=-1) * rates
    return records, flows


def _worth(
    one: Scenario, key: str, known: list[str], flows: Mapping[str, Array], times: Array
) -> Any:
    total, kind = 0.0, "probability" if key == "qaly_weights" else "number"
    for name, amount in getattr(one.economics, key).items():
        with located(f"economics.{key}"):
            short = [each.removesuffix(" events") for each in known]
            require_known("event, outcome or compartment", name, [*short, *known])
            with located(name):
                flow = flows.get(name if name in known else f"{name} events", 0.0)
                total = total + _in_force(one, amount, kind, times) * flow
    return total


def _totals(
    one: Scenario, arm: Arm, names: list[str], engine: str, first: int, count: int
) -> Array:
    """Run by measure."""
    times, values = _times(one), one.compiled.values
    records, flows = _flows(one, engine, times, first, count)
    with located("economics.discount"):
        rate = measure(one.economics.discount, "probability", values)
    discount = (1 + rate) ** -((times[1:] + times[:-1]) / 2)
    counted, living = names[names.index("infections") :], list(one.compartments)
    full = sum(flows[name] for name in living if name not in one.economics.qaly_weights)
    qalys = full + _worth(one, "qaly_weights", living, flows, times)
    qalys -= _worth(one, "qalys_lost", counted, flows, times)
    with located(f"arms[{arm.name}]"):
        once = measure(arm.cost, "number", values)
        yearly = _in_force(one, arm.yearly_cost, "number", times)
    spent = (
        _worth(one, "costs", counted + living, flows, times) + yearly * np.diff(times) + 0 * qalys
    )
    last = records[:, -1]
    found = {name: flow.sum(axis=1) for name, flow in flows.items()} | {
        "cost": once + (spent * discount).sum(axis=1),
        "qalys": (qalys * discount).sum(axis=1),
        "eliminated": last[:, : len(living)] @ one.compiled.table.infected == 0,
        "final_prevalence": prevalence_in(one, last),
    }
    return np.column_stack([found.get(name, np.zeros(len(last))) for name in names])


def compare_batch(
    scenario: Scenario,
    draw: Mapping[str, float] | None,
    engine: str,
    runs: range,
    prices: Array,
    keep: int,
) -> Piece:
    """Sums over units. A unit is one run of every arm, or with a `draw`, the mean of its runs."""
    scenario = scenario.set(draw or {})
    arms = arms_of(scenario)
    names, step = measures(arms), 50
    units = np.stack(
        [
            np.concatenate(
                [
                    _totals(one, arm, names, engine, first, len(runs[first - runs.start :][:step]))
                    for first in runs[::step]
                ]
            )
            for one, arm in zip(arms, scenario.arms, strict=True)
        ],
        axis=1,
    )
    units = units if draw is None else units.mean(axis=0, keepdims=True)
    benefit = prices[:, None, None] * (units[..., 1] - units[:, :1, 1]) - units[..., 0]
    best = benefit == benefit.max(axis=-1, keepdims=True)
    return Comoments.of(units.reshape(len(units), -1)).piece() | {
        "best": (best / best.sum(axis=-1, keepdims=True)).sum(axis=1),
        "kept": units[: max(keep, 0)],
    }
