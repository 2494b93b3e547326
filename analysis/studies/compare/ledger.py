"""What one arm's runs count, cost and gain in each interval of time."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ....abm.agents.codes import OUTCOMES, REINFECTIONS
from ....abm.output import Output
from ....models.compiling.conditions import require_untriggered
from ....models.errors import InputError, located, require_known
from ....models.infections import infection_in, infection_of
from ....models.language.expressions import AmountKind, measure, names_in
from ....models.table import Array
from ....scenarios.scenario import Scenario
from ....scenarios.study_keys import Arm
from ...engines.variables import firing_names, prevalence
from .by_group import group_infections

COST, QALYS = range(2)  # places in `measures`
_NOT_COUNTS = ("cost", "qalys", "eliminated", "final_prevalence")
MOMENT = 1e-8  # years
_AGENT_COUNTS = OUTCOMES[REINFECTIONS:]


def measures(arms: list[Scenario]) -> list[str]:
    """What is recorded of each run of each arm. An arm that lacks an event counts none of it."""
    events = dict.fromkeys(name for arm in arms for name in firing_names(arm))
    counts = dict.fromkeys(name for arm in arms for name in arm.compiled.programme_counts)
    return [*_NOT_COUNTS, "infections", *_AGENT_COUNTS, *events, *counts]


def _in_force(variant: Scenario, amount: Any, kind: AmountKind, times: Array) -> Array:
    """An amount in each interval, following any dated changes."""
    require_untriggered(variant.compiled, names_in(amount), "a cost or a weight")
    periods = variant.compiled.periods
    by_period = np.array([measure(amount, kind, period.values) for period in periods])
    starts = [period.start for period in periods]
    # A move on the date of a change is counted just before it, and pays the new amount.
    return by_period[np.searchsorted(starts, times[:-1] + 2 * MOMENT, "right") - 1]


def _flows(variant: Scenario, output: Output, times: Array) -> dict[str, Array]:
    """Each thing counted, run by interval. A compartment counts person-years."""
    years = np.diff(output.person_years, axis=1)
    flows = dict(zip(variant.compartments, np.moveaxis(years, -1, 0), strict=True))
    flows["infections"] = np.diff(output.infections, axis=1)
    firings = np.diff(output.firings, axis=1)
    flows |= dict(zip(firing_names(variant), np.moveaxis(firings, -1, 0), strict=True))
    for name in _AGENT_COUNTS:
        # An engine without individuals has no strata, so these sums are 0.
        flows[name] = np.diff(output.strata[..., OUTCOMES.index(name)].sum(axis=-1), axis=1)
    if output.columns.programme_counts:
        counts = output.strata[..., -output.columns.programme_counts :].sum(axis=-2)
        by_name = np.moveaxis(np.diff(counts, axis=1), -1, 0)
        flows |= dict(zip(variant.compiled.programme_counts, by_name, strict=True))
    care = np.moveaxis(np.diff(output.care, axis=1), -1, 0)
    flows |= dict(zip(output.columns.care, care, strict=True))
    with located("economics.test_rate"):
        rates = _in_force(variant, variant.economics.test_rate, "rate", times)
    flows["tests"] = flows["tests"] + years.sum(axis=-1) * rates
    return flows


def _flow_named(
    variant: Scenario, name: str, known: list[str], flows: Mapping[str, Array]
) -> Array | float:
    """Wherever compartments are known, so is any name for several. An event's name comes first."""
    layout = variant.layout
    short = [each.removesuffix(" events") for each in known]
    choices = [*short, *known]
    if name not in choices and layout.names[0] in known:
        if members := layout.find(name):
            return sum(flows[layout.names[index]] for index in members)
        choices += [*layout.bases, *layout.groups]
    require_known("event, outcome or compartment", name, choices)
    return flows.get(name if name in known else f"{name} events", 0.0)


def _weights(variant: Scenario, times: Array) -> dict[str | None, Array]:
    """Interval by compartment: the QALY weights that each infection gives, and under None the rest.

    Those of two infections multiply. Otherwise no compartment may have two.
    """
    weights = defaultdict(lambda: np.ones((len(times) - 1, len(variant.compartments))))
    named: dict[int, dict[str | None, str]] = defaultdict(dict)
    for name, amount in variant.economics.qaly_weights.items():
        members = variant.layout.members(name)
        infection = infection_of(variant.compiled.table, variant.layout.mask([name]))
        for index in members:
            for other, earlier in named[index].items():
                if other in (None, infection) or infection is None:
                    raise InputError(
                        f"{earlier!r} and {name!r} both give a weight to "
                        f"{variant.compartments[index]}; name each compartment once"
                    )
            named[index][infection] = name
        with located(name):
            weight = _in_force(variant, amount, "probability", times)
        weights[infection][:, members] = weight[:, None]
    return weights


