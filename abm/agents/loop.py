"""The `agents` solver: one exact loop over people and partnerships, in continuous time.

Every process keeps the time of its next proposal. A pause draws nothing, so the path does not
depend on when it is looked at.
"""

import math

from ..events.codes import RUNNING
from ..events.thinning import check_progress
from ..kernel.indexed_sets import NONE
from ..kernel.jit import compiled, inlined
from ..kernel.random import Stream, exponential
from ..kernel.sum_tree import total_weight
from . import codes
from .codes import ALONG_EDGES, PAIRING, PROGRAMMES, TURNOVER, WELL_MIXED
from .curves import bound_curves, expire_curves
from .graph.edge_sampler import total_edge_rate
from .queue import next_due, next_subject, take_next, turn_wheel, wheel_is_due
from .rules.ageing import enter_next_band, make_debut
from .rules.attributes import raise_personal_ceiling, set_flag
from .rules.hazards import refile_every_edge
from .rules.meetings import fetch_next_slot, recorded_task
from .rules.outside_contacts import outside_contact
from .rules.partner_choice import reweigh
from .rules.partnerships import begin_spell, end_partnership, pairing_event, pairing_rate
from .rules.programmes import (
    hold_round,
    offer_on_entry,
    offer_rate,
    offer_to_anyone,
    programme_timer_fires,
)
from .rules.testing import treat
from .rules.timers import first_programme_timer, prefetch_with_timers, timer_count
from .rules.transitions import timed_event, turnover_event, turnover_rate
from .rules.transmission import edge_event, pending_infection, timed_contact, well_mixed_event
from .seeking import recount_keenness
from .state import AgentState

# How far above its rate a clock runs, as a share. Any values would be exact. The edges' rate moves
# in larger steps, since they may be few.
_PAIRING_HEADROOM = 1 / 64
_EDGE_HEADROOM = 1 / 16


@compiled
def _fire_timer(state: AgentState, timer: int, person: int) -> None:
    state.timers[person, timer] = math.inf
    if timer >= first_programme_timer(state):
        programme_timer_fires(state, timer - first_programme_timer(state), person)
    elif timer >= codes.TIMED_EVENTS:
        timed_event(state, timer, person)
    elif timer == codes.NEXT_BAND:
        enter_next_band(state, person)
    elif timer == codes.DEBUT:
        make_debut(state, person)
    elif timer == codes.ENTRY_OFFERS:
        offer_on_entry(state, person)
    elif timer == codes.EDUCATION_ENDS:
        set_flag(state, person, codes.EDUCATED, False)
    elif timer == codes.DIAGNOSIS_ENDS:
        set_flag(state, person, codes.DIAGNOSED, False)
    elif timer == codes.TREATMENT_TIMER:
        treat(state, person, int(state.people[person].diagnosed_with))
    elif timer == codes.INFECT:
        pending_infection(state, person)


@compiled
def _queued_event(state: AgentState) -> None:
    time, task, subject = take_next(state)
    if task <= codes.MEETING:
        if state.totals.follows_recording:
            recorded_task(state, task, subject)
        return
    prefetch_with_timers(state, next_subject(state))
    if task == codes.CONTACT:
        timed_contact(state, subject)
    elif task == codes.SPELL_BEGINS:
        begin_spell(state, subject)
    elif task == codes.ROUND:
        if subject >= state.totals.stale_rounds:
            hold_round(state, subject - state.totals.stale_rounds)
    elif task == codes.CURVES_EXPIRE:
        state.totals.size_changed = True
    elif task == codes.EDGE_ENDS:
        if state.edge_end_times[subject] == time:
            end_partnership(state, subject)
    # The queue may still hold a timer of a model that was left.
    elif task < timer_count(state) and state.timers[subject, task] == time:
        _fire_timer(state, task, subject)


@inlined
def _set_rate(clock: Stream, time: float, rate: float) -> None:
    """Stretch the wait to a new rate. A clock whose rate is unchanged is not touched."""
    if rate == clock.rate:
        return
    if clock.rate > 0:
        clock.due = time + (clock.due - time) * (clock.rate / rate) if rate > 0 else math.inf
    else:
        clock.due = time + exponential(clock) / rate
    clock.rate = rate


@inlined
def _keep_above(clock: Stream, time: float, rate: float, headroom: float) -> None:
    """Run a clock a little too fast, so that it seldom changes. Its process rejects the excess."""
    if not rate <= clock.rate <= rate * (1 + 2 * headroom):
        _set_rate(clock, time, rate * (1 + headroom))


@compiled
def _update_clocks_for_size(state: AgentState) -> None:
    clocks, time = state.sampler.streams, state.sampler.now.time
    if time >= state.totals.curves_until:
        bound_curves(state)
    _set_rate(clocks[TURNOVER], time, turnover_rate(state))
    for programme in range(len(clocks) - PROGRAMMES):
        _set_rate(clocks[PROGRAMMES + programme], time, offer_rate(state, programme))


@inlined
def _update_clocks(state: AgentState) -> None:
    clocks, totals, time = state.sampler.streams, state.totals, state.sampler.now.time
    if totals.size_changed:
        _update_clocks_for_size(state)
    if totals.pairing_changed:
        _keep_above(clocks[PAIRING], time, pairing_rate(state), _PAIRING_HEADROOM)
    totals.size_changed = totals.pairing_changed = False
    if not totals.burning_in:
        ceiling = state.sampler.now.partner_ceiling * totals.acts_ceiling
        _set_rate(clocks[WELL_MIXED], time, total_weight(state.sampler.tree))
        _keep_above(clocks[ALONG_EDGES], time, total_edge_rate(state) * ceiling, _EDGE_HEADROOM)


@compiled
def advance_agents(state: AgentState, until: float) -> None:
    now, clocks = state.sampler.now, state.sampler.streams
    while now.status == RUNNING:
        _update_clocks(state)
        # The process that is due first, or NONE for the queue, which wins a tie.
        process = NONE
        due = next_due(state)
        for other in range(WELL_MIXED, len(clocks)):
            # Hot loop: written as two selections, which need no branch.
            process = other if clocks[other].due < due else process
            due = min(due, clocks[other].due)
        if wheel_is_due(state, min(due, until)):
            if state.totals.follows_recording:
                fetch_next_slot(state)
            turn_wheel(state)
            continue
        if due > until:
            return
        now.time = due
        if process == NONE:
            _queued_event(state)
        else:
            clocks[process].due += exponential(clocks[process]) / clocks[process].rate
            if process == WELL_MIXED:
                well_mixed_event(state)
            elif process == ALONG_EDGES:
                edge_event(state)
            elif process == PAIRING:
                outsider = pairing_event(state)
                if outsider != NONE:
                    outside_contact(state, outsider)
            elif process == TURNOVER:
                turnover_event(state)
            else:
                offer_to_anyone(state, process - PROGRAMMES)
        # No run is decided during its burn-in, but it can be called off.
        if state.sampler.halt[0] or not state.totals.burning_in:
            check_progress(state.sampler, True)


@compiled
def redraw_thinned_clocks(state: AgentState) -> None:
    """Stretching would not do: under a very high bound, a wait can round to nothing."""
    for process in range(WELL_MIXED, ALONG_EDGES + 1):
        state.sampler.streams[process].rate = 0.0
        state.sampler.streams[process].due = math.inf


@compiled
def refresh_agents(state: AgentState) -> None:
    """Take up the rates of a new period."""
    reweigh(state)
    recount_keenness(state)
    raise_personal_ceiling(state)
    expire_curves(state)
    if not state.totals.follows_recording:
        refile_every_edge(state)
