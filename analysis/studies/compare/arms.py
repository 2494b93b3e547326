"""The arms of a comparison, run on the same random numbers, and what each run comes to."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ....abm.agents.codes import OUTCOMES, REINFECTIONS
from ....abm.ensemble import Ensemble
from ....abm.output import Output
from ....abm.run_spec import trajectory_spec
from ....models.errors import InputError, located, require_known
from ....models.language.expressions import Kind, measure
from ....models.table import Array
from ....scenarios.scenario import Scenario
from ....scenarios.study_keys import Arm
from ...solvers.engines.interface import Solver
from ...solvers.engines.variables import firing_names, prevalence
from ...stats.running import Comoments
from .by_group import group_totals, shared_groups

_STEPS = 240  # intervals of the run, each discounted from its middle
_RUNS_AT_ONCE = 50  # whose whole output is held
COST, QALYS = range(2)  # places in `measures`
_NOT_COUNTS = ("cost", "qalys", "eliminated", "final_prevalence")
_MOMENT = 1e-8  # years
_MOST_MOVES_DATED = 200
_AGENT_COUNTS = OUTCOMES[REINFECTIONS:]


def arms_of(scenario: Scenario) -> list[Scenario]:
    if len(scenario.arms) < 2:
        raise InputError(
            "a comparison needs two or more [[arms]], each with a name and `set`", "arms"
        )
    return [scenario.in_arm(arm) for arm in scenario.arms]


def measures(arms: list[Scenario]) -> list[str]:
    """What is recorded of each run of each arm. An arm that lacks an event counts none of it."""
    events = dict.fromkeys(name for arm in arms for name in firing_names(arm))
    return [*_NOT_COUNTS, "infections", *_AGENT_COUNTS, *events]


def selectors(moments: Comoments, arms: int) -> Array:
    """Arm by measure: the weights that pick it from `moments`, and can be added or subtracted."""
    return np.eye(len(moments.mean)).reshape(arms, -1, len(moments.mean))


def _in_force(one: Scenario, amount: Any, kind: Kind, times: Array) -> Array:
    """An amount in each interval, following any dated changes."""
    periods = one.compiled.periods
    by_period = np.array([measure(amount, kind, period.values) for period in periods])
    starts = [period.start for period in periods]
    # A move on the date of a change is counted just before it, and pays the new amount.
    return by_period[np.searchsorted(starts, times[:-1] + 2 * _MOMENT, "right") - 1]


def _times(one: Scenario) -> Array:
    # A round on the last date would be paid for, and have no time to do any good.
    until = one.times[-1] * (1 - 1e-9)
    dates = [period.start for period in one.compiled.periods if period.start < until]
    if moves := one.compiled.table.moves:
        until = min(until, one.times[-1] - _MOMENT)
        made = np.concatenate([move.dates(until) for move in moves])
        # An interval of its own discounts each move from its date. Very many are as good as even.
        if len(made) <= _MOST_MOVES_DATED:
            dates += np.clip([*(made - _MOMENT), *(made + _MOMENT)], 0, until).tolist()
    return np.unique([*np.linspace(0, until, _STEPS + 1), *dates])


def arm_ensemble(one: Scenario, engine: str) -> Ensemble:
    """The runs that `run_arms` makes of one arm, for planning them."""
    return Ensemble(trajectory_spec(one), engine, _times(one), one.run.seed, detailed=True)


def _flows(one: Scenario, output: Output, times: Array) -> dict[str, Array]:
    """Each thing counted, run by interval. A compartment counts person-years."""
    years = np.diff(output.person_years, axis=1)
    flows = dict(zip(one.compartments, np.moveaxis(years, -1, 0), strict=True))
    flows["infections"] = np.diff(output.infections, axis=1)
    firings = np.diff(output.firings, axis=1)
    flows |= dict(zip(firing_names(one), np.moveaxis(firings, -1, 0), strict=True))
    for name in _AGENT_COUNTS:
        # A solver without individuals has no strata, so these sums are 0.
        flows[name] = np.diff(output.strata[..., OUTCOMES.index(name)].sum(axis=-1), axis=1)
    with located("economics.test_rate"):
        rates = _in_force(one, one.economics.test_rate, "rate", times)
    flows["tests"] = flows["tests"] + years.sum(axis=-1) * rates
    return flows


def _flow_named(
    one: Scenario, name: str, known: list[str], flows: Mapping[str, Array]
) -> Array | float:
    """Wherever compartments are known, so is any name for several. An event's name comes first."""
    layout = one.layout
    short = [each.removesuffix(" events") for each in known]
    choices = [*short, *known]
    if name not in choices and layout.names[0] in known:
        if members := layout.find(name):
            return sum(flows[layout.names[place]] for place in members)
        choices += [*layout.bases, *layout.groups]
    require_known("event, outcome or compartment", name, choices)
    return flows.get(name if name in known else f"{name} events", 0.0)


