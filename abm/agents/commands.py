"""What a user can do to one person while the loop is paused."""

import math

from ..kernel.indexed_sets import NONE
from ..kernel.jit import compiled
from .codes import EDITS, EDUCATED, EDUCATION_ENDS
from .graph.edges import find_edge
from .outcomes import note_change
from .rules.attributes import set_flag
from .rules.compartments import move_person
from .rules.demography import remove_person
from .rules.partnerships import end_partnership, start_partnership
from .rules.testing import run_test, treat
from .rules.timers import set_timer
from .state import AgentState, compartment_of

MOVE, PAIR, SEPARATE, REMOVE, TEST, TREAT, EDUCATE = range(7)


@compiled
def carry_out_command(state: AgentState) -> None:
    command = state.command
    action, person, argument = command.action, command.person, command.argument
    if action == MOVE:
        note_change(state, EDITS, person, NONE, compartment_of(state, person), argument)
        move_person(state, person, argument)
    elif action == PAIR:
        start_partnership(state, command.kind, person, argument, 1.0)
    elif action == SEPARATE:
        end_partnership(state, find_edge(state, person, argument))
    elif action == REMOVE:
        note_change(state, EDITS, person, NONE, compartment_of(state, person), NONE)
        remove_person(state, person)
    elif action == TEST:
        command.positive = run_test(state, person, state.inputs.constants.notification_steps)
    elif action == TREAT:
        treat(state, person)
    elif action == EDUCATE:
        state.people[person].educated_by = NONE
        set_timer(state, person, EDUCATION_ENDS, math.inf)
        set_flag(state, person, EDUCATED, argument != 0)
