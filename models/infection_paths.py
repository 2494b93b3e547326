"""How infection runs through a table: which rows make cases, from whom, and which import them."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import wraps
from typing import NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from .errors import Unsupported
from .formula import Formula
from .formulas.derivatives import rates_with_jacobian
from .formulas.rate_parts import parts
from .table import CONSTANT, OUTSIDE, Array, Table

# What is left of a rate that is 0 just now, so that routes out of season keep their proportions.
_OUT_OF_SEASON = 1e-100
_Result = TypeVar("_Result")


class _Causes(NamedTuple):
    """Why the rows that infect someone with no infection of their own fire."""

    formulas: dict[int, Formula]  # for those of `table.formulas` that have one, the cases' part
    by_cases: Array  # per row: whether its rate has a part that cases cause
    without_cases: Array  # per row: whether its rate has a part that they do not


def _once_per_table(function: Callable[[Table], _Result]) -> Callable[[Table], _Result]:
    """Solvers that follow time ask about one table at every step."""
    results: WeakKeyDictionary[Table, _Result] = WeakKeyDictionary()

    @wraps(function)
    def remembered(table: Table) -> _Result:
        if table not in results:
            results[table] = function(table)
        return results[table]

    return remembered


@_once_per_table
def _causes(table: Table) -> _Causes:
    infects = (table.new_cases > 0) & (~table.from_infected | table.replaces)
    by_cases, without_cases = np.zeros_like(infects), infects.copy()
    formulas = {}
    for formula_index in set(table.rate_formula[infects].tolist()) - {CONSTANT}:
        caused, remains = parts(table.formulas[formula_index], table.infected)
        rows = infects & (table.rate_formula == formula_index)
        without_cases[rows] = remains
        if caused is not None:
            formulas[formula_index], by_cases[rows] = caused, True
    return _Causes(formulas, by_cases, without_cases)


def moving_on_dates(table: Table) -> Array:
    """Per row: whether it belongs to a move on a date."""
    rows = np.zeros(len(table.names), bool)
    for move in table.moves:
        rows[move.rows] = True
    return rows


def caused_by_cases(table: Table) -> Array:
    """The rows in which cases make new ones: the `transmissions`, and arrivals such as p * I."""
    makes_cases = ~table.from_infected & (table.new_cases > 0)
    if not table.uses_counts:
        return np.flatnonzero(makes_cases & table.is_contact)
    return np.flatnonzero(makes_cases & (table.is_contact | _causes(table).by_cases))


def transmissions(table: Table) -> Array:
    """The rows in which an uninfected person catches the infection from cases.

    That is through contact, or at a rate that counts them, such as beta * I / N.
    """
    rows = caused_by_cases(table)
    return rows[table.source[rows] != OUTSIDE]


def entries(table: Table) -> tuple[Array, Array]:
    """For each of the `transmissions`, the compartment it leaves and the infected one it enters."""
    rows = transmissions(table)
    products = table.products[rows]
    first_case = table.is_case(products).argmax(axis=1)
    return table.source[rows], products[np.arange(len(rows)), first_case]


@_once_per_table
def origins(table: Table) -> dict[int, list[int]]:
    """For each infected compartment, the uninfected ones in which its cases would otherwise be.

    In SEIR both E and I have the origin S. Each stage of infection inherits from those before it.
    An event that the uninfected share, such as ageing, moves the origin along with the case.
    """
    gained: dict[int, set[int]] = defaultdict(set)
    for source, caught in np.transpose(entries(table)).tolist():
        gained[caught].add(source)
    onwards, shared = defaultdict(list), defaultdict(list)
    own_course = (table.source != OUTSIDE) & ~table.replaces & ~moving_on_dates(table)
    for row in np.flatnonzero(own_course):
        name, source, products = table.names[row], int(table.source[row]), table.products[row]
        if not table.infected[source]:
            # Rows with no name advance the stages of timers, which need not be the same timer.
            if name and products[0] != OUTSIDE and not table.infected[products[0]]:
                shared[name, source].append(int(products[0]))
            continue
        for to in products[products != OUTSIDE].tolist():
            # These steps say less about someone's past than infection straight into `to` does.
            is_weak = not name or table.is_contact[row] or table.carried[to] < table.carried[source]
            if table.infected[to] and not (is_weak and to in gained):
                onwards[source].append((name, to))
    known: dict[int, list[int]] = {}
    while gained:
        merged = {
            to: table.layout.most_alike(to, sources.union(known.get(to, ())))
            for to, sources in gained.items()
        }
        changed = {to: sources for to, sources in merged.items() if sources != known.get(to)}
        known |= changed
        gained = defaultdict(set)
        for stage, sources in changed.items():
            for name, to in onwards[stage]:
                gained[to].update(*(shared.get((name, source), [source]) for source in sources))
    return known


def _steps(table: Table, rows: Array) -> csr_array:
    """From each compartment, and then the outside, to wherever these rows put people."""
    size = len(table.compartments) + 1
    targets = table.products[rows].ravel() % size
    sources = np.repeat(table.source[rows], table.products.shape[1]) % size
    return csr_array((np.ones(len(targets)), (sources, targets)), shape=(size, size))


def ever_occupied(table: Table, *, with_infection: bool) -> Array:
    """Per compartment: whether anyone starts there or can get there."""
    if table.populated is None:
        return np.ones(len(table.compartments), bool)
    rows = np.ones(len(table.names), bool)
    if not with_infection:
        acts = (table.rate > 0) | (table.per_partner > 0) | (table.per_act > 0)
        acts = acts.any(axis=tuple(range(acts.ndim - 1))) | moving_on_dates(table)
        rows = acts & ~table.from_infected
    steps, present = _steps(table, rows).T, np.append(table.populated, True)
    while ((wider := present | (steps @ present > 0)) != present).any():
        present = wider
    return present[:-1]


class WayBack(NamedTuple):
    """Where one compartment's cases could be put, to be rid of their infection."""

    compartments: list[int]  # more than one, or none, if that is open
    recovered: list[int]  # those that the model's own recovery leads to
    rows: Array  # the rows by which it may do so


