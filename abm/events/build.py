"""Plain Python that lays the event table out as an `EventSampler`.

Formulas and moves on a date become data too, so that nothing is compiled for a model.
"""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ...models.compiled import Period, by_mode, windows_of
from ...models.formula import Count, Curve, Formula, Operation, Time
from ...models.table import CONSTANT, OUTSIDE, Array, Table
from ...models.triggers import Window, WindowKey
from ...models.varying import Varying
from ...ode.timeline import handovers
from ..kernel.indexed_sets import NONE
from ..kernel.random import make_streams
from ..kernel.records import Records, blank, records, table_of
from ..kernel.sum_tree import leaf_count, make_tree
from ..run_spec import RunSpec
from .codes import TUNING_COST
from .formulas import CODES, COUNT, CURVE, NUMBER, RECENT, TIME
from .groups import lay_out_groups, slots_reading
from .sampler import (
    ALONG_A_PARTNERSHIP,
    AT_RANDOM,
    Action,
    CaseGroup,
    Compartment,
    Entered,
    EventRow,
    EventSampler,
    EventWindow,
    FormulaInForce,
    FormulaStep,
    MoveRow,
    MoveRule,
    PeriodDates,
    RecentEvents,
    RunProgress,
    SeedingRoute,
    Term,
    TriggerRule,
)

_ROUNDING = 1e-9  # of a chance

_NEVER = 2**62  # a count that no run reaches
_FIRST_RING = 256  # entries; it grows if it must


class FormulaArrays(NamedTuple):
    """The fields of an `EventSampler` that have these names."""

    steps: Records[FormulaStep]
    terms: Records[Term]
    formulas: Records[FormulaInForce]
    formula_of: Array
    sets_off: Array


class FormulaSteps:
    """The steps of many formulas, one formula after another."""

    def __init__(self, windows: Sequence[WindowKey] = ()) -> None:
        self._windows = windows
        self.steps: list[dict[str, float]] = []
        self.terms: list[Term] = []
        self.groups: dict[tuple[int, ...], int] = {}  # each one's number, by its compartments
        self._spans: dict[Hashable, tuple[int, int]] = {}
        self._term_spans: dict[Hashable, dict[str, float]] = {}

    def span_of(self, formula: Formula | float) -> tuple[int, int]:
        """Its first step, and one past its last."""
        key = formula.key if isinstance(formula, Formula) else formula
        if key not in self._spans:
            first = len(self.steps)
            self._add(formula, {})
            self._spans[key] = first, len(self.steps)
        return self._spans[key]

    def _add(self, node: Any, index_of: dict[int, int]) -> int:
        """The step that gives its value. A part that is used twice is worked out once."""
        if id(node) not in index_of:
            step = self._step(node, index_of)
            index_of[id(node)] = len(self.steps)
            self.steps.append(step)
        return index_of[id(node)]

    def _step(self, node: Any, index_of: dict[int, int]) -> dict[str, float]:
        if isinstance(node, Operation):
            operands = [self._add(operand, index_of) for operand in node.operands]
            return {"code": CODES[node.name], "left": operands[0], "right": operands[-1]}
        if isinstance(node, Count):
            return {"code": COUNT, **self._terms_of(node)}
        if isinstance(node, Window):
            return {"code": RECENT, "left": self._windows.index(node.key)}
        if isinstance(node, Curve):
            return {"code": CURVE, "every": node.every, **self._terms_of(node)}
        return {"code": TIME} if isinstance(node, Time) else {"code": NUMBER, "value": float(node)}

    def _terms_of(self, node: Count | Curve) -> dict[str, float]:
        if node.key not in self._term_spans:
            first = len(self.terms)
            if isinstance(node, Count):
                for weight in np.unique(node.weights[node.weights != 0]):
                    members = tuple(np.flatnonzero(node.weights == weight).tolist())
                    group = self.groups.setdefault(members, len(self.groups))
                    self.terms.append(Term(group=group, time=0, amount=weight))
            else:
                for time, value in zip(node.times, node.values, strict=True):
                    self.terms.append(Term(group=0, time=time, amount=value))
            self._term_spans[node.key] = {"first_term": first, "end_term": len(self.terms)}
        return self._term_spans[node.key]

    def step_records(self) -> Records[FormulaStep]:
        steps = records(FormulaStep, len(self.steps))
        for index, fields in enumerate(self.steps):
            for name, value in fields.items():
                steps[name][index] = value
        return steps


