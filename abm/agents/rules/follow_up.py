"""Programmes that follow an event, for the person or for their partners.

They only set timers here, and act when those fire, so that no chain of them needs recursion.
"""

from ...kernel.indexed_sets import NONE
from ...kernel.jit import compiled
from ...kernel.random import uniform
from ..codes import EVERY_INFECTION
from ..curves import chance_now
from ..outcomes import note
from ..state import AgentState
from .eligibility import is_in_force
from .notification import notify_partners
from .offers import add_to_offer, offer_note
from .timers import in_random_turn, set_timer, stream_of_programme, time_of_offer


@compiled
def _ask_for_partners(state: AgentState, index: int, person: int, offer: int) -> None:
    """With a capacity, index cases of the same instant queue for their interviews."""
    timer = state.inputs.programmes[0, index].interview_timer
    if timer == NONE:
        notify_partners(state, index, person, offer)
    else:
        add_to_offer(state, person, timer, offer)
        set_timer(state, person, timer, in_random_turn(state, index, state.sampler.now.time))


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
        coverage = chance_now(state, programme.coverage, programme.coverage_curve)
        if programme.partners:
            steps = totals.steps_left if totals.acting == index + 1 else programme.steps
            if steps > 0 and coverage > 0:
                _ask_for_partners(state, index, person, offer_note(steps - 1, infections))
        else:
            due = time_of_offer(state, index)
            if uniform(stream_of_programme(state, index)) < coverage:
                add_to_offer(state, person, programme.offer_timer, offer_note(0, infections))
                set_timer(state, person, programme.offer_timer, due)


@compiled
def set_off(state: AgentState, what: int, person: int) -> None:
    set_off_for(state, what, person, EVERY_INFECTION)


@compiled
def note_and_follow(state: AgentState, what: int, person: int) -> None:
    note(state, what, person, NONE)
    set_off(state, what, person)