def trace_ways_back(
    table: Table, cases: Iterable[int], *, with_infection: bool
) -> dict[int, WayBack]:
    """A case goes back to their origin.

    Of several, those that stay empty are ruled out, and then the model's own recovery decides. A
    treated case stays in a population `with_infection`, where it may join the recovered.
    """
    table = table.declared  # programmes follow these ways, and do not make them
    sources_of, no_rows = origins(table), np.zeros(0, int)
    ways = {case: WayBack(sources_of.get(case, []), [], no_rows) for case in cases}
    unsettled = [case for case, way in ways.items() if len(way.compartments) != 1]
    if not unsettled:
        return ways
    possible = ever_occupied(table, with_infection=with_infection)
    is_origin = np.isin(
        table.source, [origin for sources in sources_of.values() for origin in sources]
    )
    own_course = ~table.replaces & ~table.is_contact & ~moving_on_dates(table)
    own_course &= (table.source != OUTSIDE) & ~is_origin
    recovery = own_course & table.from_infected
    and_waning = own_course & (table.from_infected | (table.new_cases == 0))
    courses = [(rows, _steps(table, rows)) for rows in (recovery, and_waning)]
    for case in unsettled:
        candidates = ways[case].compartments
        left = [origin for origin in candidates if possible[origin]] or candidates
        rows, steps = courses[bool(left)]
        reached = breadth_first_order(steps, case)[0]
        open_to = left or np.flatnonzero(possible & ~table.infected).tolist()
        recovered = table.layout.most_alike(case, set(reached.tolist()).intersection(open_to))
        on_the_way = np.flatnonzero(rows & np.isin(table.source, reached))
        ways[case] = WayBack(recovered if len(recovered) == 1 else left, recovered, on_the_way)
    return ways


