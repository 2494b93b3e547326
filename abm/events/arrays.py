"""The event table laid out as arrays for `mixing`, which both stochastic solvers share."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy import float64, int64, uint32
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ...models.table import OUTSIDE, Array, Table
from ..kernel.jit import records
from ..kernel.random import make_streams
from ..kernel.sum_tree import leaf_count, make_tree
from ..run_spec import RunSpec

START_STREAM, TABLE_STREAM = range(2)
_NEVER = 2**62  # a count that no run reaches


class Mixer(NamedTuple):
    now: Any
    compartments: Any  # one more than the model has, for arrivals, and then padding
    tree: Any  # each compartment's bound on its total rate
    rows: Any
    products: Any
    actions: Any  # what a person can set off: an own event, or a contact event in someone else
    strength: Any  # period by action: the rate, times the actor's weight for a contact
    period_starts: Any
    cases: Any
    ways_in: Any
    scratch: Any
    streams: Any
    halt: Any  # set from another thread to stop the loop


def _rows(table: Table) -> Any:
    outside = len(table.compartments)
    rows = records(
        len(table.names),
        fired=int64,
        source=uint32,
        target=uint32,
        gate=uint32,
        infected_change=np.int32,
        new_infections=np.int32,
        name=np.int32,
        resizes=bool,
        replaces=bool,
        changes_counts=bool,
    )
    rows["source"] = np.where(table.source == OUTSIDE, outside, table.source)
    rows["target"] = np.where(table.products[:, 0] == OUTSIDE, outside, table.products[:, 0])
    rows["gate"] = np.where(table.is_contact, table.source, outside)
    rows["infected_change"] = table.change @ table.infected
    rows["new_infections"] = table.new_infections
    rows["name"] = [table.event_names.index(name) for name in table.names]
    births = (table.products[:, 1:] != OUTSIDE).any(axis=1)
    rows["resizes"] = births | (rows["source"] == outside) | (rows["target"] == outside)
    rows["replaces"] = table.replaces
    rows["changes_counts"] = table.change.any(axis=1)
    return rows


def _actions(plan: RunSpec, rates: Sequence[Array]) -> tuple[Array, Array, Array]:
    """Each action's actor and row, sorted by actor, and its strength in each period."""
    table = plan.periods[0].table
    own = np.flatnonzero(~table.is_contact)
    contact, actor = np.nonzero(np.sum([period.table.weights for period in plan.periods], axis=0))
    row = np.concatenate([own, table.contacts[contact]])
    actors = np.concatenate([table.source[own] % (len(table.compartments) + 1), actor])
    weights = [period.table.weights[contact, actor] for period in plan.periods]
    strength = np.array(rates)[:, row] * np.hstack([np.ones((len(rates), len(own))), weights])
    order = np.argsort(actors, kind="stable")
    order = order[strength[:, order].any(axis=0)]
    return actors[order], row[order], np.ascontiguousarray(strength[:, order])


def _compartments(plan: RunSpec, rows: Any, actors: Array, size: int) -> Any:
    table = plan.periods[0].table
    count = len(table.compartments)
    compartments = records(
        size,
        count=float64,
        pace=float64,  # a bound on the rate at which one person sets off actions
        low=float64,  # while the count stays between low and high, no bound needs renewing
        high=float64,
        dates=float64,  # the times at which people left, less those at which they came
        cap=float64,  # a bound on the count, for contacts aimed at this compartment
        first=uint32,
        actions=uint32,
        expected=float64,
        drawn=np.int32,  # the compartment that is rounded in this turn: each side has its own run
        circle=np.int32,  # compartments that exchange people; OUTSIDE if their total can grow
        contacted=float64,
        infected=bool,
    )
    compartments["actions"] = np.bincount(actors, minlength=size)
    compartments["first"] = np.cumsum(compartments["actions"]) - compartments["actions"]
    compartments["expected"][:count] = plan.start
    compartments["drawn"][:count] = np.argsort(plan.model.compiled.sides, kind="stable")
    compartments["infected"][:count] = table.infected
    compartments["contacted"][table.source[table.contacts]] = True
    born = table.products[:, 1:][table.products[:, 1:] != OUTSIDE]
    moves = rows[rows["target"] != count]
    tails = np.concatenate([moves["source"], np.full(len(born), count)])
    heads = np.concatenate([moves["target"], born])
    graph = coo_array((np.ones(len(tails)), (tails, heads)), shape=(size, size))
    circle = connected_components(graph, directed=False)[1]
    compartments["circle"] = np.where(circle == circle[count], OUTSIDE, circle)
    return compartments


def _cases(plan: RunSpec) -> tuple[Any, Any]:
    cases = records(len(plan.cases), number=int64, first=int64, last=int64)
    sizes = [len(group.sources) for group in plan.cases]
    cases["number"] = [group.number for group in plan.cases]
    cases["last"] = np.cumsum(sizes)
    cases["first"] = cases["last"] - sizes
    ways_in = records(sum(sizes), source=int64, target=int64, share=float64)
    ways_in["source"] = [source for group in plan.cases for source in group.sources]
    ways_in["target"] = [target for group in plan.cases for target in group.targets]
    ways_in["share"] = [share for group in plan.cases for share in group.shares]
    return cases, ways_in


def make_mixer(plan: RunSpec, rates: Sequence[Array], most_people: int, streams: int) -> Mixer:
    """`rates` gives, for each period, the part of each row's rate that is well mixed."""
    table = plan.periods[0].table
    rows, tree = _rows(table), make_tree(len(table.compartments) + 1)
    actors, action_rows, strength = _actions(plan, rates)
    actions = records(len(actors) + 1, cut=float64, rows=(uint32, 2))
    actions["rows"][:-1, 0] = action_rows
    now = records(
        (),
        time=float64,
        due=float64,
        status=int64,
        period=int64,
        population=float64,
        infected=int64,
        population_floor=float64,
        excess=float64,  # of the population over its floor, as a share
        tuning_cost=int64,
        headroom=float64,
        proposals=int64,
        tuned_at=int64,
        missed=int64,
        other_events=int64,
        outside=int64,
        names=int64,
        most_products=int64,
        extinct_at=int64,
        outbreak=int64,
        infections=int64,  # new ones, since time 0
        outbreak_size=int64,
        phase=float64,  # how far into the cycle of repeating rounds time 0 falls
        most_people=float64,
    )
    now["outside"], now["most_people"] = len(table.compartments), most_people
    now["extinct_at"], now["outbreak"], now["outbreak_size"] = -1, _NEVER, _NEVER
    if plan.outbreak is not None:
        now["extinct_at"], now["outbreak"] = 0, plan.outbreak.infected
        now["outbreak_size"] = plan.outbreak.infections or _NEVER
    compartments = _compartments(plan, rows, actors, leaf_count(tree))
    now["names"] = len(table.event_names)
    now["most_products"] = table.products.shape[1]
    now["tuning_cost"] = 16 * (len(actions) + len(compartments))
    cases, ways_in = _cases(plan)
    return Mixer(
        now=now,
        compartments=compartments,
        tree=tree,
        rows=rows,
        products=np.ascontiguousarray(table.products),
        actions=actions,
        strength=strength,
        period_starts=np.array([*(period.start for period in plan.periods), np.inf]),
        cases=cases,
        ways_in=ways_in,
        scratch=np.zeros(max(len(actions), len(compartments)), int64),
        streams=make_streams(streams),
        halt=np.zeros(1, np.uint8),
    )
