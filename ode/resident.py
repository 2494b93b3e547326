"""A model as an invading strain meets it, while a resident strain is endemic.

The resident is counted among the uninfected. The "infection-free" state is then the resident's
endemic one, R0 is the invader's invasion number, and a run ends when the invader is gone.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..models.compiled import CompiledModel, with_tables
from ..models.errors import InputError, Unsupported, located
from ..models.infection_paths import caused_by_cases, origins
from ..models.infections import beside
from ..models.stages.staging import Stages
from ..models.table import OUTSIDE, Array, DatedMove, Table
from .equilibria import seeded, uninfected
from .steady_state import occupied
from .without_infection import free_at_time_0

_GONE = 1e-9  # of the population


class NoResident(Unsupported):
    """The strain that should be endemic when the invader arrives is not."""


def resident_of(table: Table, names: Sequence[str]) -> Array:
    """Per compartment: whether it is one of the infected that these names stand for.

    Someone who has another of [infections] as well is a case of that one.
    """
    with located("extinction.resident"):
        for name in names:
            if not (table.layout.mask([name]) & table.infected).any():
                raise InputError(f"{name!r} has no compartment that is listed in `infected`")
        resident = table.layout.mask(names) & table.infected
        for cases in beside(table, names).values():
            resident &= ~cases
        if not (table.infected & ~resident).any():
            raise InputError("every infected compartment is resident, so nothing is left to invade")
    return resident


def _infectors(tables: Sequence[Table]) -> Array:
    """Row by compartment: whether contact with it ever fires the row."""
    first = tables[0]
    infectors = np.zeros((len(first.names), len(first.compartments)), bool)
    infectors[first.contacts] = np.any([table.weights > 0 for table in tables], axis=0)
    return infectors


def mutations(tables: Sequence[Table], resident: Array) -> Array:
    """Per row: whether the resident gives rise to the invader, in a case or as it is passed on."""
    first, infectors = tables[0], _infectors(tables)
    invader = first.infected & ~resident
    by_resident = np.append(resident, False)[first.source] & ~first.replaces
    by_invader = np.append(invader, False)[first.source]
    for table in tables:  # cases may also act through a rate that counts them
        by_resident[np.setdiff1d(caused_by_cases(table), table.contacts)] = True
        invaded = replace(table, infected=invader)
        by_invader[np.setdiff1d(caused_by_cases(invaded), table.contacts)] = True
    makes_invader = replace(first, infected=invader).new_cases > 0
    return (
        makes_invader & (by_resident | infectors @ resident) & ~(by_invader | infectors @ invader)
    )


def _rival_outcomes(tables: Sequence[Table], mutates: Array) -> list[Array]:
    """Sets of rows that are outcomes of one event for one person, and that include a mutation."""
    first, infectors = tables[0], _infectors(tables)
    move_of = np.full(len(first.names), OUTSIDE)
    for index, move in enumerate(first.moves):
        move_of[move.rows] = index
    outcomes = defaultdict(list)
    for row, name in enumerate(first.names):
        event = name, first.event[row], move_of[row]
        outcomes[event, first.source[row], infectors[row].tobytes()].append(row)
    return [np.array(rows) for rows in outcomes.values() if mutates[rows].any()]


def _shared_out(amounts: Array, rivals: Sequence[Array], mutates: Array) -> Array:
    """Each mutation's amount goes to its rival outcomes, in proportion to their own."""
    shared = amounts * ~mutates
    for rows in rivals:
        if shared[rows].sum() > 0:
            shared[rows] *= amounts[rows].sum() / shared[rows].sum()
    return shared


def _move_without_mutation(move: DatedMove, rivals: Sequence[Array], mutates: Array) -> DatedMove:
    chances = np.zeros(len(mutates))
    chances[move.rows] = move.chances
    shared = _shared_out(chances, rivals, mutates)
    for rows in rivals:
        if not shared[rows].any():  # those who are taken then stay where they are
            shared[rows] = chances[rows]
    return replace(move, chances=shared[move.rows])


