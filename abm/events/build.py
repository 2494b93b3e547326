"""Plain Python that lays the event table out as an `EventSampler`."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ...models.table import OUTSIDE, Array, Table
from ..kernel.indexed_sets import NONE
from ..kernel.random import make_streams
from ..kernel.records import Records, blank, records, table_of
from ..kernel.sum_tree import leaf_count, make_tree
from ..run_spec import RunSpec
from .build_formulas import FormulaArrays, compartments_read, lay_out_formulas
from .build_moves import lay_out_moves
from .sampler import (
    Action,
    CaseGroup,
    Compartment,
    Entered,
    EventSampler,
    Progress,
    Row,
    SeedingRoute,
)

_NEVER = 2**62  # a count that no run reaches
_TUNING_COST = 16  # proposals, for each action, compartment and formula


def with_outside_last(compartments: Array, table: Table) -> Array:
    """Compiled code cannot index by OUTSIDE, so it becomes one past the last compartment."""
    return np.where(compartments == OUTSIDE, len(table.compartments), compartments)


def _rows(table: Table) -> Records[Row]:
    outside = len(table.compartments)
    rows = records(Row, len(table.names))
    rows["source"] = with_outside_last(table.source, table)
    rows["destination"] = with_outside_last(table.products[:, 0], table)
    rows["aimed_at"] = np.where(table.is_contact, table.source, outside)
    rows["infected_change"] = table.change @ table.infected
    rows["new_infections"] = table.new_infections
    rows["name"] = [table.event_names.index(name) for name in table.names]
    births = (table.products[:, 1:] != OUTSIDE).any(axis=1)
    rows["resizes"] = births | (rows["source"] == outside) | (rows["destination"] == outside)
    rows["replaces"] = table.replaces
    rows["changes_counts"] = table.changes_counts
    return rows


def _entered(table: Table) -> Records[Entered]:
    rows, columns = np.nonzero(table.entered)
    entered = records(Entered, len(rows))
    entered["row"], entered["column"] = rows, columns
    entered["amount"] = table.entered[rows, columns]
    return entered


def _actions(spec: RunSpec, rates: Sequence[Array]) -> tuple[Array, Array, Array]:
    """Each action's actor and row, sorted by actor, and its strength in each period."""
    table = spec.periods[0].table
    own = np.flatnonzero(~table.is_contact)
    contact, actor = np.nonzero(np.sum([period.table.weights for period in spec.periods], axis=0))
    row = np.concatenate([own, table.contacts[contact]])
    actors = np.concatenate([with_outside_last(table.source[own], table), actor])
    weights = [period.table.weights[contact, actor] for period in spec.periods]
    strength = np.array(rates)[:, row] * np.hstack([np.ones((len(rates), len(own))), weights])
    order = np.argsort(actors, kind="stable")
    order = order[strength[:, order].any(axis=0)]  # those that can ever happen
    return actors[order], row[order], np.ascontiguousarray(strength[:, order])


def _closed_classes(table: Table, rows: Records[Row], size: int) -> Array:
    """Compartments joined by moves share a number, or NONE if arrivals or births can reach them."""
    outside = len(table.compartments)
    births = table.products[:, 1:]
    born = births[births != OUTSIDE]
    moves = rows[rows["destination"] != outside]
    tails = np.concatenate([moves["source"], np.full(len(born), outside)])
    heads = np.concatenate([moves["destination"], born])
    graph = coo_array((np.ones(len(tails)), (tails, heads)), shape=(size, size))
    _, component = connected_components(graph, directed=False)
    return np.where(component == component[outside], NONE, component)