def lay_out_formulas(
    tables: Sequence[Table], in_use: Array, all_steps: FormulaSteps
) -> FormulaArrays:
    """`in_use` says, by period, way and row, whether the row happens in that way at all.

    Slot 0 holds the constant 1, and a table's formulas follow. With no formula, all is empty.
    """
    declared = np.array([[table.rate_formula, table.partner_formula] for table in tables])
    formula_of = np.where(in_use, declared - CONSTANT, 0).astype(np.int32)
    if not formula_of.any():
        tables, formula_of = [], formula_of[:0]
    formulas = records(FormulaInForce, len(tables), int(formula_of.max(initial=0)) + 1)
    compartments = max((len(table.compartments) for table in tables), default=0)
    sets_off = np.zeros((len(tables), declared.shape[-1], compartments), bool)
    for period, table in enumerate(tables):
        sets_off[period, table.contacts] = table.weights > 0
        for slot in np.union1d(formula_of[period], [0]).tolist():
            formula = table.formulas[slot - 1] if slot else 1.0
            record = formulas[period, slot]
            record.first_step, record.end_step = all_steps.span_of(formula)
            record.uses_time = isinstance(formula, Formula) and formula.uses_time
        along = (period, ALONG_A_PARTNERSHIP)
        formulas["on_partnerships"][period, formula_of[along][in_use[along]]] = True
    terms = table_of(Term, all_steps.terms)
    return FormulaArrays(all_steps.step_records(), terms, formulas, formula_of, sets_off)


def _lay_out_curves(
    curves: Sequence[Sequence[Varying]], all_steps: FormulaSteps
) -> Records[FormulaInForce]:
    """`curves` are by period. Slot 0 stands for none."""
    table = records(FormulaInForce, len(curves), 1 + max(map(len, curves), default=0))
    for period, of_period in enumerate(curves):
        for slot, curve in enumerate(of_period, 1):
            record = table[period, slot]
            record.first_step, record.end_step = all_steps.span_of(curve.shape)
            record.is_chance = curve.is_chance
    return table


class MoveArrays(NamedTuple):
    """The fields of an `EventSampler` that have these names."""

    moves: Records[MoveRule]
    move_rows: Records[MoveRow]
    move_amounts: Array
    move_chances: Array


def _period_dates(periods: Sequence[Period]) -> Records[PeriodDates]:
    dates = [
        PeriodDates(start=period.start, end=end, successor=mode * len(dated) + successor)
        for mode, dated in enumerate(by_mode(periods))
        for period, (end, successor) in zip(dated, handovers(dated), strict=True)
    ]
    return table_of(PeriodDates, dates)


class TriggerArrays(NamedTuple):
    """The fields of an `EventSampler` that have these names."""

    triggers: Records[TriggerRule]
    conditions: Records[FormulaInForce]
    windows: Records[EventWindow]
    window_rows: Records[Entered]
    recent: Records[RecentEvents]


def _lay_out_triggers(periods: Sequence[Period], all_steps: FormulaSteps) -> TriggerArrays:
    declared, counted = periods[0].triggers, list(windows_of(periods).values())
    triggers = records(TriggerRule, len(declared))
    triggers["stride"] = [trigger.mode * len(by_mode(periods)[0]) for trigger in declared]
    triggers["move"] = [NONE if trigger.move is None else trigger.move for trigger in declared]
    conditions = records(FormulaInForce, len(periods), len(declared), 2)
    for number, period in enumerate(periods):
        for index, trigger in enumerate(period.triggers):
            for which, condition in enumerate([trigger.when, trigger.revert_when or 0.0]):
                record = conditions[number, index, which]
                record.first_step, record.end_step = all_steps.span_of(condition)
    windows = records(EventWindow, len(counted))
    windows["years"], windows["outcome"] = [window.years for window in counted], NONE
    weights = np.reshape(
        [window.weights for window in counted], (-1, len(periods[0].table.names) or 1)
    )
    recent = records(RecentEvents, len(counted), _FIRST_RING)
    return TriggerArrays(triggers, conditions, windows, _entries(weights.T), recent)


def _chances_in_turn(chances: Array, first_of_source: Array) -> Array:
    """For each row, its chance among the people whom the source's earlier rows have left."""
    conditional = np.zeros(len(chances))
    left = 1.0
    for index, chance in enumerate(chances):
        if first_of_source[index]:
            left = 1.0
        conditional[index] = 1.0 if chance > left - _ROUNDING else chance / left
        left -= chance
    return conditional


def lay_out_moves(tables: Sequence[Table]) -> MoveArrays:
    first = tables[0]
    rows = records(MoveRow, sum(len(move.rows) for move in first.moves))
    amounts, chances = np.zeros((len(tables), len(first.moves))), np.zeros((len(tables), len(rows)))
    moves: list[MoveRule] = []
    for index, move in enumerate(first.moves):
        start = moves[-1].end_row if moves else 0
        span = slice(start, start + len(move.rows))
        order = np.argsort(first.source[move.rows], kind="stable")
        rows["row"][span] = move.rows[order]
        rows["first_of_source"][span] = np.diff(first.source[move.rows[order]], prepend=np.inf) != 0
        for period, table in enumerate(tables):
            now = table.moves[index]
            amounts[period, index] = now.people if now.share is None else now.share
            chances[period, span] = _chances_in_turn(
                now.chances[order], rows["first_of_source"][span]
            )
        moves.append(
            MoveRule(
                first=move.first,
                every=move.every,
                dates=move.repeats() + 1,
                made=0,
                first_row=span.start,
                end_row=span.stop,
                by_share=move.share is not None,
            )
        )
    return MoveArrays(table_of(MoveRule, moves), rows, amounts, chances)