def _quality(
    variant: Scenario, output: Output, times: Array
) -> tuple[Array, dict[str | None, Array]]:
    """Run by interval: the QALYs lived, and those lost to each infection.

    What is lost with two at once is shared in proportion to what each would take alone.
    """
    years = np.diff(output.person_years, axis=1)
    with located("economics.qaly_weights"):
        weights = _weights(variant, times)
    joint = math.prod(weights.values())
    apart = np.maximum(sum(1 - weight for weight in weights.values()), np.finfo(float).tiny)
    lost = {name: (1 - weight) / apart * (1 - joint) for name, weight in weights.items()}
    return (years * joint).sum(axis=-1), {name: (years * lost[name]).sum(axis=-1) for name in lost}


def _worth(
    variant: Scenario, key: str, known: list[str], flows: Mapping[str, Array], times: Array
) -> dict[str, Array]:
    """Each amount in one of [economics]'s tables times its flow, run by interval."""
    worth = {}
    for name, amount in getattr(variant.economics, key).items():
        with located(f"economics.{key}"):
            flow = _flow_named(variant, name, known, flows)
            with located(name):
                worth[name] = _in_force(variant, amount, "number", times) * flow
    return worth


def _due_to(
    variant: Scenario, infection: str, worth: Mapping[str, Array], share_of_infections: Array
) -> Array:
    """The part of `_worth` that is one infection's own. Tests, say, belong to none."""
    table, total = variant.compiled.table, worth.get("infections", 0.0) * share_of_infections
    for name, amount in worth.items():
        if name in ("infections", *_AGENT_COUNTS):
            continue
        if (event := name.removesuffix(" events")) in table.event_names:
            owner = infection_in(table, event)
        else:  # or an event that only another arm has
            owner = table.layout.find(name) and infection_of(table, table.layout.mask([name]))
        total = total + amount * (owner == infection)
    return total


class Ledger(NamedTuple):
    """One arm's runs over some times. Money and QALYs are not yet discounted."""

    flows: dict[str, Array]  # run by interval: each measure that adds up over time
    by_group: Array  # run by interval by group: infections
    burden: Array  # run by interval: the cost of each infection, and the QALYs lost to it
    prevalence: Array  # run by time
    at_end: Array  # run by compartment

    def after(self, history: "Ledger") -> "Ledger":
        """With the times before its own taken from another's."""
        shared = history.prevalence.shape[1] - self.prevalence.shape[1]

        def joined(before: Array, later: Array) -> Array:
            return np.concatenate([before[:, :shared], later], axis=1)

        return Ledger(
            {name: joined(history.flows[name], later) for name, later in self.flows.items()},
            joined(history.by_group, self.by_group),
            joined(history.burden, self.burden),
            joined(history.prevalence, self.prevalence),
            self.at_end,
        )


def ledger_of(
    variant: Scenario,
    arm: Arm,
    names: list[str],
    groups: list[str],
    infections: list[str],
    output: Output,
    times: Array,
) -> Ledger:
    flows = _flows(variant, output, times)
    counted = [name for name in names if name not in _NOT_COUNTS]
    living, nothing = list(variant.compartments), np.zeros_like(flows["infections"])
    lived, lost_while_ill = _quality(variant, output, times)
    lost = _worth(variant, "qalys_lost", counted, flows, times)
    qalys = lived - sum(lost.values())
    with located(f"arms[{arm.name}]"):
        yearly = _in_force(variant, arm.yearly_cost, "number", times)
    costs = _worth(variant, "costs", counted + living, flows, times)
    cost = nothing + sum(costs.values()) + yearly * np.diff(times)
    kept = {name: flows.get(name, nothing) for name in counted} | {"cost": cost, "qalys": qalys}
    by_group = group_infections(variant, groups, output)
    burden = [by_group[..., :0]]
    for name in infections:
        share = by_group[..., groups.index(name)] / np.where(
            flows["infections"], flows["infections"], 1
        )
        health = _due_to(variant, name, lost, share) + lost_while_ill.get(name, 0.0)
        burden.append(np.stack([_due_to(variant, name, costs, share), health], axis=-1))
    counts = output.counts
    return Ledger(kept, by_group, np.dstack(burden), prevalence(variant, counts), counts[:, -1])
