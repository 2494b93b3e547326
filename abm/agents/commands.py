"""What a user can do to people, or to the whole run, while the loop is paused."""

import math

import numpy as np

from ..events.codes import BOUNDS_EXPIRED, HALTED
from ..kernel.indexed_sets import NONE, empty
from ..kernel.jit import compiled
from ..kernel.random import seed_stream
from ..kernel.records import Array
from .codes import EDITS, EDUCATED, EDUCATION_ENDS, EVERY_INFECTION
from .graph.edges import find_edge
from .loop import redraw_thinned_clocks, refresh_agents
from .outcomes import note, note_change
from .rules.attributes import set_flag, set_trait, take_up_traits
from .rules.compartments import move_person
from .rules.demography import remove_person
from .rules.hazards import refile_every_edge
from .rules.partner_choice import update_availability
from .rules.partnerships import end_partnership, start_partnership
from .rules.programmes import queue_programme_timers, schedule_rounds_to_come
from .rules.testing import run_test, treat
from .rules.timers import set_timer
from .seeking import count_keenness
from .start import begin_from_people, reseed
from .state import AgentState, compartment_of

MOVE, PAIR, SEPARATE, REMOVE, TEST, TREAT, EDUCATE, SET_TRAIT, COUNT, RESEED, TAKE_OVER = range(11)
# The columns of a table of orders. The argument is a compartment, the other person, a trait, a
# run, or whether educated. The value is a trait's, and becomes a test's result.
PERSON, IDENTITY, ARGUMENT, VALUE = range(4)


@compiled
def _take_over(state: AgentState, key: np.uint64, run: int) -> None:
    """Go on under a model whose inputs have just replaced those of another."""
    for process in range(len(state.sampler.streams)):
        stream = state.sampler.streams[process]
        if stream.a == 0 and stream.b == 0:  # that of a new programme
            seed_stream(stream, key, run)
            stream.due = math.inf
    if state.command.sorts_anew:
        empty(state.available)
    begin_from_people(state)
    if state.sampler.now.varies:
        redraw_thinned_clocks(state)
    refresh_agents(state)
    for person in range(state.totals.people_used):
        if compartment_of(state, person) != NONE:
            update_availability(state, person, False)
            if state.command.renumbers:
                queue_programme_timers(state, person)
    schedule_rounds_to_come(state)


@compiled
def _carry_out(state: AgentState, key: np.uint64, person: int, argument: int, value: float) -> bool:
    """True for a positive test."""
    command, action = state.command, state.command.action
    if state.totals.follows_recording and action != COUNT:
        state.totals.follows_recording = False  # its edges take over, and waits have no memory
        refile_every_edge(state)
    if action == MOVE:
        note_change(state, EDITS, person, NONE, compartment_of(state, person), argument)
        move_person(state, person, argument)
    elif action == PAIR:
        start_partnership(state, command.kind, person, argument, 1.0)
    elif action == SEPARATE:
        sexual = state.inputs.kinds[0, command.kind].sexual
        end_partnership(state, find_edge(state, person, argument, sexual))
    elif action == REMOVE:
        note_change(state, EDITS, person, NONE, compartment_of(state, person), NONE)
        remove_person(state, person)
    elif action == TEST:
        return run_test(state, person, NONE)
    elif action == TREAT:
        treat(state, person, EVERY_INFECTION)
    elif action == EDUCATE:
        state.people[person].educated_by = NONE
        set_timer(state, person, EDUCATION_ENDS, math.inf)
        set_flag(state, person, EDUCATED, argument != 0)
    elif action == SET_TRAIT:
        count_keenness(state, person, -1)
        set_trait(state, person, argument, value)
        count_keenness(state, person, 1)
        take_up_traits(state, person)
    elif action == COUNT:
        note(state, argument, person, NONE)
    elif action == RESEED:
        reseed(state, key, argument)
    elif action == TAKE_OVER:
        _take_over(state, key, argument)
    return False


@compiled
def carry_out_orders(state: AgentState, key: np.uint64, orders: Array) -> int:
    """Do `state.command` for each, until a pause or someone who has left. Gives how many."""
    now = state.sampler.now
    for index in range(len(orders)):
        order = orders[index]
        person = int(order[PERSON])
        if person != NONE and (
            compartment_of(state, person) == NONE
            or state.people[person].identity != order[IDENTITY]
        ):
            return index
        order[VALUE] = _carry_out(state, key, person, int(order[ARGUMENT]), order[VALUE])
        if now.status >= HALTED and now.status != BOUNDS_EXPIRED:
            return index + 1
    return len(orders)
