"""Partner notification, and the history of past partners that it searches.

What a notified partner then does is `testing.answer_notification`.
"""

import math

from ...events.codes import PAUSED
from ...kernel.indexed_sets import NONE
from ...kernel.jit import compiled, inlined
from ...kernel.random import uniform
from ...kernel.references import prefetch
from ..codes import CARE, NOTIFICATIONS, NOTIFY
from ..graph.edges import next_end, partner_at
from ..outcomes import note
from ..state import AgentState, PastContact, compartment_of
from .timers import set_timer, time_after

_FETCHED_AHEAD = 4  # entries of the history


@inlined
def _past_contact(state: AgentState, number: int) -> PastContact:
    """Entries are numbered from 1, and go round a ring whose length is a power of two."""
    return state.partner_history[number & (len(state.partner_history) - 1)]


@compiled
def remember_contact(state: AgentState, person: int, partner: int) -> None:
    """Keep a contact that is over, in a ring that always spans the look-back."""
    constants, totals, time = state.inputs.constants, state.totals, state.sampler.now.time
    if constants.remembered == 0:
        return
    totals.past_contacts += 1
    entry = _past_contact(state, totals.past_contacts)
    entry.time = time
    entry.person[0], entry.person[1] = person, partner
    for side in range(2):
        record = state.people[entry.person[side]]
        entry.identity[side] = record.identity
        entry.earlier[side] = record.last_contact
        record.last_contact = totals.past_contacts
    # The next event may end all of someone's partnerships. It must overwrite nothing in reach.
    ahead = totals.past_contacts + constants.most_edges + 1
    prefetch(state.partner_history, (ahead + _FETCHED_AHEAD) & (len(state.partner_history) - 1))
    wraps = ahead > len(state.partner_history)
    if wraps and _past_contact(state, ahead).time >= time - constants.remembered:
        state.sampler.now.status = PAUSED


@compiled
def _notify(state: AgentState, partner: int, index_case: int, steps: int) -> None:
    record, stream = state.people[partner], state.streams[CARE]
    if record.last_search == state.totals.searches:  # a repeat partner has one chance
        return
    record.last_search = state.totals.searches
    if uniform(stream) >= state.inputs.periods[state.sampler.now.period].notification_coverage:
        return
    note(state, NOTIFICATIONS, partner, index_case)
    # Someone who is notified twice answers once, at the earlier time and with the more steps.
    pending = state.timers[partner, NOTIFY]
    if pending != math.inf:
        steps = max(steps, record.notification_steps)
    record.notification_steps = steps
    set_timer(state, partner, NOTIFY, min(pending, time_after(state, NOTIFY, stream)))


@compiled
def notify_partners(state: AgentState, person: int, steps: int) -> None:
    """Present partners, then past ones back to the look-back. `steps` remain after this one."""
    state.totals.searches += 1
    end = int(state.people[person].first_end)
    while end != NONE:
        _notify(state, partner_at(state, end), person, steps)
        end = next_end(state, end)
    if state.inputs.constants.look_back == 0:
        return
    overwritten = max(state.totals.past_contacts - len(state.partner_history), 0)
    number = state.people[person].last_contact
    while number > overwritten:
        entry = _past_contact(state, number)
        if entry.time < state.sampler.now.time - state.inputs.constants.look_back:
            return
        side = 1 if entry.person[1] == person else 0
        partner = int(entry.person[1 - side])
        # The partner may have left, and a newcomer may have their slot.
        occupied = compartment_of(state, partner) != NONE
        if occupied and state.people[partner].identity == entry.identity[1 - side]:
            _notify(state, partner, person, steps)
        number = entry.earlier[side]