def _without_mutation(table: Table, rivals: Sequence[Array], mutates: Array) -> Table:
    for rows in rivals:
        possible = rows[(table.rate[rows] > 0) | (table.per_act[rows] > 0)]
        formulas = {(table.rate_formula[row], table.partner_formula[row]) for row in possible}
        if len(formulas) > 1 and mutates[possible].any() and not mutates[possible].all():
            raise Unsupported(
                f"mutation cannot be taken out of {table.names[rows[0]]!r}, whose chances vary "
                "with time or counts; set it to 0 for this question"
            )
    # The rows stay, since every solver numbers them alike, but they change nothing.
    products = np.where(mutates[:, None], OUTSIDE, table.products)
    products[mutates, 0] = table.source[mutates]
    return replace(
        table,
        products=products,
        rate=_shared_out(table.rate, rivals, mutates),
        per_partner=_shared_out(table.per_partner, rivals, mutates),
        per_act=_shared_out(table.per_act, rivals, mutates),
        moves=tuple(_move_without_mutation(move, rivals, mutates) for move in table.moves),
    )


def _invader_tables(tables: Sequence[Table], names: Sequence[str]) -> list[Table]:
    """Each period's table, with only the invader infected, and no mutation to it."""
    resident = resident_of(tables[0], names)
    mutates = mutations(tables, resident)
    rivals = _rival_outcomes(tables, mutates)
    invader = tables[0].infected & ~resident
    return [
        replace(
            _without_mutation(table, rivals, mutates),
            infected=invader,
            resident=resident,
            coinfection=None,
            infections=beside(table, names),
        )
        for table in tables
    ]


def _with_both(table: Table, resident: Array) -> Table:
    """The invader's table, with the resident's cases infected again."""
    # A case of the invader may have the resident too, and is then left with it on recovering.
    carried = 2 * table.infected + resident if table.infections else None
    return replace(table, infected=table.infected | resident, coinfection=carried, infections={})


def _resident_state(table: Table, resident: Array, initial: Array) -> Array:
    """Where the population settles with the resident alone. `table` is the invader's."""
    both = _with_both(table, resident)
    state = uninfected(table, initial)
    if not state[resident].any():
        state = free_at_time_0(both, initial)
    # A strain that nobody catches is added to the population, so only if it cannot come by itself.
    is_caught = np.isin(np.arange(len(state)), list(origins(both)))
    absent = resident & np.where(is_caught, state == 0, ~occupied(table, state > 0))
    state = free_at_time_0(table, seeded(both, state, np.flatnonzero(absent)))
    if state[resident].sum() <= _GONE * state.sum():
        raise NoResident(
            "the resident cannot persist even with no invader, so it has no endemic level; leave "
            "out extinction.resident to ask about a population free of infection"
        )
    return state


def _resident_as_given(table: Table, resident: Array, initial: Array) -> Array:
    """The infection-free steady state, with the resident's share of `initial` infected."""
    if not initial[resident].any():
        raise Unsupported(
            "with no well-mixed `rate`, the resident settles from its cases in [initial], so give "
            "it some there"
        )
    both = _with_both(table, resident)
    state, sources_of = free_at_time_0(both, initial).astype(float), origins(both)
    wanted = initial * resident * state.sum() / initial.sum()
    for compartment in np.flatnonzero(wanted).tolist():
        sources = sources_of.get(compartment, [])
        if not sources:  # nobody catches it, so its cases are added
            state[compartment] = initial[compartment]
        elif (people := state[sources].sum()) > 0:
            state[compartment] = min(wanted[compartment], people)
            state[sources] *= 1 - state[compartment] / people
    return state


def with_resident(compiled: CompiledModel, names: Sequence[str]) -> CompiledModel:
    """The named strains start at their endemic level, and only the others count as infected."""
    if compiled.table.new_year:
        raise Unsupported(
            "a resident cannot be settled among cohorts; use `simulate` with run.burn_in, and "
            "bring the invader in by a dated move"
        )
    resident = resident_of(compiled.table, names)
    tables = _invader_tables([period.table for period in compiled.periods], names)
    if compiled.has_rates:
        stages = Stages(tables)
        people = stages.under_way(compiled.start)
        start = stages.summed(_resident_state(stages.table, stages.each(resident), people))
    else:
        start = _resident_as_given(tables[0], resident, compiled.start)
    return replace(compiled, periods=with_tables(compiled.periods, tables), start=start)
