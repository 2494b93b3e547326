"""What a user can do to one person while the loop is paused."""

import math

from ..kernel.indexed_sets import NONE, home
from ..kernel.jit import compiled
from .codes import EDITS, EDUCATED, WANE
from .graph.edges import find_link
from .outcomes import note_change
from .queue import set_timer
from .rules.attributes import set_flag
from .rules.demography import remove_person, set_state
from .rules.partnerships import end_partnership, start_partnership
from .rules.testing import run_test, treat
from .state import World

SET_STATE, PAIR, SEPARATE, REMOVE, TEST, TREAT, EDUCATE = range(7)


@compiled
def edit(world: World) -> None:
    """Carry out `world.orders`. A test's result comes back as its `argument`."""
    orders = world.orders
    action, person, argument = orders.action, orders.person, orders.argument
    if action == SET_STATE:
        note_change(world, EDITS, person, NONE, home(world.states, person), argument)
        set_state(world, person, argument)
    elif action == PAIR:
        start_partnership(world, orders.kind, person, argument, 1.0)
    elif action == SEPARATE:
        end_partnership(world, find_link(world, person, argument))
    elif action == REMOVE:
        note_change(world, EDITS, person, NONE, home(world.states, person), NONE)
        remove_person(world, person)
    elif action == TEST:
        orders.argument = run_test(world, person, world.rules.fixed.steps)
    elif action == TREAT:
        treat(world, person)
    else:
        world.people[person].teacher = NONE
        set_timer(world, person, WANE, math.inf)
        set_flag(world, person, EDUCATED, argument != 0)