def ways_back(table: Table, cases: Iterable[int]) -> dict[int, list[int]]:
    """In a population with no infection. Where a case has several, the caller has to ask."""
    traced = trace_ways_back(table, cases, with_infection=False)
    return {case: way.compartments for case, way in traced.items()}


def recovery_chances(table: Table, case: int, way: WayBack, chance: Array) -> Array | None:
    """Of each of `way.recovered`, by the outcomes that lead to any of them. `chance` is per row.

    It is None if they vary within a period, or depend on which event comes first, since treatment
    could be like either event.
    """
    rows = way.rows[chance[way.rows] != 0]
    table = replace(table, products=table.products[:, :1])  # a child's course is not the case's
    backwards = _steps(table, rows).T
    leading = np.unique(
        [on for end in way.recovered for on in breadth_first_order(backwards, end)[0]]
    )
    rows = rows[np.isin(table.products[rows, 0], leading)]
    rows = rows[np.isin(table.source[rows], breadth_first_order(_steps(table, rows), case)[0])]
    if case not in leading or np.isnan(chance[rows]).any():
        return None
    # An absorbing chain over `leading`, in which a person's events are equally likely to be next.
    sources, targets = np.searchsorted(leading, [table.source[rows], table.products[rows, 0]])
    events, event_of_row = np.unique([sources, table.event[rows]], axis=1, return_inverse=True)
    outcomes = np.zeros((events.shape[1], len(leading)))
    np.add.at(outcomes, (event_of_row.ravel(), targets), chance[rows])
    outcomes /= outcomes.sum(axis=1, keepdims=True)
    steps = np.zeros((len(leading), len(leading)))
    np.add.at(steps, events[0], outcomes / np.bincount(events[0])[events[0], None])
    ends = np.linalg.solve(np.eye(len(leading)) - steps, leading[:, None] == way.recovered)
    if not np.allclose(outcomes @ ends, ends[events[0]], rtol=0, atol=1e-9):
        return None
    return ends[np.searchsorted(leading, case)].clip(0, 1)


def either(table: Table, compartments: Iterable[int]) -> str:
    return " or ".join(
        sorted(repr(table.compartments[compartment]) for compartment in compartments)
    )


def is_one_compartment(table: Table, compartments: list[int]) -> bool:
    """Whether they are at most the stages of one declared compartment."""
    parts = [table.layout.part(compartment) for compartment in compartments]
    return all(part == parts[0] for part in parts)


def _arriving_uninfected(table: Table, rows: Array, products: Array) -> Array:
    """The products of these rows, with each case where they would be without their infection."""
    newcomers = table.products[(table.source == OUTSIDE) | table.replaces, 0]
    acts = (table.rate > 0).any(axis=tuple(range(table.rate.ndim - 1))) | moving_on_dates(table)
    destination = np.append(np.arange(len(table.infected)), OUTSIDE)
    cases = np.unique(products[table.is_case(products)]).tolist()
    for case, ways in ways_back(table, cases).items():
        ways = [way for way in ways if way in newcomers] or ways
        bringing = rows & acts & (table.products == case).any(axis=1)
        if not is_one_compartment(table, ways) and bringing.any():
            name = min(table.names[row] for row in np.flatnonzero(bringing))
            raise Unsupported(
                f"{name!r} brings in cases, who without their infection could be in "
                f"{either(table, ways)}; for R0 and extinction, put one of those in its `to`"
            )
        destination[case] = ways[0] if ways else OUTSIDE
    return destination[products]


def _reservoirs(table: Table, causes: _Causes) -> Array:
    """Contact row by compartment: where a weight would infect with no case present."""
    rows = causes.without_cases & ~table.from_infected
    return rows[table.contacts, None] & ~table.infected