def _compartments(
    spec: RunSpec, rows: Records[Row], actors: Array, size: int
) -> Records[Compartment]:
    table = spec.periods[0].table
    compartments = records(Compartment, size)
    compartments["actions"] = np.bincount(actors, minlength=size)
    compartments["first_action"] = np.cumsum(compartments["actions"]) - compartments["actions"]
    compartments["held_high"] = np.inf
    compartments["contacted"][table.source[table.contacts]] = 1
    compartments["closed_class"] = _closed_classes(table, rows, size)
    inside = compartments[: len(table.compartments)]
    inside["expected"] = spec.start
    inside["rounded_in_turn"] = np.argsort(spec.rounding_turns, kind="stable")
    inside["infected"] = table.infected
    return compartments


def _index_cases(spec: RunSpec) -> tuple[Records[CaseGroup], Records[SeedingRoute]]:
    groups: list[CaseGroup] = []
    routes: list[SeedingRoute] = []
    for cases in spec.cases:
        first = len(routes)
        for source, target, share in zip(cases.sources, cases.targets, cases.shares, strict=True):
            routes.append(SeedingRoute(source=source, destination=target, share=share))
        groups.append(CaseGroup(number=cases.number, first_route=first, end_route=len(routes)))
    return table_of(CaseGroup, groups), table_of(SeedingRoute, routes)


def _progress(
    spec: RunSpec, most_people: int, tuning_cost: int, formulas: FormulaArrays
) -> Progress:
    table, now = spec.periods[0].table, blank(Progress)
    now.outside = len(table.compartments)
    now.event_names = len(table.event_names)
    now.most_products = table.products.shape[1]
    now.most_people = most_people
    now.tuning_cost = tuning_cost
    now.varies = len(formulas.steps) > 0
    now.rejections_unchecked = -1 if now.varies else tuning_cost
    now.formula_slots = np.shape(formulas.formulas)[1]
    now.bounds_end = np.inf
    now.partner_ceiling = now.personal_ceiling = 1.0
    now.since = spec.since
    if spec.outbreak is None:
        now.extinct_at = -1
        now.outbreak_infected = now.outbreak_infections = _NEVER
    else:
        now.extinct_at = 0
        now.outbreak_infected = spec.outbreak.infected or _NEVER
        now.outbreak_infections = spec.outbreak.infections or _NEVER
    return now


def make_sampler(
    spec: RunSpec,
    rates: Sequence[Array],
    most_people: int,
    streams: int,
    along_partnerships: Array | None = None,
) -> EventSampler:
    """`rates` gives, for each period, the part of each row's rate that is well mixed.

    `along_partnerships` says, by period and row, whether a row has a hazard along any.
    """
    table = spec.periods[0].table
    rows, tree = _rows(table), make_tree(len(table.compartments) + 1)
    actors, action_rows, strength = _actions(spec, rates)
    # A compartment with no actions still points at one, so there is a spare at the end.
    actions = records(Action, len(actors) + 1)
    actions["rows"][:-1, 0] = action_rows
    compartments = _compartments(spec, rows, actors, leaf_count(tree))
    cases, routes = _index_cases(spec)
    tables, at_random = [period.table for period in spec.periods], np.array(rates) > 0
    if along_partnerships is None:
        along_partnerships = np.zeros_like(at_random)
    formulas = lay_out_formulas(tables, np.stack([at_random, along_partnerships], axis=1))
    compartments["in_formula"][compartments_read(formulas)] = True
    tuning_cost = _TUNING_COST * (len(actions) + len(compartments) + len(table.formulas))
    return EventSampler(
        now=_progress(spec, most_people, tuning_cost, formulas),
        compartments=compartments,
        tree=tree,
        rows=rows,
        products=np.ascontiguousarray(table.products),
        entered=_entered(table),
        actions=actions,
        strength=strength,
        period_starts=np.array([*(period.start for period in spec.periods), np.inf]),
        cases=cases,
        routes=routes,
        **formulas._asdict(),
        **lay_out_moves(tables)._asdict(),
        given_counts=np.zeros((0, 0)),
        scratch=np.zeros(max(len(actions), len(compartments)), np.int64),
        streams=make_streams(streams),
        halt=np.zeros(1, np.uint8),
    )
