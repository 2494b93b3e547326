"""What an offer that is waiting remembers: its steps left, and the infections that led to it."""

import math

from ...kernel.jit import compiled, inlined
from ..state import AgentState
from .timers import first_programme_timer

_STEP_BITS = 3


@inlined
def offer_note(steps: int, infections: int) -> int:
    return steps | infections << _STEP_BITS


@inlined
def steps_in(offer: int) -> int:
    return offer & ((1 << _STEP_BITS) - 1)


@inlined
def infections_in(offer: int) -> int:
    return offer >> _STEP_BITS


@compiled
def add_to_offer(state: AgentState, person: int, timer: int, offer: int) -> None:
    """Before its timer is set. Two offers become one, with the more steps and all infections."""
    number = timer - first_programme_timer(state)
    if state.timers[person, timer] != math.inf:
        pending = int(state.timer_notes[person, number])
        steps = max(steps_in(offer), steps_in(pending))
        offer = offer_note(steps, infections_in(offer | pending))
    state.timer_notes[person, number] = offer