def _with_only_what_cases_cause(table: Table, causes: _Causes, rows: Array) -> Table:
    """These rows have a rate with both parts, and lose the importation."""
    joins = (table.source == OUTSIDE) | table.replaces
    joins |= (table.products[:, 1:] != OUTSIDE).any(axis=1)
    if (rows & joins).any():
        raise Unsupported(
            f"{table.names[(rows & joins).argmax()]!r} brings in infected newcomers both with and "
            "without cases present; for R0 and extinction, write the two as separate events"
        )
    used, indices = np.unique(table.rate_formula[rows], return_inverse=True)
    rate_formula = table.rate_formula.copy()
    rate_formula[rows] = len(table.formulas) + indices
    formulas = (*table.formulas, *(causes.formulas[index] for index in used.tolist()))
    along = np.where(rows, rate_formula, table.partner_formula)
    return replace(table, formulas=formulas, rate_formula=rate_formula, partner_formula=along)


def without_importation(table: Table) -> Table:
    """The table in which every case has an infector: those who would come in infected do not."""
    if len(table.infections) > 1:  # one may also be imported into someone who has another
        alone = table
        for name, cases in table.infections.items():
            alone = without_importation(replace(alone, infected=cases, infections={name: cases}))
        return replace(alone, infected=table.infected, infections=table.infections)
    causes = _causes(table)
    imports = causes.without_cases & ~table.is_contact
    if (partly := imports & causes.by_cases).any():
        table = _with_only_what_cases_cause(table, causes, partly)
    imported = imports & ~partly
    weights = np.where(_reservoirs(table, causes), 0.0, table.weights)
    # A resident who would have been infected from outside stays where they are.
    void = imported & ~table.replaces & (table.source != OUTSIDE)
    void &= table.infected[table.products[:, 0]]
    if table.infections:  # the same event brings a case the infection at a further site
        further = table.from_infected & (table.new_infections > 0) & ~table.replaces
        void |= further & np.isin(table.event, table.event[void]) & (table.event != OUTSIDE)
    products = table.products.copy()
    products[void, 0] = table.source[void]
    arriving = imported & table.is_case(products).any(axis=1)
    if arriving.any():
        products[arriving] = _arriving_uninfected(table, arriving, products[arriving])
    return replace(table, products=products, weights=weights, meets_outside_cases=False)


def imports_infection(table: Table) -> bool:
    """Whether cases arise with no infector: by importation, or by contact with a reservoir."""
    causes = _causes(table)
    imports = table.rate[..., causes.without_cases & ~table.is_contact]
    return bool(imports.any() or table.weights[..., _reservoirs(table, causes)].any())


def typical_rates(table: Table, state: Array | None = None) -> Array:
    """Per row: its rate at time 0 while cases are rare in this state, for weighing routes.

    A transmission with no `by` has the rate that it would be given with one. Without a state, or
    where a formula has no value there, the rate's constant stands in.
    """
    if not table.formulas or state is None:
        return table.rate
    causes = _causes(table)
    formulas = [causes.formulas.get(index, formula) for index, formula in enumerate(table.formulas)]
    free = state * ~table.infected
    rates, _ = rates_with_jacobian(table, free)
    if (counting := causes.by_cases & ~table.is_contact).any():
        _, jacobian = rates_with_jacobian(replace(table, formulas=tuple(formulas)), free)
        per_case = jacobian[..., table.infected].max(axis=-1)
        rates = np.where(counting, per_case * free.sum(axis=-1, keepdims=True), rates)
    return np.where(np.isfinite(rates), np.maximum(rates, _OUT_OF_SEASON * table.rate), table.rate)


def contact_strength(table: Table, state: Array | None = None) -> Array:
    """Each row's `typical_rates`, or without one, what it has along a partnership."""
    along = np.nan_to_num(np.fmax(table.per_partner, table.per_act))
    return np.where(table.rate > 0, typical_rates(table, state), along)