def _in_full_health(one: Scenario) -> list[str]:
    """The compartments that have no QALY weight. None may have two."""
    weighted: dict[int, str] = {}
    for name in one.economics.qaly_weights:
        for place in one.layout.find(name):
            if weighted.setdefault(place, name) != name:
                raise InputError(
                    f"{weighted[place]!r} and {name!r} both give a weight to "
                    f"{one.compartments[place]}; name each compartment once",
                    "economics.qaly_weights",
                )
    return [name for place, name in enumerate(one.compartments) if place not in weighted]


def _worth(
    one: Scenario, key: str, known: list[str], flows: Mapping[str, Array], times: Array
) -> Array | float:
    """The sum of each amount in one of [economics]'s tables times its flow, run by interval."""
    kind = "probability" if key == "qaly_weights" else "number"
    total = 0.0
    for name, amount in getattr(one.economics, key).items():
        with located(f"economics.{key}"):
            flow = _flow_named(one, name, known, flows)
            with located(name):
                total = total + _in_force(one, amount, kind, times) * flow
    return total


def _totals(
    one: Scenario, arm: Arm, names: list[str], groups: list[str], solver: Solver, runs: range
) -> Array:
    """Run by measure, and then the `group_totals`."""
    times, values = _times(one), one.compiled.values
    output = solver.detailed_output(one, times, runs)
    flows = _flows(one, output, times)
    with located("economics.discount"):
        rate = measure(one.economics.discount, "probability", values)
    discount = (1 + rate) ** -((times[1:] + times[:-1]) / 2)
    counted = [name for name in names if name not in _NOT_COUNTS]
    living = list(one.compartments)
    in_full_health = sum(flows[name] for name in _in_full_health(one))
    qalys = np.asarray(in_full_health + _worth(one, "qaly_weights", living, flows, times))
    qalys -= _worth(one, "qalys_lost", counted, flows, times)
    with located(f"arms[{arm.name}]"):
        once = measure(arm.cost, "number", values)
        yearly = _in_force(one, arm.yearly_cost, "number", times)
    spent = _worth(one, "costs", counted + living, flows, times) + yearly * np.diff(times)
    spent = np.broadcast_to(spent, qalys.shape)  # costs that no run alters have no axis for runs
    at_end = output.counts[:, -1]
    found = {name: flow.sum(axis=1) for name, flow in flows.items()} | {
        "cost": once + (spent * discount).sum(axis=1),
        "qalys": (qalys * discount).sum(axis=1),
        "eliminated": at_end @ one.compiled.table.infected == 0,
        "final_prevalence": prevalence(one, at_end),
    }
    columns = [found.get(name, np.zeros(len(at_end))) for name in names]
    return np.column_stack([*columns, group_totals(one, groups, output)])


def run_arms(scenario: Scenario, solver: Solver, runs: range) -> list[Array]:
    """Run by arm by measure; and the same for the `group_totals`."""
    arms = arms_of(scenario)
    names, groups = measures(arms), shared_groups(arms)
    parts = [runs[first : first + _RUNS_AT_ONCE] for first in range(0, len(runs), _RUNS_AT_ONCE)]
    by_arm = [
        np.concatenate([_totals(one, arm, names, groups, solver, part) for part in parts])
        for one, arm in zip(arms, scenario.arms, strict=True)
    ]
    return np.split(np.stack(by_arm, axis=1), [len(names)], axis=-1)
