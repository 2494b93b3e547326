"""Programmes that follow an event, for the person or for their partners.

They only set timers here, and act when those fire, so that no chain of them needs recursion.
"""

from ...kernel.indexed_sets import NONE
from ...kernel.jit import compiled
from ...kernel.random import uniform
from ..codes import EVERY_INFECTION
from ..outcomes import note
from ..state import AgentState
from .eligibility import is_in_force
from .notification import notify_partners
from .offers import add_to_offer, offer_note
from .timers import set_timer, stream_of_programme, time_of_offer


@compiled
def set_off_for(state: AgentState, what: int, person: int, infections: int) -> None:
    """`what` is a column of the tallies. A diagnosis or a treatment is of some `infections`."""
    if state.totals.burning_in or not len(state.timers):
        return
    totals, followers = state.totals, state.inputs.followers
    for number in range(len(state.inputs.eligible)):
        index = int(followers[what, number])
        if index == NONE:
            return
        if not is_in_force(state, index):
            continue
        programme = state.inputs.programmes[state.sampler.now.period, index]
        if infections & programme.diagnosed_with == 0:
            continue
        if programme.partners:
            steps = totals.steps_left if totals.acting == index + 1 else programme.steps
            if steps > 0 and programme.coverage > 0:
                notify_partners(state, index, person, offer_note(steps - 1, infections))
        else:
            due = time_of_offer(state, index)
            if uniform(stream_of_programme(state, index)) < programme.coverage:
                add_to_offer(state, person, programme.offer_timer, offer_note(0, infections))
                set_timer(state, person, programme.offer_timer, due)


@compiled
def set_off(state: AgentState, what: int, person: int) -> None:
    set_off_for(state, what, person, EVERY_INFECTION)


@compiled
def note_and_follow(state: AgentState, what: int, person: int) -> None:
    note(state, what, person, NONE)
    set_off(state, what, person)
