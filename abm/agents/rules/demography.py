"""People enter, leave and are replaced. A `resident` is someone who is there from the start."""

from ...events.codes import PAUSED
from ...events.thinning import resize
from ...kernel.indexed_sets import NONE, member, put
from ...kernel.jit import compiled
from ..codes import ENTRIES, ENTRY_OFFERS, IN_USE, VACANT
from ..graph.lineage import is_tracing, trace_change
from ..outcomes import count_infections, join_stratum, leave_stratum, note_change
from ..seeking import people_differ
from ..state import AgentState, compartment_of
from .ageing import give_age, start_of_year
from .attributes import (
    behaviour_changed,
    choose_activity,
    choose_pool,
    give_traits,
    raise_personal_ceiling,
    take_up_traits,
)
from .compartments import count_move
from .partner_choice import update_availability
from .partnerships import end_partnerships_of
from .timers import keep_event_timers, set_timer, stop_timers

_EVERY_KIND = -1  # all bits set


@compiled
def _enter(state: AgentState, person: int, compartment: int, parent: int, resident: bool) -> None:
    """Fill a slot's record for someone new."""
    constants, record = state.inputs.constants, state.people[person]
    put(state.by_compartment, person, compartment)
    state.by_compartment.items[person].ever_infected = False
    record.flag_bits = 0
    record.last_contact = record.last_search = 0
    record.paired_before = 0 if resident else _EVERY_KIND
    record.activity = choose_activity(state, person)
    record.pool = choose_pool(state, person)
    if len(state.traits):
        give_traits(state, person)
    stop_timers(state, person)
    years_here = give_age(state, person, resident)
    keep_event_timers(state, person, False)
    if constants.offers_on_entry:
        # Someone whose given age is below the age of entry gets their offers on reaching it.
        wait = max(-years_here, 0.0) if constants.ages_given else 0.0
        due = state.sampler.now.time + wait
        if constants.cohorts:
            due = max(due, start_of_year(state, due))
        set_timer(state, person, ENTRY_OFFERS, due)
    join_stratum(state, person)
    if state.totals.has_traits:
        take_up_traits(state, person)
    behaviour_changed(state, person)
    note_change(state, ENTRIES, person, parent, NONE, compartment)
    if state.inputs.compartments[compartment].infected:
        count_infections(state, person, state.inputs.compartments[compartment].carried)
    if is_tracing(state):
        trace_change(state, person, state.inputs.compartments[compartment].infected)


@compiled
def place_person(state: AgentState, compartment: int, parent: int, resident: bool) -> int:
    """Give a slot to someone, without telling the event sampler."""
    totals, vacant = state.totals, state.slots.size[VACANT]
    person = member(state.slots, VACANT, vacant - 1) if vacant else totals.people_used
    totals.people_used = max(totals.people_used, person + 1)
    if totals.people_used + state.sampler.now.most_products >= len(state.people):
        state.sampler.now.status = PAUSED  # the next event might find no room
    record = state.people[person]
    record.identity = totals.identities
    totals.identities += 1
    record.first_end = NONE
    for kind in range(len(record.partners)):
        record.partners[kind] = 0
    state.by_compartment.items[person].low_edges = 0
    put(state.slots, person, IN_USE)
    _enter(state, person, compartment, parent, resident)
    return person


@compiled
def add_person(state: AgentState, compartment: int, parent: int) -> int:
    person = place_person(state, compartment, parent, False)
    count_move(state, NONE, compartment)
    resize(state.sampler, 1)
    state.totals.size_changed = True
    return person


@compiled
def remove_person(state: AgentState, person: int) -> None:
    state.people[person].active = False  # or losing a partner would make them available
    end_partnerships_of(state, person)
    update_availability(state, person, True)
    leave_stratum(state, person)
    stop_timers(state, person)
    if is_tracing(state):
        trace_change(state, person, False)
    count_move(state, compartment_of(state, person), NONE)
    put(state.by_compartment, person, NONE)
    put(state.slots, person, VACANT)
    resize(state.sampler, -1)
    if people_differ(state):
        raise_personal_ceiling(state)
    state.totals.size_changed = True


@compiled
def replace_person(state: AgentState, person: int, compartment: int) -> None:
    """On a given network, the newcomer takes over the leaver's edges."""
    record, before = state.people[person], compartment_of(state, person)
    if len(state.inputs.nodes):
        record.identity += len(state.inputs.nodes)  # so that it still tells which node they hold
    else:
        record.active = False
        end_partnerships_of(state, person)
        record.identity = state.totals.identities
        state.totals.identities += 1
    leave_stratum(state, person)
    if compartment != before:
        count_move(state, before, compartment)
    _enter(state, person, compartment, NONE, False)