def with_outside_last(compartments: Array, table: Table) -> Array:
    """Compiled code cannot index by OUTSIDE, so it becomes one past the last compartment."""
    return np.where(compartments == OUTSIDE, len(table.compartments), compartments)


def _rows(table: Table) -> Records[EventRow]:
    outside = len(table.compartments)
    rows = records(EventRow, len(table.names))
    rows["source"] = with_outside_last(table.source, table)
    rows["destination"] = with_outside_last(table.products[:, 0], table)
    rows["aimed_at"] = np.where(table.is_contact, table.source, outside)
    rows["infected_change"] = table.change @ table.infected
    rows["new_infections"] = table.new_infections
    rows["name"] = [
        NONE if name in table.programme_names else table.event_names.index(name)
        for name in table.names
    ]
    births = (table.products[:, 1:] != OUTSIDE).any(axis=1)
    rows["resizes"] = births | (rows["source"] == outside) | (rows["destination"] == outside)
    rows["replaces"] = table.replaces
    rows["changes_counts"] = table.changes_counts
    return rows


def _entries(by_row: Array) -> Records[Entered]:
    rows, columns = np.nonzero(by_row)
    entered = records(Entered, len(rows))
    entered["row"], entered["column"] = rows, columns
    entered["amount"] = by_row[rows, columns]
    return entered


def _actions(spec: RunSpec, rates: Sequence[Array]) -> tuple[Array, Array, Array]:
    """Each action's actor and row, sorted by actor, and its strength in each period."""
    table = spec.periods[0].table
    spontaneous = np.flatnonzero(~table.is_contact)
    contact, actor = np.nonzero(np.sum([period.table.weights for period in spec.periods], axis=0))
    row = np.concatenate([spontaneous, table.contacts[contact]])
    actors = np.concatenate([with_outside_last(table.source[spontaneous], table), actor])
    weights = [period.table.weights[contact, actor] for period in spec.periods]
    strength = np.array(rates)[:, row] * np.hstack(
        [np.ones((len(rates), len(spontaneous))), weights]
    )
    order = np.argsort(actors, kind="stable")
    order = order[strength[:, order].any(axis=0)]  # those that can ever happen
    return actors[order], row[order], np.ascontiguousarray(strength[:, order])


def _closed_classes(table: Table, rows: Records[EventRow], size: int) -> Array:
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
    spec: RunSpec, rows: Records[EventRow], actors: Array, size: int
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
) -> RunProgress:
    table, now = spec.periods[0].table, blank(RunProgress)
    now.outside = len(table.compartments)
    now.event_names = len(table.event_names)
    now.most_products = table.products.shape[1]
    now.most_people = most_people
    now.tuning_cost = tuning_cost
    now.varies = len(formulas.formulas) > 0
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
    now.has_triggers, now.window_room = bool(spec.periods[0].triggers), _FIRST_RING
    now.look_at = 0 if now.has_triggers else now.outbreak_infected
    return now


def make_sampler(
    spec: RunSpec,
    rates: Sequence[Array],
    most_people: int,
    streams: int,
    along_partnerships: Array | None = None,
    curves: Sequence[Sequence[Varying]] = (),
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
    tables = [period.table for period in spec.periods]
    at_random = np.array(rates) > 0
    if along_partnerships is None:
        along_partnerships = np.zeros_like(at_random)
    all_steps = FormulaSteps(list(windows_of(spec.periods)))
    in_use = np.stack([at_random, along_partnerships], axis=1)
    formulas = lay_out_formulas(tables, in_use, all_steps)
    triggers = _lay_out_triggers(spec.periods, all_steps)
    curve_records = _lay_out_curves(curves, all_steps)
    terms = table_of(Term, all_steps.terms)
    formulas = formulas._replace(steps=all_steps.step_records(), terms=terms)
    readers = slots_reading(formulas.formulas, formulas.steps, terms, len(all_steps.groups))
    slot_of_action = formulas.formula_of[:, AT_RANDOM, action_rows]
    groups = lay_out_groups(list(all_steps.groups), readers, slot_of_action, actors, compartments)
    cells = compartments["cell"]
    rows["is_plain"] = ~rows["resizes"] & (cells[rows["source"]] == cells[rows["destination"]])
    tuning_cost = TUNING_COST * (len(actions) + len(compartments) + len(table.formulas))
    now = _progress(spec, most_people, tuning_cost, formulas)
    now.curve_slots = np.shape(curve_records)[1]
    return EventSampler(
        now=now,
        compartments=compartments,
        tree=tree,
        rows=rows,
        products=np.ascontiguousarray(table.products),
        entered=_entries(table.details),
        actions=actions,
        strength=strength,
        periods=_period_dates(spec.periods),
        cases=cases,
        routes=routes,
        **formulas._asdict(),
        **groups._asdict(),
        curves=curve_records,
        **lay_out_moves(tables)._asdict(),
        **triggers._asdict(),
        given_counts=np.zeros((0, 0)),
        scratch=np.zeros(max(len(actions), len(compartments)), np.int64),
        streams=make_streams(streams),
        halt=np.zeros(1, np.uint8),
    )
