"""Who infected whom in an introduction, and when each infection began and ended.

Keeping this record changes no run. It is kept only if the state has been given room for it.

With `early_only`, a case that is not early passes nothing on. The run then stays small for as long
as its early cases last, so that all their offspring are seen. Being early depends only on what had
happened when the case began, so it favours neither the cases nor the runs that do well.
"""

import math

import numpy as np

from ...kernel.indexed_sets import NONE
from ...kernel.jit import compiled, inlined
from ...kernel.records import blank, records
from ..recorded.reading import head_count, population, recorded_kind
from ..state import AgentState, Case, Lineage, LineageCursor, compartment_of
from .edges import find_edge

CASES_PER_RUN = 1024  # a run's record stops at this many
INTRODUCED = -2  # in place of the infector of an index case
_MOST_EARLY = 64  # in a run, besides its index cases; their offspring must fit in the record
# A case is early if its run has used up no more than this share of the people, or else this many.
_USED_SHARE = 0.01
_USED_SHARE_WITH_PARTNERS = 0.0025  # smaller, since the allowance for depletion is then rough
_USED_PEOPLE = 4


def make_lineage(
    runs: int = 0, people: int = 0, compartments: int = 0, early_only: bool = False
) -> Lineage:
    """With room for at least this many runs."""
    cases = records(Case, runs * CASES_PER_RUN)
    cursor = blank(LineageCursor)
    cursor.early_only = early_only
    return Lineage(cursor, cases, np.zeros(people, np.int32), np.zeros(compartments))


@inlined
def is_tracing(state: AgentState) -> bool:
    return state.lineage.cursor.written < state.lineage.cursor.end


@inlined
def is_full(state: AgentState) -> bool:
    """Whether another run's cases might not fit."""
    return 0 < len(state.lineage.cases) < state.lineage.cursor.written + CASES_PER_RUN


@compiled
def begin_tracing(state: AgentState) -> None:
    """Just before the index cases come in."""
    lineage, cursor = state.lineage, state.lineage.cursor
    cursor.end = min(cursor.first + CASES_PER_RUN, len(lineage.cases))
    cursor.infector, cursor.kind, cursor.depletion = INTRODUCED, NONE, 1.0
    cursor.origin = NONE
    cursor.early = cursor.introduced = cursor.removed = 0
    people = max(population(state), 1)
    share = _USED_SHARE_WITH_PARTNERS if len(state.edges_by_kind.size) else _USED_SHARE
    cursor.most_used = max(share * people, _USED_PEOPLE)
    for compartment in range(len(lineage.first_shares)):
        lineage.first_shares[compartment] = head_count(state, compartment) / people


@inlined
def end_tracing(state: AgentState) -> int:
    """Gives the number of the run's cases that were recorded."""
    cursor = state.lineage.cursor
    traced = cursor.written - cursor.first
    cursor.first = cursor.end = cursor.written
    return traced


@compiled
def _open_case(state: AgentState, person: int) -> int:
    """The person's present infection, or NONE. `case_of` is never cleared, so it is checked."""
    if person == NONE:
        return NONE
    lineage = state.lineage
    index = int(lineage.case_of[person])
    case = lineage.cases[index]
    is_theirs = lineage.cursor.first <= index < lineage.cursor.written and case.person == person
    return index if is_theirs and case.ended == math.inf else NONE


@compiled
def trace_source(state: AgentState, person: int, infector: int) -> bool:
    """Before a row makes cases: whether it may.

    With no infector, they are born to the person or replace them.
    """
    cursor = state.lineage.cursor
    source = _open_case(state, person if infector == NONE else infector)
    if cursor.early_only and source != NONE and not state.lineage.cases[source].early:
        return False
    cursor.infector = NONE if source == NONE else source - cursor.first
    cursor.kind, cursor.origin, cursor.depletion = NONE, NONE, 1.0
    if infector == NONE:
        return True
    edge = find_edge(state, person, infector, True)
    if state.totals.follows_recording:
        cursor.kind = recorded_kind(state, person, infector)
    elif edge != NONE:
        cursor.kind = state.edges[edge].kind
    compartment = compartment_of(state, person)
    share = head_count(state, compartment) / population(state)
    cursor.depletion = state.lineage.first_shares[compartment] / share
    cursor.origin = compartment
    return True


@compiled
def trace_change(state: AgentState, person: int, infected: bool) -> None:
    """End any infection of whoever held this slot, and begin one if `infected`."""
    lineage, cursor, now = state.lineage, state.lineage.cursor, state.sampler.now
    earlier = _open_case(state, person)
    if earlier != NONE:
        lineage.cases[earlier].ended = now.time
        origin = lineage.cases[earlier].origin
        cursor.removed += origin != NONE and origin != compartment_of(state, person)
    if not infected:
        return
    case = lineage.cases[cursor.written]
    case.began, case.ended = now.time, math.inf
    case.person, case.compartment = person, compartment_of(state, person)
    case.stratum = state.by_compartment.items[person].stratum
    case.infector, case.kind, case.depletion = cursor.infector, cursor.kind, cursor.depletion
    case.origin, case.used = cursor.origin, now.infected + cursor.removed
    if cursor.infector == INTRODUCED:
        case.early = True
        cursor.introduced += 1
    else:
        has_room = cursor.early < _MOST_EARLY
        case.early = has_room and case.used - cursor.introduced <= cursor.most_used
        cursor.early += case.early
    lineage.case_of[person] = cursor.written
    cursor.written += 1
